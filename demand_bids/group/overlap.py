"""Correlating the maps of people whose masks differ.

Each pair is compared on the points that both cover. Filling gaps with 0 instead would make a
person resemble themselves by the shape of their mask.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Covered:
    """Row × point ``values``, which are 0 wherever the boolean ``points`` is false."""

    values: np.ndarray
    points: np.ndarray

    @classmethod
    def gather(cls, values: np.ndarray, sources: np.ndarray) -> Covered:
        """Each point takes the column of ``values`` that ``sources`` names; -1 is not covered."""
        gathered = values.take(sources, axis=1).astype(np.float32, copy=False)
        points = sources >= 0
        if not points.all():
            np.copyto(gathered, 0, where=~points)
        return cls(gathered, points)

    def moved(self, sources: np.ndarray) -> Covered:
        return Covered.gather(self.values, np.where(self.points[sources], sources, -1))

    def centred(self) -> np.ndarray:
        """The values less each row's mean over the covered points."""
        means = self.values.sum(axis=1, keepdims=True) / max(int(self.points.sum()), 1)
        centred = self.values - means
        centred *= self.points
        # What is left of a flat row is rounding error.
        centred[_squares(centred) <= 1e-10 * _squares(self.values)] = 0
        return centred


def _squares(rows: np.ndarray) -> np.ndarray:
    return np.einsum("kv,kv->k", rows, rows)


class MapStack:
    """The maps of several people, held together so that one product compares them all.

    Args:
        values: map × point, float32, nearly centred so that sums do not cancel, and 0 outside
            the owner's mask.
        sizes: how many maps each person has.
        masks: person × point, boolean.
    """

    def __init__(self, values: np.ndarray, sizes: Sequence[int], masks: np.ndarray) -> None:
        self.values, self.masks = values, masks
        self.owners = np.repeat(np.arange(len(sizes)), sizes)
        self.rows = [
            slice(end - size, end) for size, end in zip(sizes, np.cumsum(sizes), strict=True)
        ]
        self._totals = values.sum(axis=1)[:, None], _squares(values)[:, None]
        self._counts = np.count_nonzero(masks, axis=1)[:, None]
        # Few points are missing for anybody, so it is cheaper to take those off the totals.
        self._gaps = np.flatnonzero(~masks.all(axis=0))
        self._lacking = (~masks[:, self._gaps]).T.astype(np.float32)

    @classmethod
    def of(cls, people: Sequence[Covered]) -> MapStack:
        values = np.vstack([person.centred() for person in people], dtype=np.float32)
        sizes = [len(person.values) for person in people]
        return cls(values, sizes, np.array([person.points for person in people]))

    def moments(self, other: MapStack) -> tuple[np.ndarray, np.ndarray]:
        """Each map's sum over √points, and 1 / its centred length, under each of the other's masks.

        There is one column if the other's masks are whole.
        """
        counts, (sums, squares) = self._counts, self._totals
        if len(other._gaps):
            counts = counts - self.masks[:, other._gaps].astype(np.float32) @ other._lacking
            values = self.values.take(other._gaps, axis=1)
            sums = sums - values @ other._lacking
            squares = squares - np.square(values, out=values) @ other._lacking
        sums = sums / np.sqrt(np.maximum(counts, 1), dtype=np.float32)[self.owners]
        spread = squares - sums**2
        # What is left of a map that is flat on the shared points is rounding error.
        return sums, np.where(spread > 1e-4 * self._totals[1], spread, np.inf) ** -0.5


def correlate_stacks(first: MapStack, second: MapStack) -> np.ndarray:
    """Pearson correlations of every map of ``first`` with every map of ``second``; 0 if flat."""

    def moments(own: MapStack, other: MapStack) -> list[np.ndarray]:
        return [m if m.shape[1] == 1 else m[:, other.owners] for m in own.moments(other)]

    (sums, scale), (other_sums, other_scale) = moments(first, second), moments(second, first)
    products = first.values @ second.values.T
    products -= sums * other_sums.T
    products *= scale
    products *= other_scale.T
    return np.clip(products, -1, 1, out=products)


def correlate_covered(first: Covered, second: Covered) -> np.ndarray:
    """Map × map correlations of two people."""
    return correlate_stacks(MapStack.of([first]), MapStack.of([second])).astype(np.float64)
