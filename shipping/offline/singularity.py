#!/usr/bin/env python3
"""A stand-in for `singularity` that runs a definition file's sections in a buildah container.

It knows `build`, `run`, `exec`, `test` and `run-help`, and the option `--bind`. Like Singularity,
it passes in the host's Python and Slurm variables. Its "image" is a JSON file that names the
container. with_buildah.sh sets it up.
"""

import argparse
import json
import os
import re
import subprocess
from pathlib import Path

# Not root, and not in the image's /etc/passwd.
USER = "54321:54321"
PASSED = ("PYTHON", "SLURM_")


def read_sections(definition: Path) -> dict[str, str]:
    _, *parts = re.split(r"^%(\w+) *\n", definition.read_text(), flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def buildah(*words: str) -> str:
    return subprocess.check_output(["buildah", *words], text=True).strip()


def build(image: Path, definition: Path) -> None:
    sections = read_sections(definition)
    container = buildah("from", "--pull-never", os.environ["BASE_IMAGE"])
    for line in sections["files"].strip().splitlines():
        buildah("copy", container, *line.split())
    pip = f"--volume={os.environ['PIP_SETTINGS']}:/etc/xdg/pip:ro"
    for name in ("post", "test"):
        print(buildah("run", pip, container, "sh", "-ec", sections[name]))
    image.write_text(json.dumps({"container": container, **sections}))


def enter(image: Path, action: str, binds: list[str], arguments: list[str]) -> None:
    sections = json.loads(image.read_text())
    if action == "run-help":
        print(sections["help"])
        return
    script = {"run": sections["runscript"], "test": sections["test"], "exec": 'exec "$@"'}[action]
    options = [f"--volume={bind}" for bind in binds]
    options += [f"--env={n}={value}" for n, value in os.environ.items() if n.startswith(PASSED)]
    command = ["sh", "-c", sections["environment"] + script, action, *arguments]
    run = ["buildah", "run", f"--user={USER}", *options, sections["container"], *command]
    os.execvp("unshare", ["unshare", "--net", *run])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    actions = parser.add_subparsers(dest="action", required=True)
    builder = actions.add_parser("build")
    builder.add_argument("--force", action="store_true")
    builder.add_argument("image", type=Path)
    builder.add_argument("definition", type=Path)
    for action in ("run", "exec", "test", "run-help"):
        runner = actions.add_parser(action)
        runner.add_argument("--bind", action="append", default=[])
        runner.add_argument("image", type=Path)
        runner.add_argument("arguments", nargs=argparse.REMAINDER)
    given = parser.parse_args()
    if given.action == "build":
        build(given.image, given.definition)
    else:
        enter(given.image, given.action, given.bind, given.arguments)


if __name__ == "__main__":
    main()
