"""Failures that a user can mend, each with its exit code from the BIDS execution specification.

A message names the file, the cause and the remedy.
"""


class DemandError(Exception):
    """A failure that is shown without a traceback."""

    exit_code = 1

    @staticmethod
    def explaining(error: Exception) -> "DemandError":
        """Any failure as one that can be shown."""
        if isinstance(error, DemandError):
            return error
        if isinstance(error, MemoryError):
            return BadDataError("Out of memory. Give the job more, or lower --nprocs.")
        if isinstance(error, OSError):
            return InputOutputError(f"{error}. Mend the cause and run the same command again.")
        return DemandError(
            f"Unexpected {type(error).__name__}: {error}. This may be a fault in demand-bids; "
            "please report it with the traceback that -v prints."
        )


class InvalidDatasetError(DemandError):
    """The input folder is not a BIDS dataset."""

    exit_code = 16


class UnknownLevelError(DemandError):
    """The analysis level is neither participant nor group."""

    exit_code = 17


class NothingSelectedError(DemandError):
    """The selection matches no run."""

    exit_code = 18


class UsageError(DemandError):
    """An option is wrong."""

    exit_code = 64


class BadDataError(DemandError):
    """An input file exists but cannot be used."""

    exit_code = 65


class MissingInputError(DemandError):
    """An input file is absent or unreadable."""

    exit_code = 66


class CannotCreateOutputError(DemandError):
    """The output folder cannot or must not be written."""

    exit_code = 73


class InputOutputError(DemandError):
    """Reading or writing failed part-way."""

    exit_code = 74


class RunExcluded(Exception):
    """A run is sound as a file but unfit for analysis. It is reported, and is not an error."""
