"""Arguments in, exit code out."""

import logging
import sys
from collections.abc import Sequence

from demand_bids.arguments import parse_arguments
from demand_bids.errors import DemandError
from demand_bids.log import log, logging_to_terminal
from demand_bids.settings import Settings

INTERRUPTED = 130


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
    if settings.level == "participant":
        from demand_bids.workflows.participant import run_participant_level

        run_participant_level(settings)
    else:
        from demand_bids.workflows.group.level import run_group_level

        run_group_level(settings)
