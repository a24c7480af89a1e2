"""Writing files so that nothing partial is ever seen under a final name."""

import errno
import hashlib
import os
import shutil
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock

from demand_bids.errors import CannotCreateOutputError, DemandError, InputOutputError

LOCK_FOLDER = ".locks"
_STAGED = ".partial"

# A path is a file that is already on disk, to be moved into place.
Content = bytes | str | Path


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


def write_files(files: Mapping[Path, Content], *, retire: Sequence[Path] = ()) -> None:
    """Stage every file, then give them their names in order. Call it under ``locked``.

    A full disk therefore leaves earlier files as they were. ``retire`` lists the marker of the
    earlier result, then its files that have no successor. They are removed between the two steps,
    so that a half-replaced result is never finished. A file that would not change is not touched.
    """
    staged: dict[Path, Path] = {}
    path = Path()
    try:
        for path, content in files.items():
            content = content.encode(errors="replace") if isinstance(content, str) else content
            if isinstance(content, bytes) and path not in retire and _holds(path, content):
                continue
            path.parent.mkdir(parents=True, exist_ok=True)
            staged[path] = path.with_name(f"{_staging_prefix(path)}-{uuid.uuid4().hex}{_STAGED}")
            if isinstance(content, Path):
                shutil.move(content, staged[path])
            else:
                staged[path].write_bytes(content)
        for path in retire:
            path.unlink(missing_ok=True)
        for path, temporary in staged.items():
            temporary.replace(path)
    except OSError as error:
        raise write_failure(path, error) from error
    finally:
        for temporary in staged.values():
            with suppress(OSError):
                temporary.unlink(missing_ok=True)
    _sweep(list(files))


def _holds(path: Path, content: bytes) -> bool:
    return path.is_file() and path.stat().st_size == len(content) and path.read_bytes() == content


def write_file(path: Path, content: bytes | str) -> None:
    """Write one file atomically; text is UTF-8."""
    write_files({path: content})


def _sweep(paths: list[Path]) -> None:
    """Remove what a killed job had staged for these same files."""
    prefixes = {(path.parent, _staging_prefix(path)) for path in paths}
    for folder in {path.parent for path in paths}:
        for leftover in folder.glob(f".*{_STAGED}"):
            if (folder, leftover.name.partition("-")[0]) in prefixes:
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
