"""Reading back what participant level wrote. docs/outputs.md describes the format."""

from __future__ import annotations

import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self
from xml.parsers.expat import ExpatError
from zipfile import BadZipFile

import numpy as np
import pandas as pd
from nibabel.filebasedimages import ImageFileError

from demand_bids.dataset.entities import Name
from demand_bids.dataset.selection import choose_people
from demand_bids.dataset.sources import Source
from demand_bids.derivatives.images import read_geometry, read_values
from demand_bids.derivatives.reduction import Reduced
from demand_bids.errors import BadDataError, MissingInputError
from demand_bids.files.tables import read_derivative_table
from demand_bids.files.text import read_json
from demand_bids.settings import Settings
from demand_bids.spaces.geometry import Geometry

FORMAT_VERSION = 1
MARKER = "decomposition.json"
WHOLE, HALVES = "", ("Half1", "Half2")
_TEXT_COLUMNS = (
    *("template", "role", "artefact", "name", "participant_id", "run", "note", "reason"),
    *("ranks", "outlier", "nearest_template", "part_of"),
)


@dataclass(frozen=True, eq=False)
class Record:
    """A written decomposition. ``info`` is its decomposition.json, which is written last.

    ``name`` holds the entities without ``desc``. Layers count from 1.
    """

    root: Path
    name: Name
    method: str
    info: dict[str, Any]

    @classmethod
    def open(cls, root: Path, marker: Path) -> Self | None:
        """None unless the result is finished: its marker is readable and its files are whole."""
        try:
            info = read_json(marker)
        except (BadDataError, MissingInputError):
            return None
        version = info.get("FormatVersion")
        if version != FORMAT_VERSION:
            raise BadDataError(
                f"{marker} has format version {version}, and this release reads version "
                f"{FORMAT_VERSION}. Upgrade demand-bids, or use another output folder."
            )
        name = Name.parse(marker.name)
        record = cls(root, name.without("desc"), name.get("desc") or "", info)
        return record if record.is_whole else None

    @property
    def marker(self) -> Path:
        return self.root / self.name.file(MARKER, desc=self.method)

    @property
    def ranks(self) -> tuple[int, ...]:
        """Empty for an excluded run, and where no network stood out from noise."""
        return tuple(self.info["Ranks"])

    @property
    def is_whole(self) -> bool:
        """Whether every file is still there at its size. Files that methods share have none."""
        return all(
            (self.root / path).is_file() and size in (None, (self.root / path).stat().st_size)
            for path, size in self.info["Files"].items()
        )

    @cached_property
    def geometry(self) -> Geometry:
        with self._reading():
            return read_geometry(self.root, self.name.but(desc=self.method), self.info["Format"])

    def image(self, suffix: str, layer: int | None = None, variant: str = WHOLE) -> np.ndarray:
        """The n × point values of an image; ``variant`` follows the method in ``desc``."""
        name = self.name.but(scale=layer, desc=self.method + variant)
        with self._reading():
            return read_values(self.root, name, suffix, self.geometry)

    def maps(self, layer: int, variant: str = WHOLE) -> np.ndarray:
        """Rank × point."""
        return self.image("components", layer, variant)

    def table(self, suffix: str, layer: int | None = None) -> pd.DataFrame:
        """A TSV such as networks, mixing or dseg; n/a is NaN in numbers and None in text."""
        path = self.name.file(f"{suffix}.tsv", scale=layer, desc=self.method)
        return read_derivative_table(self.root / path, _TEXT_COLUMNS)

    def arrays(self, suffix: str, variant: str = WHOLE) -> dict[str, np.ndarray]:
        path = self.name.file(f"{suffix}.npz", desc=self.method + variant)
        with self._reading(), np.load(self.root / path) as archive:
            return dict(archive)

    def templates(self) -> dict[str, np.ndarray]:
        """The templates that named the maps, each over the points; empty if there were none."""
        names = self.info["Templates"]
        return (
            dict(zip(names, self.arrays("templates")["maps"] / np.float32(127), strict=True))
            if names
            else {}
        )

    @contextmanager
    def _reading(self) -> Iterator[None]:
        damage = (OSError, EOFError, zlib.error, BadZipFile, ImageFileError, ExpatError)
        try:
            yield
        except damage as error:
            raise BadDataError(
                f"The results of {self.name} in {self.root} are damaged ({error}). "
                "Make them again with --overwrite."
            ) from error


class RunRecord(Record):
    """One run under one method. An excluded run has ``info`` and nothing else."""

    @property
    def excluded(self) -> bool:
        return bool(self.info["Status"] == "excluded")

    def ranks_of(self, part: str) -> tuple[int, ...]:
        """The ranks of the whole run or of a half."""
        return self.ranks if part == WHOLE else tuple(self.info["Halves"][part]["Ranks"])

    def reduced(self, part: str = WHOLE) -> Reduced:
        """The leading principal components of the cleaned run or half."""
        return Reduced.unpack(self.arrays("reduced", part))


def run_markers(root: Path, subject: str | None = None) -> list[Path]:
    """The decomposition.json files of one person, or of all, in the order of their names."""
    person = f"sub-{subject}" if subject else "sub-*"
    found = [
        marker
        for folder in ("func", "ses-*/func")
        for marker in root.glob(f"{person}/{folder}/sub-*_{MARKER}")
    ]
    return sorted(found, key=lambda marker: Name.parse(marker.name).sort_key)


def iter_run_records(root: Path, subject: str | None = None) -> Iterator[RunRecord]:
    """Finished and excluded runs of every method; one that has lost a file is not finished."""
    return filter(None, (RunRecord.open(root, marker) for marker in run_markers(root, subject)))


def find_run_records(root: Path, subject: str) -> list[RunRecord]:
    return list(iter_run_records(root, subject))


def people_with_results(settings: Settings) -> list[str]:
    """The selected people who have results. Raises if there are none."""
    finished = {Name.parse(marker.name).subject for marker in run_markers(settings.output_dir)}
    known = finished | Source(settings.bids_dir, {}, is_derivative=False).people()
    people = [label for label in choose_people(settings, known) if label in finished]
    if not people:
        whom = " for the selected people" if finished else ""
        raise MissingInputError(
            f"{settings.output_dir} holds no participant results{whom}. Run participant level "
            "first, with the same output folder."
        )
    return people
