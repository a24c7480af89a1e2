"""The Boutiques descriptor, made from the argument parser. `make boutiques` writes it."""

import argparse
import json
from pathlib import Path
from typing import Any

from demand_bids import __version__
from demand_bids.cli import LEVELS, build_parser
from demand_bids.errors import DemandError
from demand_bids.settings import OPTIONS, absolute_path, flag, switch

PATH = Path(__file__).with_name("boutiques.json")
_WHOLE = {"type": "Number", "integer": True}
_TYPES_BY_METAVAR: dict[str, dict[str, Any]] = {
    "BIDS_DIR": {"type": "File"},
    "N": _WHOLE,
    "MB": _WHOLE,
    "MM": {"type": "Number"},
    "HZ": {"type": "Number"},
}


def _input(action: argparse.Action) -> dict[str, Any]:
    name, option = action.dest, OPTIONS.get(action.dest)
    entry: dict[str, Any] = {
        "id": name,
        "name": name.replace("_", " "),
        "description": action.help,
        "value-key": f"[{name.upper()}]",
        "optional": bool(action.option_strings),
        **_TYPES_BY_METAVAR.get(str(action.metavar), {"type": "String"}),
    }
    if action.option_strings:
        entry["command-line-flag"] = flag(name)
    if name == "analysis_level":
        entry["value-choices"] = list(LEVELS)
    if option:
        if option.read in (switch, absolute_path):
            entry["type"] = "Flag" if option.read is switch else "File"
        if option.many:
            entry["list"] = True
        if option.choices:
            entry["value-choices"] = list(option.choices)
    return entry


def describe() -> dict[str, Any]:
    parser = build_parser()
    inputs = [
        _input(action) for action in parser._actions if action.dest not in ("help", "version")
    ]
    failures = sorted(DemandError.__subclasses__(), key=lambda failure: failure.exit_code)
    return {
        "name": "demand-bids",
        "tool-version": __version__,
        "schema-version": "0.5",
        "description": parser.description,
        "command-line": " ".join([parser.prog, *(entry["value-key"] for entry in inputs)]),
        "inputs": inputs,
        "output-files": [
            {"id": "results", "name": "results and reports", "path-template": "[OUTPUT_DIR]"}
        ],
        "error-codes": [{"code": each.exit_code, "description": each.__doc__} for each in failures],
        "tags": {"domain": ["neuroinformatics", "fmri"], "application-type": "bids"},
    }


if __name__ == "__main__":
    PATH.write_text(json.dumps(describe(), indent=2) + "\n")
