"""Family-wise error control by random sign flips, with the largest statistic of each.

Shuffling people between groups assumes that the groups vary alike, and fails when the smaller one
is noisier. Flipping the sign of each person's part in the statistic leaves everyone their own
variance. The flips are applied to the tested regressors, which are then made orthogonal to the
covariates again, so that all flips of all columns are one matrix product.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from demand_bids.group.statistics.linear_model import LinearModel
from demand_bids.group.statistics.tfce import Enhancer

ALPHA = 0.05
# A tile of flips × columns fits the processor's cache.
_TILE_FLIPS, _TILE_COLUMNS = 512, 1024
# TFCE needs whole maps, so it takes as many flips at a time as make this many values.
_ENHANCED_VALUES = 2**23
# Flips that repeat the observed statistic must count, whatever float32 makes of them.
_TIE = 1 - 1e-4


@dataclass(frozen=True)
class Tested:
    """Some columns of a family. ``largest`` is each flip's highest ``score`` among them.

    A column's score is the share that the tested regressors explain, or its enhancement by TFCE.
    """

    coefficients: np.ndarray
    statistic: np.ndarray
    score: np.ndarray
    largest: np.ndarray


class FlipTest:
    """The same seeded flips for every block of columns, so that blocks can form one family."""

    def __init__(self, model: LinearModel, n_flips: int, seed: int) -> None:
        self.model = model
        signs = np.random.default_rng(seed).choice([-1.0, 1.0], (n_flips, len(model.tested), 1))
        signs[0] = 1
        flipped = signs * model.tested_basis
        flipped -= model.nuisance_basis @ (model.nuisance_basis.T @ flipped)
        bases, sizes, _ = np.linalg.svd(flipped, full_matrices=False)
        # A flip can turn a regressor into a covariate, and then it explains nothing.
        bases *= sizes[:, None] > 1e-6
        self._regressors = np.ascontiguousarray(bases.transpose(2, 0, 1), dtype=np.float32)

    def run(self, values: np.ndarray, enhancer: Enhancer | None = None) -> Tested:
        """Test person × column values; with an ``enhancer``, they are the points of one map."""
        parts, tiles = [], []
        for start in range(0, max(values.shape[1], 1), _TILE_COLUMNS):
            fit = self.model.fit(values[:, start : start + _TILE_COLUMNS])
            parts.append((fit.coefficients, self.model.statistic(fit), fit.explained))
            tiles.append(fit.residuals.astype(np.float32))
        coefficients, statistic, score = map(np.hstack, zip(*parts, strict=True))
        if not enhancer:
            largest = np.max(list(map(self._largest, tiles)), axis=0)
            return Tested(coefficients, statistic, score, largest)
        flips = self._correlations(np.hstack(tiles), _ENHANCED_VALUES // values.shape[1] + 1)
        first = next(flips)
        enhanced = np.where(np.isnan(score), np.nan, enhancer.scores(first[0]))
        largest = np.concatenate([enhancer.largest(tile) for tile in chain([first], flips)])
        return Tested(coefficients, statistic, enhanced, largest)

    def _largest(self, residuals: np.ndarray) -> np.ndarray:
        tiles = self._correlations(residuals, _TILE_FLIPS)
        return np.concatenate([np.square(tile, out=tile).max(axis=1, initial=0) for tile in tiles])

    def _correlations(self, residuals: np.ndarray, step: int) -> Iterator[np.ndarray]:
        """Flip × column, ``step`` flips at a time, in a reused buffer.

        With several regressors, it is the multiple correlation, which has no sign.
        """
        n_flips = self._regressors.shape[1]
        buffers = np.empty((2, min(step, n_flips), residuals.shape[1]), dtype=np.float32)
        for start in range(0, n_flips, step):
            first, *others = self._regressors[:, start : start + step]
            total, part = buffers[:, : len(first)]
            np.matmul(first, residuals, out=total)
            if others:
                np.square(total, out=total)
                for regressor in others:
                    total += np.square(np.matmul(regressor, residuals, out=part), out=part)
                np.sqrt(total, out=total)
            yield total


def corrected_p(observed: np.ndarray, largest: np.ndarray) -> np.ndarray:
    """The share of flips, the observed one among them, whose largest value reaches each value."""
    below = np.searchsorted(np.sort(largest), observed * _TIE)
    return np.where(np.isnan(observed), np.nan, np.maximum(len(largest) - below, 1) / len(largest))
