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
        gathered[:, sources < 0] = 0
        return cls(gathered, sources >= 0)

    def moved(self, sources: np.ndarray) -> Covered:
        return Covered.gather(self.values, np.where(self.points[sources], sources, -1))


class MapStack:
    """The maps of several people, held together so that one product compares them all."""

    def __init__(self, people: Sequence[Covered]) -> None:
        sizes = [len(person.values) for person in people]
        self.owners = np.repeat(np.arange(len(people)), sizes)
        self.rows = [
            slice(end - size, end) for size, end in zip(sizes, np.cumsum(sizes), strict=True)
        ]
        self.masks = np.array([person.points for person in people], dtype=np.float32)
        self.values = np.vstack([person.values for person in people], dtype=np.float32)
        # Centring first keeps the float32 sums below from cancelling.
        for rows, mask in zip(self.rows, self.masks, strict=True):
            self.values[rows] -= self.values[rows].sum(axis=1, keepdims=True) / max(mask.sum(), 1)
            self.values[rows] *= mask

    def moments(self, other: MapStack) -> tuple[np.ndarray, np.ndarray]:
        """Each map's sum, and its centred sum of squares, under each of the other's masks."""
        counts = np.maximum(self.masks @ other.masks.T, 1)[self.owners]
        sums = (self.values @ other.masks.T).astype(np.float64)
        squares = np.vstack([np.square(self.values[rows]) @ other.masks.T for rows in self.rows])
        spread = squares - sums**2 / counts
        # What is left of a map that is flat on the shared points is rounding error.
        return sums / np.sqrt(counts), np.where(spread > 1e-4 * squares, spread, np.inf)


def correlate_stacks(first: MapStack, second: MapStack) -> np.ndarray:
    """Pearson correlations of every map of ``first`` with every map of ``second``; 0 if flat."""
    sums, spread = (moment[:, second.owners] for moment in first.moments(second))
    other_sums, other_spread = (moment[:, first.owners].T for moment in second.moments(first))
    products = first.values @ second.values.T - sums * other_sums
    return np.clip(products / np.sqrt(spread * other_spread), -1, 1)


def correlate_counterparts(first: MapStack, second: MapStack) -> np.ndarray:
    """Map × person × person: map k against map k only, where everyone has the same number."""
    n_first, n_second = len(first.rows), len(second.rows)
    sums, spread = (
        moment.reshape(n_first, -1, n_second).transpose(1, 0, 2) for moment in first.moments(second)
    )
    other_sums, other_spread = (
        moment.reshape(n_second, -1, n_first).transpose(1, 2, 0) for moment in second.moments(first)
    )
    rank = len(sums)
    products = np.array([first.values[k::rank] @ second.values[k::rank].T for k in range(rank)])
    return np.clip((products - sums * other_sums) / np.sqrt(spread * other_spread), -1, 1)


def correlate_covered(first: Covered, second: Covered) -> np.ndarray:
    """Map × map correlations of two people."""
    return correlate_stacks(MapStack([first]), MapStack([second]))
