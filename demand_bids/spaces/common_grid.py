"""One geometry for people whose grids and masks differ."""

from collections.abc import Iterable
from itertools import product

import numpy as np
from nibabel.affines import apply_affine

from demand_bids.spaces.geometry import Geometry, VolumeGeometry

# Beyond these, grids are no longer counted: when all differ, any will do.
_CANDIDATES = 8


def common_grid(geometries: Iterable[Geometry]) -> Geometry:
    """The most frequent grid with every cell in its mask; a volume grows to hold every mask."""
    grids: list[Geometry] = []
    votes: list[int] = []
    corners = []
    for geometry in geometries:
        match = next((i for i, grid in enumerate(grids) if grid.same_grid(geometry)), None)
        if match is not None:
            votes[match] += 1
        elif len(grids) < _CANDIDATES:
            grids.append(geometry)
            votes.append(1)
        if isinstance(geometry, VolumeGeometry):
            voxels = np.nonzero(geometry.mask)
            box = list(product(*((axis.min(), axis.max()) for axis in voxels)))
            corners.append(apply_affine(geometry.affine, box))
    grid = grids[int(np.argmax(votes))]
    if not isinstance(grid, VolumeGeometry):
        return grid.with_mask(np.ones_like(grid.mask))
    voxels = np.rint(apply_affine(np.linalg.inv(grid.affine), np.vstack(corners))).astype(int)
    # At most its own size on each side, so that one wrong header cannot exhaust the memory.
    shape = np.array(grid.mask.shape)
    first = np.clip(voxels.min(axis=0), -shape, 0)
    end = np.clip(voxels.max(axis=0) + 1, shape, 2 * shape)
    affine = grid.affine.copy()
    affine[:3, 3] = apply_affine(grid.affine, first)
    return VolumeGeometry(np.ones(end - first, dtype=bool), affine)


def majority_mask(grid: Geometry, people: Iterable[Iterable[Geometry]]) -> Geometry:
    """The points that at least half of the people have; a person's runs share one vote."""
    votes, n_people = np.zeros(grid.n_points), 0
    for runs in people:
        votes += np.mean([grid.locate(geometry) >= 0 for geometry in runs], axis=0)
        n_people += 1
    return grid.keep(votes >= n_people / 2 - 1e-9)
