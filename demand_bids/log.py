"""Messages for the user: plain lines on standard error, above the progress bar if there is one."""

import logging
import shutil
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

log = logging.getLogger("demand_bids")
Item = TypeVar("Item")
_LISTED = 20


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # Here and below, so that --help need not wait for it.
        from tqdm import tqdm

        prefix = f"{record.levelname.lower()}: " if record.levelno >= logging.WARNING else ""
        tqdm.write(prefix + self.format(record), file=sys.stderr)


@contextmanager
def logging_to_terminal() -> Iterator[None]:
    handler = _Handler()
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(handler)


def progress(items: Iterable[Item], total: int, title: str, unit: str) -> Iterable[Item]:
    """Show a bar while iterating, if standard error is a terminal."""
    from tqdm import tqdm

    # A terminal may report no size, as in a container, and tqdm would then draw nothing.
    columns, rows = shutil.get_terminal_size()
    size = {"ncols": columns - 1, "nrows": rows}
    return tqdm(items, title, total, leave=False, disable=None, unit=f" {unit}", **size)


def listing(words: Sequence[str]) -> str:
    """Words joined by commas; a long list is cut short."""
    more = f" and {len(words) - _LISTED} more" if len(words) > _LISTED else ""
    return ", ".join(words[:_LISTED]) + more or "none"


def count(number: int, singular: str, plural: str | None = None) -> str:
    return f"{number} {singular if number == 1 else plural or singular + 's'}"
