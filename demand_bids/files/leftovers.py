"""Telling a killed job's temporary files from those of a job that is still at work.

Holding a lock proves nothing where locks end at the node. So each temporary name says which process
made it, and the file is removed once that process is known to be dead, or a day after its last use.
"""

import hashlib
import os
import re
import shutil
import socket
import time
import uuid
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import psutil

_IDLE_SECONDS = 24 * 3600
_OWNED = re.compile(r"\.(?P<machine>[0-9a-f]{16})-((?P<process>\d{1,9})-)?[0-9a-f]{32}\.partial")
TEMPORARY = ".*.partial"


def temporary_name() -> str:
    """A new hidden name, for a file or folder of this process."""
    return f".{_machine()}-{os.getpid()}-{uuid.uuid4().hex}.partial"


def remove_abandoned(paths: Iterable[Path]) -> None:
    """Remove those that have a temporary name, and that no job can still be using."""
    for path in paths:
        # Another job may be removing the same ones.
        with suppress(OSError):
            if _is_abandoned(path):
                shutil.rmtree(path) if path.is_dir() else path.unlink()


def _is_abandoned(path: Path) -> bool:
    owner = _OWNED.fullmatch(path.name)
    if not owner:
        return False
    if owner["machine"] == _machine() and owner["process"]:
        return not psutil.pid_exists(int(owner["process"]))
    return time.time() - path.lstat().st_mtime > _IDLE_SECONDS


def _machine() -> str:
    """The same for jobs that see each other's process ids, which two containers may not."""
    parts = [socket.gethostname()]
    with suppress(OSError):
        parts.append(str(Path("/proc/self/ns/pid").readlink()))
    return hashlib.sha256(os.fsencode(" ".join(parts))).hexdigest()[:16]
