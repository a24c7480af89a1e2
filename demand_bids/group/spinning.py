"""The null: rotating maps keeps their size and smoothness, and breaks their anatomy."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

N_SPINS = 10
# A smaller turn leaves large networks overlapping themselves.
SMALLEST_ANGLE = np.pi / 3


def spins(blocks: Sequence[np.ndarray] | None, n_points: int, seed: int) -> list[np.ndarray]:
    """``N_SPINS`` arrays that give, for each point, the point whose value it takes, or -1.

    Each of the consecutive ``blocks`` of point × 3 positions turns about its centre, all by the
    same rotations, so that mirrored hemispheres stay symmetric. A point that lands outside the mask
    has no source. Without positions, the points are shifted in a circle.
    """
    rng = np.random.default_rng(seed)
    if blocks is None:
        shifts = rng.integers(n_points // 8 + 1, 3 * n_points // 8 + 2, N_SPINS)
        return [np.roll(np.arange(n_points), shift) for shift in shifts]
    rotations: list[Rotation] = []
    while len(rotations) < N_SPINS:
        rotation = Rotation.from_quat(rng.standard_normal(4))
        if rotation.magnitude() >= SMALLEST_ANGLE:
            rotations.append(rotation)
    starts = np.cumsum([0, *map(len, blocks)])
    turned = [_turn(block, start, rotations) for block, start in zip(blocks, starts, strict=False)]
    return list(np.hstack(turned))


def _turn(positions: np.ndarray, start: int, rotations: Sequence[Rotation]) -> np.ndarray:
    if len(positions) < 2:
        return np.full((len(rotations), len(positions)), -1)
    centred = _centre(positions)
    axes = np.ptp(centred, axis=0) > 1e-3
    tree = KDTree(centred)
    reach = 1.5 * np.median(tree.query(centred[:: len(centred) // 500 + 1], k=2)[0][:, 1])
    sources = []
    for rotation in rotations:
        distances, nearest = tree.query(rotation.apply(centred) * axes, distance_upper_bound=reach)
        sources.append(np.where(np.isfinite(distances), nearest + start, -1))
    return np.array(sources)


def _centre(positions: np.ndarray) -> np.ndarray:
    """A unit sphere stays as it is, whatever its medial wall takes away."""
    if np.allclose(np.linalg.norm(positions, axis=1), 1):
        return positions
    centred = positions - (positions.min(axis=0) + positions.max(axis=0)) / 2
    # In units of the cloud's own extent, so that a slab or a line turns into itself.
    return centred / np.maximum(np.ptp(centred, axis=0), 1e-9)
