"""What the four peers share: where their ranks come from, and a few steps."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.base import clone

from demand_bids.decomposition.base import (
    Factors,
    HierarchicalDecomposition,
    RankError,
    Request,
    least_squares,
)
from demand_bids.decomposition.estimator import DEMAND

# Voxels are the samples. More than this many barely change the time courses.
MAX_SAMPLE = 12_000


class Peer(HierarchicalDecomposition):
    """A method with no rank rule of its own.

    Args:
        ranks: maps in each layer. None takes those that DEMAND finds in the same data.
        rank_chooser: the DEMAND that finds them; by default, one with the same seed.
        random_state: the seed.

    Attributes:
        rank_evidence_: that of the DEMAND fit; empty when the ranks were given.
    """

    def __init__(
        self,
        ranks: Sequence[int] | None = None,
        *,
        rank_chooser: DEMAND | None = None,
        random_state: int | None = 0,
    ) -> None:
        self.ranks = ranks
        self.rank_chooser = rank_chooser
        self.random_state = random_state

    def _factorise(
        self, data: np.ndarray, ranks: tuple[int, ...], rng: np.random.Generator
    ) -> list[Factors]:
        """One ``Factors`` for each rank."""
        raise NotImplementedError

    def _decompose(self, data: np.ndarray, request: Request) -> list[Factors]:
        self.rank_evidence_: list[dict[str, Any]] = []
        if (ranks := request.ranks) is None:
            chooser = clone(self.rank_chooser or DEMAND(random_state=self.random_state))
            # Not through `fit`, which would issue each warning a second time.
            chooser.warnings_ = self.warnings_
            layers = chooser._decompose(data, request._replace(with_support=False))
            ranks = tuple(len(layer.maps) for layer in layers)
            self.rank_evidence_ = chooser.rank_evidence_
        if not ranks:
            return []
        # Step sizes and thresholds are set for z-scores.
        scale = float(np.sqrt(np.einsum("tv,tv->v", data, data).mean(dtype=float) / len(data)))
        if abs(scale - 1) < 0.01:
            scale = 1.0
        rng = np.random.default_rng(self.random_state)
        factors = self._factorise(data if scale == 1 else data / scale, ranks, rng)
        return [layer._replace(maps=layer.maps * scale) for layer in factors]


class DensePeer(Peer):
    """A peer whose maps have no zeros, and which finds networks better once they are thresholded.

    Args:
        threshold: keep what lies this many standard deviations above each map's median, and fit the
            weights to those maps. None leaves the factors as they were found.
    """

    def __init__(
        self,
        ranks: Sequence[int] | None = None,
        *,
        threshold: float | None = 0.5,
        rank_chooser: DEMAND | None = None,
        random_state: int | None = 0,
    ) -> None:
        super().__init__(ranks, rank_chooser=rank_chooser, random_state=random_state)
        self.threshold = threshold

    def _decompose(self, data: np.ndarray, request: Request) -> list[Factors]:
        if self.threshold is None:
            return super()._decompose(data, request)
        if not self.threshold >= 0:
            raise ValueError(f"Expected a threshold of 0 or more, or None, got {self.threshold!r}.")
        found = super()._decompose(data, request)
        maps = [keep_peaks(layer.maps, self.threshold) for layer in found]
        return fit_weights(data, maps, [layer.loss_curve for layer in found])


def keep_peaks(maps: np.ndarray, threshold: float) -> np.ndarray:
    """How far each value lies above its map's median plus ``threshold`` standard deviations."""
    cuts = np.median(maps, axis=1) + threshold * maps.std(axis=1)
    return np.maximum(maps - cuts[:, None], 0)


def fit_weights(
    data: np.ndarray, maps: Sequence[np.ndarray], curves: Sequence[np.ndarray]
) -> list[Factors]:
    """Least-squares weights for each layer's maps, each within the time courses above it."""
    factors, above = [], None
    for layer, curve in zip(maps, curves, strict=True):
        courses = least_squares(data, layer)
        weights = courses if above is None else np.linalg.lstsq(above, courses, rcond=1e-6)[0]
        above = courses if above is None else above @ weights
        factors.append(Factors(weights, layer, curve))
    return factors


def principal_axes(data: np.ndarray, needed: int) -> tuple[np.ndarray, np.ndarray]:
    """Left singular vectors (row × n) and values (n) above rounding error; at least ``needed``."""
    variances, axes = np.linalg.eigh((data @ data.T).astype(np.float64))
    count = int((variances > 1e-6 * variances[-1]).sum())
    if count < needed:
        raise RankError(
            f"The data has {count} independent time courses, too few for {needed} maps. "
            "Choose a smaller rank."
        )
    axes, singular = axes[:, ::-1][:, :count], np.sqrt(variances[::-1][:count])
    # Their signs are left to rounding, and would decide where an ICA starts.
    axes = axes * np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(count)])
    return axes.astype(np.float32), singular.astype(np.float32)


def sample_voxels(data: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """At most ``MAX_SAMPLE`` columns, drawn at random."""
    if data.shape[1] <= MAX_SAMPLE:
        return data
    return data[:, np.sort(rng.choice(data.shape[1], MAX_SAMPLE, replace=False))]
