"""The first stage of dual regression, which every personal version of a group network shares."""

import numpy as np


def spatial_filters(maps: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Rank × point weights that give the maps' time courses: ``data @ filters.T``.

    This is least squares on the flagged ``points``, with a constant map that takes up the global
    signal. A map that is flat on those points gets a row of zeros.
    """
    covered = maps * points
    squares = np.einsum("kv,kv->k", covered, covered)
    centred = covered - covered.sum(axis=1, keepdims=True) / max(int(points.sum()), 1)
    centred *= points
    # What is left of a flat map is rounding error, which the scaling would blow up.
    centred[np.einsum("kv,kv->k", centred, centred) <= 1e-10 * squares] = 0
    return (scaled_inverse(centred @ centred.T) @ centred).astype(np.float32, copy=False)


def scaled_inverse(gram: np.ndarray) -> np.ndarray:
    """Pseudo-inverse, after scaling so that a faint map does not count as a repeated one."""
    scale = np.sqrt(np.diag(gram), dtype=np.float64)
    scale = np.divide(1, scale, out=np.zeros_like(scale), where=scale > 0)
    scaling = np.outer(scale, scale)
    return (np.linalg.pinv(gram * scaling, rcond=1e-5, hermitian=True) * scaling).astype(np.float32)
