"""Writing files so that nothing partial is ever seen under a final name."""

import errno
import hashlib
import os
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock

from demand_bids.errors import CannotCreateOutputError, DemandError, InputOutputError

LOCK_FOLDER = ".locks"
_STAGED = ".partial"


def write_failure(path: Path, error: OSError) -> DemandError:
    """The error to show for a failed write."""
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO):
        return InputOutputError(
            f"Cannot write {path}: {error.strerror}. Free some space and run the same command "
            "again; finished results are kept."
        )
    return CannotCreateOutputError(
        f"Cannot create {path}: {error.strerror}. Choose an output folder that you may write to."
    )


def _staging_prefix(path: Path) -> str:
    # A digest, because the final name may already be as long as the file system allows.
    return "." + hashlib.sha256(os.fsencode(path.name)).hexdigest()[:16]


def write_files(files: Mapping[Path, bytes | str], *, retire: Path | None = None) -> None:
    """Stage every file, then give them their names in order. Call it under ``locked``.

    A full disk therefore leaves earlier files as they were. ``retire`` is the marker of the earlier
    result; it is removed between the two steps, so that a half-replaced result is never finished.
    """
    staged: dict[Path, Path] = {}
    path = Path()
    try:
        for path, content in files.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            staged[path] = path.with_name(f"{_staging_prefix(path)}-{uuid.uuid4().hex}{_STAGED}")
            staged[path].write_bytes(content.encode() if isinstance(content, str) else content)
        if retire is not None:
            retire.unlink(missing_ok=True)
        for path, temporary in staged.items():
            temporary.replace(path)
    except OSError as error:
        raise write_failure(path, error) from error
    finally:
        for temporary in staged.values():
            with suppress(OSError):
                temporary.unlink(missing_ok=True)
    _sweep(list(files))


def write_file(path: Path, content: bytes | str) -> None:
    """Write one file atomically; text is UTF-8."""
    write_files({path: content})


def _sweep(paths: list[Path]) -> None:
    """Remove what a killed job had staged for these same files."""
    for folder in {path.parent for path in paths}:
        prefixes = tuple(_staging_prefix(path) for path in paths if path.parent == folder)
        for leftover in folder.glob(f".*{_STAGED}"):
            if leftover.name.startswith(prefixes):
                leftover.unlink(missing_ok=True)


@contextmanager
def locked(root: Path, name: str) -> Iterator[None]:
    """Wait until no other job on the output folder ``root`` works on ``name``.

    The operating system frees the lock when its holder dies.
    """
    path = root / LOCK_FOLDER / hashlib.sha256(os.fsencode(name)).hexdigest()[:24]
    lock = FileLock(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except OSError as error:
        raise write_failure(path, error) from error
    try:
        yield
    finally:
        lock.release()
