"""The grid on which every preprocessed raw run lies: 3 mm, RAS, symmetric about the midline."""

import numpy as np

SPACE = "MNI152NLin2009aSym"
GRID_SHAPE = (55, 68, 56)
VOXEL_MM = 3
GRID_ORIGIN = (-81.0, -117.0, -72.0)


def grid_affine() -> np.ndarray:
    """The 4 × 4 matrix from the grid's voxel indices to template millimetres."""
    affine = np.diag([VOXEL_MM, VOXEL_MM, VOXEL_MM, 1.0])
    affine[:3, 3] = GRID_ORIGIN
    return affine


def grid_points() -> np.ndarray:
    """The centre of every voxel in template millimetres, 3 × x × y × z."""
    return np.indices(GRID_SHAPE) * VOXEL_MM + np.reshape(GRID_ORIGIN, (3, 1, 1, 1))
