"""Find the brain in one BOLD image, from that image alone."""

from dataclasses import dataclass

import numpy as np
from nibabel.affines import voxel_sizes
from scipy import ndimage

from demand_bids.errors import RunExcluded
from demand_bids.preparation.raw.geometry import blur, depth_in_view, sample, transform_points

BIAS_SIGMA_MM = 18.0
BIAS_ROUNDS = 4
# Skull, air and ghosts are darker than this share of the brain tissue near them.
BRAIN_LEVEL = 0.5
# Scalp and optic nerves are too thin to hold a ball of this radius.
OPENING_MM = 7.0
FLOOR_PERCENTILE = 2
# Zeros along more of the brain's surface than this mean that the skull was stripped.
MAX_PADDED_SURFACE = 0.5


@dataclass(frozen=True)
class Brain:
    """A brain on the scanner's grid. Its methods take 3 × ... points in scanner millimetres."""

    image: np.ndarray  # free of bias field, with tissue near one
    mask: np.ndarray
    acquired: np.ndarray  # false in padding, where `image` and `mask` repeat the nearest voxel
    affine: np.ndarray

    def voxels(self, points: np.ndarray) -> np.ndarray:
        return transform_points(np.linalg.inv(self.affine), points)

    def intensity(self, points: np.ndarray) -> np.ndarray:
        return sample(self.image, self.voxels(points))

    def visibility(self, points: np.ndarray) -> np.ndarray:
        """One inside the field of view, fading to zero at its edge."""
        voxels = self.voxels(points)
        depth = depth_in_view(voxels, self.mask.shape)
        if not self.acquired.all():
            depth = np.minimum(depth, 2 * sample(self.acquired, voxels) - 1)
        return np.clip(depth, 0, 1)

    def contains(self, points: np.ndarray) -> np.ndarray:
        """Which points are in the mask and in view."""
        return (sample(self.mask, self.voxels(points)) > 0.5) & (self.visibility(points) > 0)


def extract_brain(image: np.ndarray, affine: np.ndarray, level: float = BRAIN_LEVEL) -> Brain:
    """Estimate the coil's bias field and the brain mask in turn, each from the other."""
    blank = image == 0
    image = image - np.float32(np.percentile(image, FLOOR_PERCENTILE))
    flat = image / np.float32(_bright_level(image))
    for _ in range(BIAS_ROUNDS):
        core = _thick_part(flat > level, affine)
        flat = image / _bias_field(image, core, affine)
    bright = flat > level
    # The opening also shaves gyri and poles; one step outwards gives them back.
    mask = _fill_gaps(ndimage.binary_dilation(_thick_part(bright, affine)) & bright)
    padding = _padding(blank, mask)
    if padding.any():
        nearest = ndimage.distance_transform_edt(
            padding, return_distances=False, return_indices=True
        )
        flat, mask = flat[tuple(nearest)], mask[tuple(nearest)]
    return Brain(flat, mask, ~padding, affine)


def _padding(blank: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """The zeros that reslicing left where the field of view ended, and their half-filled rim."""
    solid = ndimage.binary_erosion(blank, border_value=1)
    padding = ndimage.binary_dilation(ndimage.binary_dilation(solid) & blank)
    surface = ndimage.binary_dilation(mask) & ~mask
    if padding[surface].sum() >= MAX_PADDED_SURFACE * surface.sum():
        return np.zeros_like(blank)
    return padding


def _bright_level(image: np.ndarray) -> float:
    bright = image[image > max(image.mean(), 0)]
    if not bright.size:
        raise RunExcluded("no brain was found: the image is uniform")
    return float(np.median(bright))


def _thick_part(bright: np.ndarray, affine: np.ndarray) -> np.ndarray:
    """The largest piece of `bright` that a ball can roll through."""
    spacing = voxel_sizes(affine)
    reach = (OPENING_MM // spacing).astype(int)
    offsets = np.indices(2 * reach + 1).T - reach
    ball = (np.linalg.norm(offsets * spacing, axis=-1) <= OPENING_MM).T
    # The brain may go on beyond the field of view, so the faces do not erode it.
    centres = ndimage.binary_erosion(_fill_gaps_inside(bright), ball, border_value=1)
    labels, count = ndimage.label(centres)
    if not count:
        raise RunExcluded("no brain was found: the image holds no solid bright object")
    largest = labels == 1 + np.bincount(labels.ravel())[1:].argmax()
    return ndimage.binary_dilation(largest, ball)


def _fill_gaps_inside(mask: np.ndarray) -> np.ndarray:
    """Fill the small enclosed holes that noise and veins leave, but never the skull."""
    neighbours = ndimage.uniform_filter(mask.astype(np.float32), 3, mode="nearest")
    return mask | (neighbours > 0.8)


def _bias_field(image: np.ndarray, mask: np.ndarray, affine: np.ndarray) -> np.ndarray:
    """The local mean of the tissue, which tends to its overall mean far from it."""
    weight = blur(mask.astype(np.float32), affine, BIAS_SIGMA_MM)
    total = blur(image * mask, affine, BIAS_SIGMA_MM)
    return (total + 1e-3 * image[mask].mean()) / (weight + 1e-3)


def _fill_gaps(mask: np.ndarray) -> np.ndarray:
    closed = ndimage.binary_closing(np.pad(mask, 2, mode="edge"))[2:-2, 2:-2, 2:-2]
    return ndimage.binary_fill_holes(closed)
