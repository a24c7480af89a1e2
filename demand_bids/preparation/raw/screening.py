"""Check a raw run before any work is spent on it, and bring it into one standard form."""

import numpy as np
from nibabel import orientations
from nibabel.affines import voxel_sizes
from scipy import ndimage

from demand_bids.errors import BadDataError, RunExcluded

MIN_VOXELS_PER_AXIS = 8
VOXEL_RANGE_MM = (0.5, 12.0)
MIN_EXTENT_MM = 80
MIN_STEADY_VOLUMES = 2


def check_geometry(shape: tuple[int, ...], affine: np.ndarray) -> None:
    """Refuse a grid that cannot hold a human brain."""
    if len(shape) != 4:
        raise BadDataError(f"a run needs four dimensions, but this image has {len(shape)}")
    if not np.isfinite(affine).all() or np.linalg.matrix_rank(affine[:3, :3]) < 3:
        raise BadDataError("the header's affine is not invertible; convert the run again")
    sizes = voxel_sizes(affine)
    if sizes.min() < VOXEL_RANGE_MM[0] or sizes.max() > VOXEL_RANGE_MM[1]:
        raise RunExcluded(
            f"its voxels measure {' × '.join(f'{size:.3g}' for size in sizes)} mm, which does not "
            "suit a human brain; check the header's units"
        )
    if min(shape[:3]) < MIN_VOXELS_PER_AXIS:
        raise RunExcluded(f"it is only {min(shape[:3])} voxels thick, too thin to register")
    extent = (sizes * shape[:3]).max()
    if extent < MIN_EXTENT_MM:
        raise RunExcluded(
            f"its field of view is {extent:.0f} mm across, too small to hold a brain; "
            "check the header's voxel sizes"
        )


def standard_form(volumes: np.ndarray, affine: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The run as float32 with its axes nearest to RAS, so that storage cannot change a result.

    A writable float32 array in Fortran order is not copied.
    """
    if volumes.dtype.kind not in "biuf":
        raise BadDataError(f"its voxels are {volumes.dtype}, not real numbers; use the magnitude")
    with np.errstate(over="ignore"):
        volumes = np.require(volumes, np.float32, ["F", "W", "E"])
    layout = orientations.io_orientation(affine)
    return (
        orientations.apply_orientation(volumes, layout),
        affine @ orientations.inv_ornt_aff(layout, volumes.shape[:3]),
    )


def mend_missing(volumes: np.ndarray) -> np.ndarray:
    """Replace NaN and infinity in place, and return the voxels (x × y × z) that held any.

    A gap takes its voxel's mean over time, so that it does not flicker into its neighbours. A
    voxel with no value at all takes its neighbours' mean, or zero if most of them have none.
    """
    frames = np.moveaxis(volumes, 3, 0)
    damaged = np.zeros_like(frames[0], dtype=bool)
    for frame in frames:
        missing = ~np.isfinite(frame)
        if missing.all():
            # Left to check_volumes: one lost volume says nothing about any voxel.
            frame[:] = 0
        else:
            damaged |= missing
    if not damaged.any():
        return damaged
    total, count = np.zeros((2, damaged.sum()))
    for frame in frames:
        finite = np.isfinite(frame[damaged])
        total += np.where(finite, frame[damaged], 0)
        count += finite
    level = frames[len(frames) // 2].copy()
    level[damaged] = total / np.maximum(count, 1)
    known = np.ones_like(level)
    known[damaged] = count > 0
    share = ndimage.uniform_filter(known, 3)
    isolated = (known == 0) & (share > 0.5)
    level[isolated] = ndimage.uniform_filter(level, 3)[isolated] / share[isolated]
    means = level[damaged]
    for frame in frames:
        frame[damaged] = np.where(np.isfinite(frame[damaged]), frame[damaged], means)
    return damaged


def check_volumes(volumes: np.ndarray, n_non_steady: int) -> None:
    """Refuse a run with too few steady volumes, or with a blank one among them."""
    n_volumes = volumes.shape[3]
    if n_volumes - n_non_steady < MIN_STEADY_VOLUMES:
        raise RunExcluded(
            f"too few of its {n_volumes} volumes are left after dropping {n_non_steady} "
            "non-steady ones"
        )
    for time in range(n_non_steady, n_volumes):
        if np.ptp(volumes[..., time]) == 0:
            raise BadDataError(
                f"volume {time + 1} of {n_volumes} is blank; remove it or convert the run again"
            )
