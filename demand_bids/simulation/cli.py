"""``demand-simulate``: arguments in, a simulated cohort and an exit code out."""

import argparse
import inspect
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from demand_bids import __version__
from demand_bids.errors import DemandError, UsageError
from demand_bids.simulation.cohort import PROGRAM, TRUTH, simulate_cohort
from demand_bids.simulation.runs import Population

# Each flag, its keyword of `simulate_cohort`, and its help.
OPTIONS = (
    ("--people", "n_people", "number of people"),
    ("--sessions", "n_sessions", "sessions for each person, with one run each"),
    ("--volumes", "n_volumes", "volumes in a run, 2 s apart"),
    ("--voxel-size", "voxel_size", "in mm, from 2 to 16; 3 gives about 70,000 voxels"),
    ("--networks", "n_networks", "up to 30; every four share a meta-network"),
    ("--snr", "snr", "signal over noise at a network's peak; 0 plants nothing"),
    ("--untidiness", "untidiness", "0 to 1: shared membership and graded coupling"),
    ("--effect", "effect", "0 to 1: every second person loses this much of a default mode hub"),
    ("--seed", "seed", "the same seed gives the same files"),
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}. See `{PROGRAM} --help`.")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog=PROGRAM,
        description="Write a small simulated cohort with known networks, as fMRIPrep would "
        "have left it. DIR is then a BIDS_DIR for `demand`.",
    )
    parser.add_argument(
        "folder", metavar="DIR", type=Path, help="a new or empty folder, or an earlier simulation"
    )
    keywords = {
        **inspect.signature(Population).parameters,
        **inspect.signature(simulate_cohort).parameters,
    }
    for flag, keyword, text in OPTIONS:
        default = keywords[keyword].default
        parser.add_argument(
            *dict.fromkeys([flag, "--" + flag[2:].replace("-", "_")]),
            dest=keyword,
            type=type(default),
            default=default,
            metavar="N" if isinstance(default, int) else "X",
            help=f"{text} (default: {default:g})",
        )
    parser.add_argument("--version", action="version", version=f"{PROGRAM} {__version__}")
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command and return its exit code."""
    try:
        options = vars(_parser().parse_args(arguments))
        simulate_cohort(**options)
    except (DemandError, ValueError) as error:
        print(f"{PROGRAM}: error: {error}", file=sys.stderr)
        return getattr(error, "exit_code", UsageError.exit_code)
    except MemoryError:
        print(
            f"{PROGRAM}: error: Out of memory. Choose fewer --volumes or a larger --voxel-size.",
            file=sys.stderr,
        )
        return UsageError.exit_code
    except KeyboardInterrupt:
        print(f"{PROGRAM}: interrupted. Run the same command to start again.", file=sys.stderr)
        return 130
    folder, runs = options["folder"], options["n_people"] * options["n_sessions"]
    print(f"Simulated runs written to {folder}: {runs}. The truth is in {folder / TRUTH}.")
    return 0
