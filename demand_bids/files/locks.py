"""Taking turns with other jobs, through a lock on an empty file.

Locks spare work. They are not what keeps results safe, since a cluster's file system may hold them
within one node only, or have none: see atomic.py and leftovers.py.
"""

import errno
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

from demand_bids.files.annex import keep_out_of_git
from demand_bids.log import log

if sys.platform != "win32":
    import fcntl

_POLL_SECONDS, _QUIET_SECONDS, _REMINDER_SECONDS = 0.05, 10.0, 600.0
# A record lock belongs to the process, so its threads take turns here first.
_THREAD_LOCKS: dict[tuple[int, Path], threading.Lock] = {}


@contextmanager
def holding(path: Path, work: str) -> Iterator[None]:
    """Wait for the lock on ``path``, saying which ``work`` is in the way.

    The operating system frees the lock when its holder dies. Without locks, nobody waits.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    keep_out_of_git(path.parent)
    if path.is_symlink():
        # Annexed by force. Its target is read-only, and shared by all empty files.
        path.unlink(missing_ok=True)
    among_threads = _THREAD_LOCKS.setdefault((os.getpid(), path.resolve()), threading.Lock())
    with among_threads, path.open("ab") as file:
        _wait_until(lambda: _take(file.fileno(), path.parent), work)
        yield


def _take(descriptor: int, folder: Path) -> bool:
    """Whether the caller may go on."""
    if sys.platform == "win32":
        _warn_of_no_locks(folder, "Windows")
        return True
    try:
        # Not flock, which GPFS holds within one node only.
        fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):
            return False
        _warn_of_no_locks(folder, error.strerror)
    return True


@cache
def _warn_of_no_locks(folder: Path, cause: str | None) -> None:
    log.warning(
        "Files in %s cannot be locked (%s), so this job will not wait for others. Give jobs that "
        "run at the same time different participants, and run group level after them.",
        *(folder, cause),
    )


def _wait_until(is_free: Callable[[], bool], work: str) -> None:
    next_word = time.monotonic() + _QUIET_SECONDS
    while not is_free():
        if time.monotonic() >= next_word:
            log.warning("Waiting for another job, which works on %s. End it if it hangs.", work)
            next_word += _REMINDER_SECONDS
        time.sleep(_POLL_SECONDS)
