"""The command: flags and YAML in, exit code out."""

import argparse
import logging
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from demand_bids import __version__
from demand_bids.errors import BadDataError, DemandError, UnknownLevelError, UsageError
from demand_bids.files.text import read_yaml
from demand_bids.log import log, logging_to_terminal
from demand_bids.settings import (
    OPTIONS,
    Settings,
    absolute_path,
    condition,
    flag,
    suggestion,
    switch,
)

INTERRUPTED = 130
LEVELS = ("participant", "group")
PRESETS = Path(__file__).with_name("presets")
_UNSET = ("", "~", "null", "Null", "NULL")
_NAMES = {alias: name for name, option in OPTIONS.items() for alias in (name, *option.aliases)}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run ``demand`` with these arguments, or those of the process, and return its exit code."""
    verbose = False
    with logging_to_terminal():
        try:
            settings = parse_arguments(sys.argv[1:] if arguments is None else arguments)
            verbose = settings.verbose
            log.setLevel(logging.DEBUG if verbose else logging.INFO)
            _run(settings)
        except KeyboardInterrupt:
            log.error("Interrupted. Run the same command again to go on; finished runs are kept.")
            return INTERRUPTED
        except BrokenPipeError:
            # The reader of a listing, such as `head`, has seen enough.
            sys.stdout = None
        except Exception as error:
            failure = DemandError.explaining(error)
            log.error("%s", failure, exc_info=verbose)
            return failure.exit_code
    return 0


def _run(settings: Settings) -> None:
    # Imported here, so that --help and usage errors do not wait for the scientific libraries.
    from demand_bids.execution.allocator import importing_libraries, keep_freed_memory

    keep_freed_memory()
    with importing_libraries():
        from demand_bids.derivatives.alterations import blaming_edits

        if settings.level == "participant":
            from demand_bids.workflows.participant import run_participant_level as run_level
        else:
            from demand_bids.workflows.group import run_group_level as run_level
    with blaming_edits(settings.output_dir):
        run_level(settings)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}. See `demand --help`.")


def build_parser() -> argparse.ArgumentParser:
    """Options that are not typed stay out of the result, so that a YAML file can set them."""
    parser = _Parser(
        prog="demand",
        usage="demand BIDS_DIR OUTPUT_DIR {participant,group} [options]",
        description="Find the hierarchy of brain networks in each person's resting-state fMRI, "
        "and how reproducible each network is.",
        epilog="Every flag also takes its underscore spelling, such as --participant_label.",
        argument_default=argparse.SUPPRESS,
        allow_abbrev=False,
    )
    parser.add_argument("bids_dir", metavar="BIDS_DIR", help="a raw dataset or an fMRIPrep output")
    parser.add_argument("output_dir", metavar="OUTPUT_DIR", help="where results and reports go")
    parser.add_argument(
        "analysis_level",
        metavar="{participant,group}",
        help="participant analyses each run; group then summarises the finished ones",
    )
    titles = dict.fromkeys(option.group for option in OPTIONS.values())
    groups = {title: parser.add_argument_group(title) for title in titles}
    for name, option in OPTIONS.items():
        details: dict[str, Any] = {"action": "store_const", "const": ["true"]}
        if option.read is not switch:
            details = {
                "action": "extend" if option.many else "store",
                "nargs": "+" if option.many else 1,
                "metavar": option.metavar or "{" + ",".join(option.choices) + "}",
            }
        flags = ["-v"] * (name == "verbose") + [flag(each) for each in (name, *option.aliases)]
        groups[option.group].add_argument(*flags, dest=name, help=option.help, **details)
    groups["running"].add_argument(
        "--config-file",
        metavar="FILE",
        help="a YAML file of options, which flags override; `paper` is a bundled preset",
    )
    groups["running"].add_argument(
        "--version", action="version", version=f"demand-bids {__version__}"
    )
    return parser


def parse_arguments(arguments: Sequence[str]) -> Settings:
    namespace, unknown = build_parser().parse_known_args([_hyphenate(word) for word in arguments])
    if unknown:
        known = [*map(flag, OPTIONS), "--config-file"]
        raise UsageError(
            f"Unknown argument {unknown[0]}.{suggestion(unknown[0], known)} See `demand --help`."
        )
    typed = vars(namespace)
    level = typed["analysis_level"]
    if level not in LEVELS:
        raise UnknownLevelError(f"The analysis level is participant or group, not {level!r}.")
    values = read_configuration(typed["config_file"]) if "config_file" in typed else {}
    for name in typed.keys() & OPTIONS.keys():
        try:
            values[name] = OPTIONS[name].value(typed[name])
        except ValueError as error:
            raise UsageError(f"{flag(name)}: {error}.") from error
    folders = absolute_path(typed["bids_dir"]), absolute_path(typed["output_dir"])
    return Settings(*folders, level, given=frozenset(values), **values)


def _hyphenate(word: str) -> str:
    name, equals, value = word.partition("=")
    return name.replace("_", "-") + equals + value if word.startswith("--") else word


def read_configuration(source: str) -> dict[str, Any]:
    """Option values by name. Relative paths start at the file's folder."""
    preset = {path.stem: path for path in PRESETS.glob("*.yaml")}.get(source)
    path = preset or absolute_path(source)
    try:
        content = read_yaml(path)
    except BadDataError as error:
        raise UsageError(str(error)) from error
    values: dict[str, Any] = {}
    for key, entry in content.items():
        spelling = re.sub(r"[-\s]+", "_", key.lower().lstrip("-"))
        if spelling not in _NAMES:
            known = (name.replace("_", "-" if "-" in key else "_") for name in OPTIONS)
            raise UsageError(
                f"{path}: {key!r} is not an option.{suggestion(key.lower(), known)} "
                "Keys are the flags of `demand --help`, without their leading dashes."
            )
        name = _NAMES[spelling]
        if name in values:
            raise UsageError(f"{path} sets {name} twice. Remove one of the lines.")
        if entry in _UNSET:
            continue
        try:
            values[name] = OPTIONS[name].value(_words(name, entry, path.parent))
        except ValueError as error:
            raise UsageError(f"{path}, {key}: {error}.") from error
    return values


def _words(name: str, entry: Any, folder: Path) -> list[str]:
    option = OPTIONS[name]
    if isinstance(entry, dict) and option.read is condition:
        entry = [f"{column}={value}" for column in entry for value in _texts(entry[column])]
    if isinstance(entry, dict) and name == "compare":
        entry = [f"{column}={','.join(_texts(entry[column]))}".rstrip("=") for column in entry]
    words = _texts(entry)
    if name == "compare" and any("=" in word for word in words):
        return words
    if option.read is absolute_path or (name == "cluster" and str(entry).endswith(("yaml", "yml"))):
        return [word if word.startswith("~/") else str(folder / word.strip()) for word in words]
    if option.many and option.read is not condition:
        return [part for word in words for part in re.split(r"[\s,;]+", word.strip())]
    return words


def _texts(entry: Any) -> list[str]:
    texts = entry if isinstance(entry, list) else [entry]
    if not all(isinstance(text, str) for text in texts):
        raise ValueError("expected a value or a list of values, got a nested structure")
    return texts
