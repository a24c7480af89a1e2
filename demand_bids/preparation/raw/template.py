"""The tissue maps of nilearn's MNI template, on the output grid."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from demand_bids.preparation.raw.geometry import transform_points
from demand_bids.spaces.bundled import mni_image
from demand_bids.spaces.raw_grid import GRID_ORIGIN, GRID_SHAPE, VOXEL_MM

# The default of nilearn's load_mni152_brain_mask, as a share of the brightest voxel.
BRAIN_THRESHOLD = 0.2


@dataclass(frozen=True)
class Template:
    """The share of each voxel that each tissue fills, x × y × z."""

    grey: np.ndarray
    white: np.ndarray
    fluid: np.ndarray
    brain: np.ndarray


@cache
def load_template() -> Template:
    """Read the 1 mm maps and average them into the grid's voxels."""
    inside = _read_blocks("t1") > BRAIN_THRESHOLD
    grey, white = (_average_blocks(_read_blocks(tissue) * inside) for tissue in ("gm", "wm"))
    brain = _average_blocks(inside)
    return Template(grey, white, np.clip(brain - grey - white, 0, 1), brain > 0.5)


def _read_blocks(name: str) -> np.ndarray:
    """The 1 mm voxels that make up the grid, scaled to a maximum of one."""
    values, affine = mni_image(name)
    values = np.pad(values, 1, mode="edge")
    # The padding moves each index up by one, which makes a block's centre its first index.
    first = transform_points(np.linalg.inv(affine), np.array(GRID_ORIGIN)).round()
    window = tuple(
        slice(int(start), int(start) + VOXEL_MM * size)
        for start, size in zip(first, GRID_SHAPE, strict=True)
    )
    return values[window] / np.float32(values.max())


def _average_blocks(values: np.ndarray) -> np.ndarray:
    total = np.zeros(GRID_SHAPE)
    for i, j, k in np.ndindex(VOXEL_MM, VOXEL_MM, VOXEL_MM):
        total += values[i::VOXEL_MM, j::VOXEL_MM, k::VOXEL_MM]
    return total / VOXEL_MM**3
