"""Disk space for what group level must see again but cannot keep in memory."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

import numpy as np

from demand_bids.derivatives.images import encode_arrays
from demand_bids.files.annex import keep_out_of_git
from demand_bids.files.atomic import write_failure
from demand_bids.files.leftovers import TEMPORARY, remove_abandoned, temporary_name
from demand_bids.group.overlap import Covered

_FOLDER = ".scratch"
_STEPS = 32_767


class Scratch:
    """A folder of files that last for one analysis."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._numbers = folder, count()

    def put_file(self, content: bytes | str) -> Path:
        path = self._folder / str(next(self._numbers))
        try:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        except OSError as error:
            raise write_failure(path, error) from error
        return path

    def put(self, rows: Covered) -> Path:
        """Store the rows with 16 bits a value, relative to each row's peak."""
        peaks = np.abs(rows.values).max(axis=1, keepdims=True)
        steps = np.where(peaks > 0, peaks / _STEPS, 1).astype(np.float32)
        values = np.rint(rows.values / steps).astype(np.int16)
        return self.put_file(
            encode_arrays({"values": values, "steps": steps, "points": rows.points})
        )

    @staticmethod
    def get(path: Path) -> Covered:
        with np.load(path) as arrays:
            return Covered(arrays["values"] * arrays["steps"], arrays["points"])


@contextmanager
def scratch_space(root: Path) -> Iterator[Scratch]:
    """A folder of this job's own. It lies in the output folder, since /tmp is often small."""
    folder = root / _FOLDER / temporary_name()
    try:
        while not folder.is_dir():
            _make(folder)
    except OSError as error:
        raise write_failure(folder, error) from error
    try:
        yield Scratch(folder)
    finally:
        shutil.rmtree(folder, ignore_errors=True)
        _remove_if_empty(folder.parent)


def _make(folder: Path) -> None:
    folder.parent.mkdir(exist_ok=True)
    # Another job that ends just now takes the empty parent with it.
    with suppress(FileNotFoundError):
        folder.mkdir()
        keep_out_of_git(folder)


def clear_leftovers(root: Path) -> None:
    """Remove what killed jobs of either level have left in the output folder."""
    # Release 0.1.0 kept numbered files at the top of the scratch folder.
    for path in root.glob(f"{_FOLDER}/[0-9]*"):
        with suppress(OSError):
            path.unlink()
    for place in (".", _FOLDER, "logs", "group/**", "earlier/**", "sub-*/**"):
        remove_abandoned(root.glob(f"{place}/{TEMPORARY}"))
    _remove_if_empty(root / _FOLDER)


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
