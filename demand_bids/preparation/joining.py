"""Cleaned runs, and one matrix made of them.

Runs are cleaned apart. A long one is then condensed to fewer rows with nearly the same spatial
covariance, so that time and memory grow no faster than the number of runs.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from demand_bids.errors import RunExcluded
from demand_bids.preparation.prepared import Prepared

# Shared out among the runs. A fit works on about a hundred components, so no run gets fewer rows.
MOST_ROWS, FEWEST_ROWS = 1200, 120


@dataclass(frozen=True)
class Stretch:
    """A cleaned run, or half of one.

    Attributes:
        rows: row × point; z-scored volumes, or their condensed form, in the order of time.
        volumes: flags the run's input volumes that the rows stand for.
        deviations: each point's standard deviation in the input's units.
        expansion: volume × row, which turns condensed rows into volumes; None if they are volumes.
    """

    rows: np.ndarray
    volumes: np.ndarray
    deviations: np.ndarray
    expansion: np.ndarray | None = None

    @classmethod
    def of(cls, prepared: Prepared, span: slice) -> Stretch:
        rows, volumes = prepared.cleaned(span), np.zeros_like(prepared.cleaning.kept)
        if not rows.any():
            raise RunExcluded("Nothing is left after removing confounds and drifts.")
        volumes[span] = prepared.cleaning.kept[span]
        return cls(rows, volumes, prepared.deviations(span, rows))

    def condensed(self, n_rows: int) -> Stretch:
        """The leading principal components, turned so that each row is one interval of time."""
        n_volumes = len(self.rows)
        if n_volumes <= n_rows:
            return self
        variances, axes = np.linalg.eigh((self.rows @ self.rows.T).astype(np.float64))
        # Below this, a float32 Gram matrix holds only rounding error. One row is the mean's.
        axes = axes[:, variances > 1e-6 * variances[-1]][:, 1 - n_rows :]
        sums = np.add.reduceat(axes, np.arange(n_rows) * n_volumes // n_rows)
        # The orthonormal matrix nearest to the intervals' sums (Procrustes), with centred columns.
        centred = np.linalg.svd(np.ones((n_rows, 1)))[0][:, 1:]
        left, _, right = np.linalg.svd(centred.T @ sums, full_matrices=False)
        expansion = (axes @ (centred @ left @ right).T).astype(np.float32)
        return replace(self, rows=expansion.T @ self.rows, expansion=expansion)

    def at(self, points: np.ndarray) -> Stretch:
        return replace(
            self, rows=self.rows.take(points, axis=1), deviations=self.deviations[points]
        )


def rows_for_each(n_runs: int) -> int:
    """How many rows each of several runs may keep."""
    return max(FEWEST_ROWS, MOST_ROWS // n_runs)


class Joined:
    """Stretches on the same points, one after another in ``data`` (row × point)."""

    def __init__(self, stretches: Sequence[Stretch]) -> None:
        first, *others = stretches
        self.data = np.vstack([each.rows for each in stretches]) if others else first.rows
        self.row_counts = tuple(len(each.rows) for each in stretches)
        self.volume_counts = tuple(int(each.volumes.sum()) for each in stretches)
        self.volumes = np.concatenate([each.volumes for each in stretches])
        self.deviations = _pool_deviations(stretches) if others else first.deviations
        self._expansions = [each.expansion for each in stretches]

    def by_run(self, rows: np.ndarray) -> list[np.ndarray]:
        return np.split(rows, np.cumsum(self.row_counts[:-1], dtype=int))

    def in_volumes(self, courses: np.ndarray) -> np.ndarray:
        """From row × k to kept volume × k."""
        pairs = zip(self._expansions, self.by_run(courses), strict=True)
        return np.vstack([own if wide is None else wide @ own for wide, own in pairs])

    @property
    def row_of_volume(self) -> np.ndarray:
        """For each kept volume, the row of its interval."""
        numbers = self.by_run(np.arange(len(self.data)))
        pairs = zip(numbers, self.volume_counts, strict=True)
        return np.concatenate([own[np.arange(n) * len(own) // n] for own, n in pairs])

    @cached_property
    def retained(self) -> float:
        """The share of the z-scores' variance that condensing has left."""
        if self.row_counts == self.volume_counts:
            return 1.0
        energy = np.einsum("tv,tv->v", self.data, self.data)
        return float(energy[energy > 0].mean(dtype=np.float64) / sum(self.volume_counts))


def _pool_deviations(stretches: Sequence[Stretch]) -> np.ndarray:
    """Their root mean square, after evening out the scanner's gain in each run."""
    medians = np.array([np.median(each.deviations) or 1 for each in stretches])
    squares = [np.square(each.deviations / m) for each, m in zip(stretches, medians, strict=True)]
    pooled = np.average(squares, axis=0, weights=[each.volumes.sum() for each in stretches])
    return (np.sqrt(pooled) * medians.mean()).astype(np.float32)
