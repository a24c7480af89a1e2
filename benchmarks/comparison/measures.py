"""Scores of one layer's maps, fitted to both sides of every person in a dataset."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from demand_bids.decomposition.base import inverse_gram, least_squares
from demand_bids.decomposition.descent import RIDGE
from demand_bids.decomposition.objective import unit_columns
from demand_bids.decomposition.peers.peer import keep_peaks
from demand_bids.networks.matching import assign, correlate, matched_mean, unit_rows
from demand_bids.spaces.geometry import Geometry


class Side(NamedTuple):
    """A half or a session, cleaned on its own: time × point, and any true maps of each layer."""

    data: np.ndarray
    truth: tuple[np.ndarray, ...] = ()


@dataclass(frozen=True)
class Dataset:
    """Two independent sides for each person, all on the same points.

    ``design`` is ``split-half`` or ``retest``; ``templates`` is template × point. ``shortlist``
    holds, for a method with one number to tune, the values that did best on this data.
    ``left`` flags one hemisphere's points, where neighbours share their noise. ``runs`` are whole
    runs, where the sides are halves. ``geometry`` describes the points.
    """

    name: str
    design: str
    ranks: tuple[int, ...]
    people: Sequence[tuple[Side, Side]]
    templates: np.ndarray | None = None
    shortlist: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    left: np.ndarray | None = None
    runs: Sequence[np.ndarray] = ()
    geometry: Geometry | None = None

    @property
    def sides(self) -> list[Side]:
        return [side for person in self.people for side in person]


class Reading(NamedTuple):
    """How maps are thresholded, in their own standard deviations, and whether sign counts.

    With ``ridge``, they are first solved again from their time courses, under DEMAND's ridge.
    """

    threshold: float | None = None
    either_sign: bool = False
    ridge: bool = False

    def __str__(self) -> str:
        level = "as found" if self.threshold is None else f"threshold {self.threshold:g}"
        return level + ", either sign" * self.either_sign + ", ridge" * self.ridge

    def apply(self, maps: np.ndarray, data: np.ndarray) -> np.ndarray:
        if self.ridge:
            courses = unit_columns(least_squares(data, maps))
            damped = courses.T @ courses + RIDGE * np.eye(len(maps), dtype=np.float32)
            maps = np.linalg.solve(damped, courses.T) @ data
        if self.threshold is None:
            return maps
        if not self.either_sign:
            return keep_peaks(maps, self.threshold)
        return keep_peaks(maps, self.threshold) - keep_peaks(-maps, self.threshold)

    def correlate(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        correlations = correlate(first, second)
        return np.abs(correlations) if self.either_sign else correlations


AS_FOUND = (Reading(),)
ALL_READINGS = (
    *(Reading(level) for level in (None, 0, 0.5, 1, 1.5, 2.5)),
    *(Reading(level, either_sign=True) for level in (None, 1)),
    *(Reading(level, ridge=True) for level in (None, 0, 1)),
)


def score(
    dataset: Dataset, maps: Sequence[np.ndarray], layer: int, reading: Reading
) -> dict[str, float]:
    """Every measure that the dataset allows. ``maps`` follows ``dataset.sides``; layers from 1."""
    sides = dataset.sides
    maps = [reading.apply(each, side.data) for each, side in zip(maps, sides, strict=True)]
    scores = dict(_reproducibility(maps[::2], maps[1::2], reading))
    apart = [orthogonalise(each) for each in maps]
    scores["orthogonal"] = np.mean(
        [
            matched_mean(reading.correlate(*pair))
            for pair in zip(apart[::2], apart[1::2], strict=True)
        ]
    )
    count = maps[0].shape[1]
    at_random = np.random.default_rng(0).permutation(count) < count // 2
    half = at_random if dataset.left is None else dataset.left
    scores["prediction"] = np.mean(
        [prediction(own, sides[index ^ 1].data, half) for index, own in enumerate(maps)]
    )
    scores["overlap"] = np.mean([_overlap(each, reading) for each in maps])
    if sides[0].truth:
        pairs = zip(sides, maps, strict=True)
        scores["recovery"] = np.mean(
            [assign(reading.correlate(side.truth[layer - 1], own))[1] for side, own in pairs]
        )
    if dataset.templates is not None:
        scores["templates"] = np.mean(
            [reading.correlate(dataset.templates, each).max(axis=1) for each in maps]
        )
    return {name: float(value) for name, value in scores.items()}


def orthogonalise(maps: np.ndarray) -> np.ndarray:
    """The nearest uncorrelated maps (Löwdin's). What copies of one map share then counts once."""
    unit = unit_rows(maps)
    variances, axes = np.linalg.eigh((unit @ unit.T).astype(np.float64))
    held = variances > 1e-5
    axes, variances = axes[:, held], variances[held]
    # Exact copies would stay copies, so those that add no direction of their own are emptied.
    own = np.abs(np.linalg.qr(unit.T, mode="r").diagonal()) > 1e-3 if not held.all() else held
    return ((axes / np.sqrt(variances)) @ axes.T * own[:, None]).astype(np.float32) @ unit


def prediction(maps: np.ndarray, data: np.ndarray, half: np.ndarray) -> float:
    """R² in new time × point data, where each half of the points gives the other's courses."""
    parts = [(maps * points, data @ (maps * points).T) for points in (half, ~half)]
    gain = 0.0
    for (seen, products), (unseen, crossed) in (parts, parts[::-1]):
        courses = products @ inverse_gram(seen)
        gain += float(np.sum(courses * (2 * crossed - courses @ (unseen @ unseen.T))))
    return gain / float(np.einsum("tv,tv->v", data, data).sum(dtype=np.float64))


def _overlap(maps: np.ndarray, reading: Reading) -> float:
    """Each map's correlation with the nearest other of its own fit. Copies can buy agreement."""
    return float((reading.correlate(maps, maps) * (1 - np.eye(len(maps)))).max(axis=1).mean())


def _reproducibility(
    tests: Sequence[np.ndarray], retests: Sequence[np.ndarray], reading: Reading
) -> Iterator[tuple[str, float]]:
    count, rank = len(tests), len(tests[0])
    blocks = reading.correlate(np.vstack(tests), np.vstack(retests))
    blocks = blocks.reshape(count, rank, count, rank).swapaxes(1, 2)
    similarity = np.array([[matched_mean(block) for block in row] for row in blocks])
    own = np.diag(similarity)
    yield "within", own.mean()
    if count > 1:
        others = np.where(np.eye(count, dtype=bool), np.nan, similarity)
        yield "within_se", own.std(ddof=1) / count**0.5
        yield "between", np.nanmean(others)
        yield "identification", np.mean([own > np.nanmax(others, axis) for axis in (0, 1)])
