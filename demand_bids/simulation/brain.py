"""The MNI152 template on a grid of any coarseness, with the tissue at each voxel."""

from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from scipy import ndimage

from demand_bids.spaces.bundled import mni_image

# The brain's extent in MNI space, in mm, with a margin.
LOWER_CORNER = np.array([-78.0, -112.0, -76.0])
UPPER_CORNER = np.array([78.0, 78.0, 86.0])
BRAIN_INTENSITY = 0.2
# BOLD signal spreads past the grey matter that causes it.
SPREAD_SD_MM = 3.0


@dataclass(frozen=True)
class Brain:
    """A grid and the voxels inside its mask, in the order of ``image[mask]``.

    Attributes:
        mask: 3-D, boolean.
        affine: voxel indices to MNI mm.
        coordinates: voxel × 3, in mm.
        grey: how much BOLD signal each voxel can carry, 0 to 1.
        anatomy: each voxel's T1 intensity, 0 to 1.
        gradient: 3 × voxel; the change of that intensity per mm, which motion turns into signal.
    """

    mask: np.ndarray
    affine: np.ndarray
    coordinates: np.ndarray
    grey: np.ndarray
    anatomy: np.ndarray
    gradient: np.ndarray


@lru_cache(maxsize=4)
def load_brain(voxel_size: float) -> Brain:
    """The brain in cubic voxels of this size in mm; 3 mm gives about 70,000 of them."""
    shape = np.ceil((UPPER_CORNER - LOWER_CORNER) / voxel_size).astype(int) + 1
    affine = np.diag([voxel_size, voxel_size, voxel_size, 1.0])
    affine[:3, 3] = (LOWER_CORNER + UPPER_CORNER - (shape - 1) * voxel_size) / 2
    grid = np.moveaxis(np.indices(shape), 0, -1) * voxel_size + affine[:3, 3]
    anatomy, grey, to_template = _templates()
    positions = np.moveaxis(grid @ to_template[:3, :3].T + to_template[:3, 3], -1, 0)
    anatomy, grey = (ndimage.map_coordinates(each, positions, order=1) for each in (anatomy, grey))
    mask = ndimage.binary_fill_holes(anatomy > BRAIN_INTENSITY)
    gradient = np.array(np.gradient(anatomy, voxel_size))[:, mask]
    arrays = (mask, affine, grid[mask].astype(np.float32), grey[mask], anatomy[mask], gradient)
    for array in arrays:
        array.flags.writeable = False  # every caller shares them
    return Brain(*arrays)


@cache
def _templates() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """T1 intensity and grey matter at 2 mm, and the affine from mm to their indices."""
    (anatomy, affine), (grey, _) = mni_image("t1"), mni_image("gm")
    anatomy, grey = (each[::2, ::2, ::2] / np.float32(255) for each in (anatomy, grey))
    spread = ndimage.gaussian_filter(grey, SPREAD_SD_MM / 2)
    return anatomy, np.clip(spread / 0.6, 0, 1), np.linalg.inv(affine @ np.diag([2, 2, 2, 1]))
