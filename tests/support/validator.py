"""The official BIDS validator."""

import json
import subprocess
import sysconfig
from pathlib import Path


def validation_errors(root):
    """The code of each error."""
    command = [Path(sysconfig.get_path("scripts"), "bids-validator-deno"), root, "--json"]
    issues = json.loads(subprocess.run(command, capture_output=True).stdout)["issues"]["issues"]
    return [issue["code"] for issue in issues if issue["severity"] == "error"]
