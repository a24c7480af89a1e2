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
    if len(stacked) <= stacked.shape[1]:
        return reduce_rows(stacked, n_components).loadings
    # With few points, as for parcels, their Gram matrix is the smaller one.
    reduced = reduce_rows(stacked.T, n_components)
    return np.ascontiguousarray((reduced.basis * np.linalg.norm(reduced.loadings, axis=1)).T)


def as_time_series(
    loadings: np.ndarray, people: np.ndarray, seed: int, axes: np.ndarray | None = None
) -> np.ndarray:
    """A centred (component + 1) × point matrix with the spatial covariance of the loadings.

    The methods expect rows that are alike, as volumes are, so the components are mixed by a random
    rotation. ``people`` counts those who cover each point; its inverse evens out the variance.
    With row × component ``axes``, the components are ``axes.T @ loadings``.
    """
    count = len(loadings) if axes is None else axes.shape[1]
    mixing = np.random.default_rng(seed).standard_normal((count + 1, count))
    rotation = np.linalg.qr(mixing - mixing.mean(axis=0))[0].astype(np.float32)
    series = (rotation if axes is None else rotation @ axes.T) @ loadings
    people = np.maximum(people, 1)
    variance = (np.einsum("tv,tv->v", series, series) / people).mean() / len(series)
    series /= np.sqrt(people * variance, dtype=np.float32)
    return series
