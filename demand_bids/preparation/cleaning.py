"""Censoring, drift and confound removal in one regression, then z-scoring."""

import warnings

import numpy as np
from nilearn import signal

_CHUNK_VALUES = 2**19


def nuisance_basis(
    kept: np.ndarray, regressors: np.ndarray, repetition_time: float, high_pass: float
) -> np.ndarray:
    """An orthonormal basis (kept volume × k) of all that cleaning removes, the mean included.

    ``kept`` flags the rows of volume × k ``regressors``. nilearn's cleaning is linear, so it runs
    once, on the identity; removing the basis from the data then costs k, not time, for each value.
    """
    n_kept = int(kept.sum())
    identity = np.zeros((len(kept), n_kept))
    identity[kept] = np.eye(n_kept) - 1 / n_kept
    confounds = _independent(regressors, kept)
    with warnings.catch_warnings():
        # It warns when a run is too short to hold a drift.
        warnings.simplefilter("ignore")
        remaining = signal.clean(
            identity,
            detrend=False,
            standardize=None,
            sample_mask=np.flatnonzero(kept),
            confounds=confounds if confounds.size else None,
            filter="cosine" if high_pass else False,
            high_pass=high_pass or None,
            t_r=repetition_time,
        )
    removed = np.eye(n_kept) - remaining
    # A projection's trace is its rank, and its image of any generic matrix spans its range.
    rank = round(float(np.trace(removed)))
    probe = np.random.default_rng(0).standard_normal((n_kept, rank + 8))
    return np.linalg.svd(removed @ probe, full_matrices=False)[0][:, :rank]


def _independent(regressors: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """The same span without constant or repeated columns, whose rounding error nilearn removes."""
    columns = regressors[kept]
    columns = columns[:, np.ptp(columns, axis=0) > 0]
    columns = (columns - columns.mean(axis=0)) / columns.std(axis=0)
    directions, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    directions = directions[:, sizes > 1e-5 * sizes.max(initial=0)]
    confounds = np.zeros((len(kept), directions.shape[1]))
    confounds[kept] = directions
    return confounds


def clean(values: np.ndarray, kept: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Kept volume × point float32 z-scores of volume × point values; 0 where nothing is left."""
    cleaned = values[kept]
    basis = basis.astype(np.float32)
    step = max(64, _CHUNK_VALUES // len(cleaned))
    for start in range(0, cleaned.shape[1], step):
        block = cleaned[:, start : start + step]
        before = np.einsum("tv,tv->v", block, block)
        block -= basis @ (basis.T @ block)
        after = np.einsum("tv,tv->v", block, block)
        # Below this share, the rest is float32 rounding error, and z-scoring would blow it up.
        alive = after > 1e-10 * before
        block *= np.sqrt(np.divide(len(block), after, out=np.zeros_like(after), where=alive))
    return cleaned
