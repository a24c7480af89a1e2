"""What every step of a cohort's analysis works with."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from demand_bids.derivatives.provenance import Recorded
from demand_bids.derivatives.records import RunRecord
from demand_bids.derivatives.reduction import Reduced
from demand_bids.derivatives.schema import WHOLE
from demand_bids.errors import BadDataError
from demand_bids.execution.parallel import in_threads
from demand_bids.group.cohorts import Cohort
from demand_bids.group.overlap import Covered
from demand_bids.group.scratch import Scratch
from demand_bids.group.spinning import spins
from demand_bids.log import progress
from demand_bids.preparation.masking import MIN_POINTS
from demand_bids.spaces.common_grid import common_grid, majority_mask
from demand_bids.spaces.geometry import Geometry

Item = TypeVar("Item")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Side:
    """A run, or one of its halves."""

    record: RunRecord
    part: str = WHOLE

    @property
    def ranks(self) -> tuple[int, ...]:
        return self.record.ranks_of(self.part)


class Aligned:
    """A side's results on the cohort's points. It holds arrays, so it is made and dropped."""

    def __init__(self, side: Side, geometry: Geometry) -> None:
        self._side, self.record = side, replace(side.record)
        self._sources = geometry.locate(self.record.geometry)
        self.points = self._sources >= 0

    def maps(self, layer: int) -> Covered:
        """No rows if the side has no such layer."""
        if layer > len(self._side.ranks):
            return Covered(np.empty((0, len(self.points)), np.float32), self.points)
        return Covered.gather(self.record.maps(layer, self._side.part), self._sources)

    def reduced(self) -> tuple[np.ndarray, Covered]:
        """The time × component basis, and the component × point loadings."""
        return read_reduced(self.record, self._side.part, self._sources)


def read_reduced(record: RunRecord, part: str, sources: np.ndarray) -> tuple[np.ndarray, Covered]:
    """The basis, and the loadings of the points that ``sources`` names; -1 is not covered."""
    arrays = record.arrays("reduced", part, ["basis", "loadings", "steps"])
    # Bytes are moved faster than the floats that they stand for.
    loadings = arrays["loadings"].take(sources, axis=1)
    loadings[:, sources < 0] = 0
    reduced = Reduced.unpack({**arrays, "loadings": loadings})
    return reduced.basis, Covered(reduced.loadings, sources >= 0)


@dataclass(frozen=True)
class Workspace:
    """``recorded`` holds the settings of the group's models."""

    cohort: Cohort
    geometry: Geometry
    recorded: Recorded
    scratch: Scratch
    threads: int

    @property
    def seed(self) -> int:
        return int(self.recorded["random_seed"])

    @cached_property
    def _spins(self) -> list[np.ndarray]:
        return spins(self.geometry.spin_positions(), self.geometry.n_points, self.seed)

    def spun(self, rows: Covered, number: int) -> Covered:
        return rows.moved(self._spins[number % len(self._spins)])

    def align(self, side: Side) -> Aligned:
        return Aligned(side, self.geometry)

    def each(
        self, work: Callable[[Item], Result], items: Sequence[Item], title: str
    ) -> Iterator[Result]:
        """The results in order, a few at a time, under a progress bar."""
        return iter(progress(in_threads(work, items, self.threads), len(items), title, "step"))


def cohort_geometry(cohort: Cohort) -> Geometry:
    """The points that at least half of the people have, on the most frequent grid."""
    # Copies, because a record keeps the geometry that it has read.
    grid = common_grid(replace(r).geometry for runs in cohort.people.values() for r in runs)

    def geometries(runs: list[RunRecord]) -> Iterator[Geometry]:
        for record in runs:
            geometry = replace(record).geometry
            if geometry.format != "nifti" and not grid.same_grid(geometry):
                raise BadDataError(
                    f"{record.name} has other vertices, grayordinates or parcels than the rest of "
                    f"{cohort.name}. Resample it, or leave it out with --participant-label."
                )
            yield geometry

    geometry = majority_mask(grid, map(geometries, cohort.people.values()))
    if geometry.n_points < MIN_POINTS:
        raise BadDataError(
            f"The masks of {cohort.name} do not overlap, so its people share no space. Check the "
            "registration in their reports."
        )
    return geometry
