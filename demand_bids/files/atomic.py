"""Writing files so that nothing partial is ever seen under a final name."""

import errno
import filecmp
import hashlib
import os
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from demand_bids.errors import CannotCreateOutputError, DemandError, InputOutputError
from demand_bids.files.leftovers import TEMPORARY, remove_abandoned, temporary_name
from demand_bids.files.locks import holding

LOCK_FOLDER = ".locks"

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


def write_files(files: Mapping[Path, Content], *, retire: Sequence[Path] = ()) -> None:
    """Stage every file, then give them their names in order. Call it under ``locked``.

    A full disk therefore leaves earlier files as they were. ``retire`` lists the marker of the
    earlier result, then its files that have no successor. They are removed between the two steps,
    so that a half-replaced result is never finished. A file that would not change is not touched.
    """
    for folder in {path.parent for path in files}:
        remove_abandoned(folder.glob(TEMPORARY))
    staged: dict[Path, Path] = {}
    path = Path()
    try:
        changed = {path for path, content in files.items() if not _holds(path, content)}
        if not changed and all(path in files for path in retire):
            # Where locks fail, this may be the result that another job has just finished.
            return
        for path, content in files.items():
            if path in changed or path in retire:
                path.parent.mkdir(parents=True, exist_ok=True)
                staged[path] = path.with_name(temporary_name())
                _put(staged[path], content)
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


def _encoded(content: bytes | str) -> bytes:
    return content.encode(errors="replace") if isinstance(content, str) else content


def _put(path: Path, content: Content) -> None:
    if isinstance(content, Path):
        # Its age must not make it look abandoned.
        content.touch()
        shutil.move(content, path)
    else:
        path.write_bytes(_encoded(content))


def _holds(path: Path, content: Content) -> bool:
    try:
        if isinstance(content, Path):
            return filecmp.cmp(path, content, shallow=False)
        content = _encoded(content)
        return path.stat().st_size == len(content) and path.read_bytes() == content
    except OSError:
        return False


def write_file(path: Path, content: bytes | str) -> None:
    """Write one file atomically; text is UTF-8."""
    write_files({path: content})


@contextmanager
def locked(root: Path, name: str) -> Iterator[None]:
    """Wait until no other job on the output folder ``root`` works on ``name``."""
    digest = hashlib.sha256(os.fsencode(name)).hexdigest()[:24]
    # The suffix keeps clear of the locks that release 0.1.0 let git-annex take.
    path = root / LOCK_FOLDER / f"{digest}.lock"
    with ExitStack() as stack:
        try:
            stack.enter_context(holding(path, f"{name} in {root}"))
        except OSError as error:
            raise write_failure(path, error) from error
        yield
