"""Disk space for what group level must see again but cannot keep in memory."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path

import numpy as np

from demand_bids.files.annex import keep_out_of_git
from demand_bids.files.atomic import write_failure
from demand_bids.files.leftovers import TEMPORARY, remove_abandoned, temporary_name

_FOLDER = ".scratch"
_STEPS = 32_767


@dataclass(frozen=True)
class StoredRows:
    """A row × point matrix on disk, of which any rows can be read alone."""

    path: Path
    steps: np.ndarray
    n_points: int

    def __len__(self) -> int:
        return len(self.steps)

    def read(self, rows: slice = slice(None), out: np.ndarray | None = None) -> np.ndarray:
        """Consecutive rows, as float32."""
        first, steps = rows.start or 0, self.steps[rows]
        with self.path.open("rb") as file:
            file.seek(2 * self.n_points * first)
            stored = np.frombuffer(file.read(2 * self.n_points * len(steps)), np.int16)
        return np.multiply(stored.reshape(-1, self.n_points), steps, out=out)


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

    def put(self, rows: np.ndarray) -> StoredRows:
        """Store a row × point matrix with 16 bits a value, relative to each row's peak."""
        peaks = np.maximum(rows.max(axis=1), -rows.min(axis=1))
        steps = np.where(peaks > 0, peaks / _STEPS, 1).astype(np.float32)[:, None]
        scaled = rows / steps
        path = self.put_file(np.rint(scaled, out=scaled).astype(np.int16).tobytes())
        return StoredRows(path, steps, rows.shape[1])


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
