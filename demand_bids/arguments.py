"""The command line, built from the table of options."""

import argparse
from collections.abc import Sequence
from typing import Any, NoReturn

from demand_bids import __version__, options
from demand_bids.configuration import read_configuration
from demand_bids.errors import UnknownLevelError, UsageError
from demand_bids.settings import OPTIONS, Settings, flag

LEVELS = ("participant", "group")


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
        if option.read is not options.switch:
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
            f"Unknown argument {unknown[0]}.{options.suggestion(unknown[0], known)} "
            "See `demand --help`."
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
    folders = options.path(typed["bids_dir"]), options.path(typed["output_dir"])
    return Settings(*folders, level, frozenset(values), **values)


def _hyphenate(word: str) -> str:
    name, equals, value = word.partition("=")
    return name.replace("_", "-") + equals + value if word.startswith("--") else word
