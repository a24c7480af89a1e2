"""What has happened to a stored result's files since they were written."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import nibabel as nib
import numpy as np

from demand_bids.derivatives.folder import DAMAGE
from demand_bids.derivatives.group_records import group_markers
from demand_bids.derivatives.provenance import own_digest, sha256
from demand_bids.derivatives.records import Record, run_markers
from demand_bids.errors import BadDataError, CannotCreateOutputError, DemandError
from demand_bids.files.annex import is_unfetched
from demand_bids.files.compression import inflated_size
from demand_bids.files.text import read_json
from demand_bids.log import listing, log


class Alterations(NamedTuple):
    """``lost`` files are gone or unreadable. ``edited`` ones may hold a user's work."""

    lost: list[Path]
    edited: list[Path]


def find_alterations(record: Record, suffixes: Collection[str] | None = None) -> Alterations:
    """Among all of the result's files, or those with these suffixes. Both empty if complete.

    A file whose content DataLad holds elsewhere is neither.
    """
    found, digests = Alterations([], []), record.info.get("TableSha256", {})
    for name, size in record.info["Files"].items():
        if suffixes and name.rpartition("_")[2].partition(".")[0] not in suffixes:
            continue
        path = record.root / name
        if is_unfetched(path):
            continue
        if not path.is_file():
            found.lost.append(path)
        elif size not in (None, path.stat().st_size) or (
            name in digests and digests[name] != sha256(path)
        ):
            (found.edited if _is_readable(path) else found.lost).append(path)
    return found


def _is_readable(path: Path) -> bool:
    try:
        inflated_size(path)
        if path.suffix == ".npz":
            np.load(path).close()
        elif path.suffix in (".nii", ".gii"):
            np.asarray(getattr(nib.load(path), "dataobj", 0))
    except DAMAGE:
        return False
    return path.stat().st_size > 0


def must_be_remade(record: Record, alterations: Alterations) -> bool:
    """Whether a result has lost files. Raises if making it again would cost a user's edits."""
    lost, edited = (listing([path.name for path in paths]) for paths in alterations)
    if alterations.lost and alterations.edited:
        raise CannotCreateOutputError(
            f"The result of {record.name} in {record.root} has lost {lost}, and making it again "
            f"would replace the edited {edited}. Copy your edits elsewhere, then pass --overwrite."
        )
    return bool(alterations.lost)


def log_alterations(record: Record, alterations: Alterations) -> None:
    lost, edited = (listing([path.name for path in paths]) for paths in alterations)
    if alterations.lost:
        log.warning("%s is incomplete. Missing or damaged: %s.", record.name, lost)
    if alterations.edited:
        log.warning("Edited since it was written, and kept unless --overwrite: %s.", edited)


@contextmanager
def blaming_edits(root: Path, subject: str | None = None) -> Iterator[None]:
    """An unexpected failure names the stored files that were edited, if there are any.

    Edits are allowed, and most are harmless, so they are blamed only once something has failed.
    """
    try:
        yield
    except (DemandError, MemoryError, OSError):
        raise
    except Exception as error:
        if not (edited := _edited_files(root, subject)):
            raise
        raise BadDataError(
            f"This failed with {type(error).__name__}: {error}. The likely cause is an edit to "
            f"{listing([str(path) for path in edited])}. Undo it, or make that result again with "
            "--overwrite."
        ) from error


def _edited_files(root: Path, subject: str | None) -> list[Path]:
    edited = []
    groups = [] if subject else group_markers(root)
    for marker in [*run_markers(root, subject), *groups]:
        with suppress(DemandError, OSError):
            stored = read_json(marker)
            if stored.get("OwnSha256") not in (None, own_digest(stored)):
                edited.append(marker)
            elif record := Record.open(root, marker):
                edited += find_alterations(record).edited
    return edited
