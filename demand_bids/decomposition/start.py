"""Where a fit starts."""

import numpy as np

from demand_bids.decomposition.descent import solve_maps
from demand_bids.decomposition.objective import Fit, Objective, unit_columns

ROTATIONS = 16


def skew_start(objective: Objective, rank: int, rotations: int = ROTATIONS) -> Fit:
    """Rotated principal components, with the best maps for their courses."""
    courses = unit_columns(rotate_to_skew(objective.target, rank, rotations).courses)
    return Fit(courses, solve_maps(objective, courses, sweeps=1))


def random_start(objective: Objective, rank: int, rng: np.random.Generator) -> Fit:
    """The paper's start: Gaussian X and Y, with the maps scaled to the size of the data."""
    dimensions, voxels = objective.target.shape
    courses = unit_columns(rng.standard_normal((dimensions, rank), dtype=np.float32))
    values = objective.activation.apply(rng.standard_normal((rank, voxels), dtype=np.float32))
    return Fit(courses, values * objective.scale / rank**0.5)


def rotate_to_skew(target: np.ndarray, rank: int, rotations: int = ROTATIONS) -> Fit:
    """The leading principal components, rotated so that each map has a long positive tail.

    A fixed-point iteration on max(x, 0)³ with symmetric orthogonalisation. The maps are centred,
    uncorrelated and of variance 1; the courses carry the scale.
    """
    voxels = target.shape[1]
    centred = target - target.mean(axis=1, keepdims=True)
    variances, axes = np.linalg.eigh((centred @ centred.T).astype(np.float64) / voxels)
    spreads = np.sqrt(np.maximum(variances[::-1][:rank], 1e-6 * variances[-1] + 1e-12))
    axes = axes[:, ::-1][:, :rank]
    white = (axes / spreads).T.astype(np.float32) @ centred
    rotation = np.diag(skew_signs(white))
    floor = np.zeros(voxels, dtype=np.float32)
    for _ in range(rotations):
        tails = rotation @ white
        np.maximum(tails, floor, out=tails)
        slopes = 2 * tails.sum(axis=1, keepdims=True)
        tails *= tails
        left, _, right = np.linalg.svd((tails @ white.T - slopes * rotation).astype(np.float64))
        rotation = (left @ right).astype(np.float32)
    maps = rotation @ white
    signs = skew_signs(maps)
    return Fit(((axes * spreads) @ rotation.T * signs).astype(np.float32), maps * signs[:, None])


def skew_signs(maps: np.ndarray) -> np.ndarray:
    """For each map, the sign that makes its heavier tail positive."""
    centred = maps - maps.mean(axis=1, keepdims=True)
    third = np.einsum("kv,kv,kv->k", centred, centred, centred)
    return np.where(third < 0, -1, 1).astype(maps.dtype)
