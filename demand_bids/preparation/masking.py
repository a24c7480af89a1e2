"""Choosing the points to analyse, and reading their time series."""

import warnings
from pathlib import Path

import nibabel as nib
import numpy as np
from nilearn.image import resample_img
from nilearn.masking import compute_epi_mask

from demand_bids.errors import BadDataError
from demand_bids.preparation.loading import (
    Series,
    affine_in_mm,
    is_oriented,
    load_nifti,
    read_array,
)
from demand_bids.spaces.geometry import Geometry, VolumeGeometry

MAX_MASK_VOXELS = 2**28
MIN_POINTS = 10
# What lies outside an EPI mask is background only if it is this much darker than the inside.
_BACKGROUND_LEVEL = 0.5


def read_mask(path: Path) -> nib.Nifti1Image:
    """A binary image. One with fractions, such as a probability map, is cut at 0.5."""
    image = load_nifti(path)
    shape = image.shape
    if len(shape) < 3 or any(size > 1 for size in shape[3:]) or np.prod(shape) > MAX_MASK_VOXELS:
        raise BadDataError(
            f"{path} has the shape {' × '.join(map(str, shape))}. A mask must be a 3D image of at "
            f"most {MAX_MASK_VOXELS:,} voxels."
        )
    values = np.nan_to_num(read_array(path, image.dataobj).reshape(shape[:3]))
    # Scaling may have left a binary mask at any height.
    top = values.max()
    inside = values > (0.5 if ((values > 0) & (values < top)).any() else 0)
    if not inside.any():
        raise BadDataError(f"The mask {path} is empty. Make it again, or give one with --mask.")
    mask = nib.Nifti1Image(inside.astype(np.uint8), affine_in_mm(image))
    mask.header["sform_code"] = 2 * is_oriented(image)
    return mask


def apply_mask(path: Path, series: Series) -> tuple[Geometry, list[str]]:
    """The mask in a file, aligned to the run in world coordinates; and any warning."""
    image, grid = read_mask(path), series.grid()
    assert isinstance(grid, VolumeGeometry)
    placed = grid.same_grid(VolumeGeometry(np.asarray(image.dataobj), image.affine))
    if not placed and not (is_oriented(image) and series.oriented):
        lacking = series.path if is_oriented(image) else path
        cause = f"{lacking.name} has no orientation (neither qform nor sform)"
        if image.shape != series.shape:
            raise BadDataError(
                f"{cause}, and the mask {path} has another shape than its run, so they cannot be "
                "aligned. Set the orientation, or give a mask on the run's grid."
            )
        warning = f"{cause}, so the mask was taken to lie on the run's grid. Check its outline."
        return grid.with_mask(np.asarray(image.dataobj)), [warning]
    if not placed:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                image = resample_img(image, grid.affine, grid.mask.shape, interpolation="nearest")
            except ValueError:
                image = nib.Nifti1Image(np.zeros(grid.mask.shape, np.uint8), grid.affine)
    geometry = grid.with_mask(np.asarray(image.dataobj))
    if not geometry.n_points:
        raise BadDataError(
            f"The mask {path} is empty where the run lies. Give a mask in the run's space."
        )
    return geometry, []


def compute_mask(series: Series) -> Geometry:
    """The brain of a volume that came without a mask.

    Where the image has no dark background, as after skull stripping or demeaning, it is every
    voxel that holds anything.
    """
    grid = series.grid()
    assert isinstance(grid, VolumeGeometry)
    total = np.zeros(series.n_cells)
    filled, negative = np.zeros((2, series.n_cells), dtype=bool)
    for chunk in series.chunks():
        finite = np.nan_to_num(chunk, nan=0, posinf=0, neginf=0)
        total += finite.sum(axis=0, dtype=np.float64)
        filled |= finite.any(axis=0)
        negative |= (finite < 0).any(axis=0)
    mean, filled = (values.reshape(series.shape, order="F") for values in (total, filled))
    if negative.sum() > 0.9 * filled.sum() or not filled.any():
        return grid.with_mask(filled)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        head = compute_epi_mask(nib.Nifti1Image(mean, grid.affine))
    brain = np.asarray(head.dataobj).astype(bool) & filled
    outside = filled & ~brain
    if not (brain.any() and outside.any()):
        return grid.with_mask(filled)
    has_background = np.median(mean[outside]) < _BACKGROUND_LEVEL * np.median(mean[brain])
    return grid.with_mask(brain if has_background else filled)


def extract(series: Series, geometry: Geometry) -> tuple[np.ndarray, np.ndarray]:
    """The volume × point values, and the mean image on the whole grid."""
    values = np.empty((series.n_volumes, geometry.n_points), dtype=np.float32)
    total = np.zeros(series.n_cells, dtype=np.float32)
    start = 0
    with np.errstate(invalid="ignore", over="ignore"):
        for chunk in series.chunks():
            values[start : start + len(chunk)] = chunk.take(geometry.cells, axis=1)
            total += chunk.sum(axis=0, dtype=np.float32)
            start += len(chunk)
    mean = np.nan_to_num(total / series.n_volumes, nan=0, posinf=0, neginf=0)
    return values, mean.reshape(series.shape, order="F")


def usable_points(values: np.ndarray) -> np.ndarray:
    """Flags the points of volume × point values that are finite throughout and not constant."""
    lowest, highest = values.min(axis=0), values.max(axis=0)
    return np.isfinite(lowest) & np.isfinite(highest) & (lowest < highest)
