"""Carry volumes through motion and registration."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy import ndimage

from demand_bids.preparation.raw.geometry import depth_in_view, transform_points

MEAN_VOLUMES = 20
# A brief jerk must not cost the whole run its outer slices.
IN_VIEW_SHARE = 0.9
# A quadratic spline blurs far less than trilinear interpolation, at half the cost of a cubic.
SPLINE_ORDER = 2


def aligned_mean(volumes: np.ndarray, affine: np.ndarray, motion: np.ndarray) -> np.ndarray:
    """The mean of evenly spaced volumes after motion correction, on the scanner's grid."""
    times = np.unique(np.linspace(0, volumes.shape[3] - 1, MEAN_VOLUMES).astype(int))
    total = np.zeros(volumes.shape[:3], dtype=np.float32)
    for time in times:
        matrix = np.linalg.inv(affine) @ motion[time] @ affine
        total += ndimage.affine_transform(volumes[..., time], matrix, order=1, mode="nearest")
    return total / len(times)


def in_view(points: np.ndarray, to_voxels: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Which of 3 × n points nearly every volume saw. `to_voxels` is time × 4 × 4."""
    seen = np.zeros(points.shape[1], dtype=int)
    for matrix in to_voxels:
        seen += depth_in_view(transform_points(matrix, points), shape) >= 0
    return seen >= IN_VIEW_SHARE * len(to_voxels)


def resample_run(
    volumes: np.ndarray, to_voxels: np.ndarray, points: np.ndarray, region: np.ndarray, threads: int
) -> np.ndarray:
    """Interpolate each volume once, at the `region` of a grid of points (3 × x × y × z, mm).

    The result is x × y × z × time in Fortran order, and zero outside the region.
    """
    resampled = np.zeros((*region.shape, volumes.shape[3]), dtype=np.float32, order="F")
    wanted = points[:, region]
    last_voxel = np.array(volumes.shape[:3])[:, None] - 1

    def resample(time: int) -> None:
        voxels = np.clip(transform_points(to_voxels[time], wanted), 0, last_voxel)
        resampled[..., time][region] = ndimage.map_coordinates(
            volumes[..., time], voxels, order=SPLINE_ORDER, mode="mirror"
        )

    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(resample, range(volumes.shape[3])))
    return resampled
