"""Incremental group PCA, after MIGP (Smith et al. 2014), in memory that does not grow."""

from collections.abc import Iterable

import numpy as np

from demand_bids.derivatives.reduction import reduce_rows

GROUP_COMPONENTS = 200
BUFFER_ROWS = 500


def pool(blocks: Iterable[np.ndarray], n_components: int = GROUP_COMPONENTS) -> np.ndarray:
    """Component × point loadings with the leading spatial covariance of row × point blocks."""
    held: list[np.ndarray] = []
    for block in blocks:
        if held and sum(map(len, held)) + len(block) > BUFFER_ROWS:
            held = [_reduce(held, max(n_components, GROUP_COMPONENTS))]
        held.append(block)
    return _reduce(held, n_components)


def _reduce(held: list[np.ndarray], n_components: int) -> np.ndarray:
    stacked = np.vstack(held)
    held.clear()
    return reduce_rows(stacked, n_components).loadings


def as_time_series(loadings: np.ndarray, people: np.ndarray, seed: int) -> np.ndarray:
    """A centred (component + 1) × point matrix with the spatial covariance of the loadings.

    The methods expect rows that are alike, as volumes are, so the components are mixed by a random
    rotation. ``people`` counts those who cover each point; its inverse evens out the variance.
    """
    mixing = np.random.default_rng(seed).standard_normal((len(loadings) + 1, len(loadings)))
    rotation = np.linalg.qr(mixing - mixing.mean(axis=0))[0].astype(np.float32)
    series = rotation @ loadings
    series /= np.sqrt(np.maximum(people, 1), dtype=np.float32)
    series /= np.sqrt(np.einsum("tv,tv->v", series, series).mean() / len(series))
    return series
