"""Signs of an artefact: a map hugs the edge of the brain, avoids grey matter or follows motion."""

import numpy as np
from scipy import ndimage

from demand_bids.analysis.matching import correlate
from demand_bids.analysis.naming import regions

RIM_MM = 4.0
MAX_RIM_SHARE = 0.35
MIN_BRAIN_VOXELS = 2000
MIN_GREY_PROBABILITY = 0.2
EDGE_LIMIT = 0.6
OUTSIDE_GREY_LIMIT = 0.6
MOTION_LIMIT = 0.6
# In a short run, chance alone correlates a time course with one of a dozen regressors.
CHANCE_STANDARD_ERRORS = 4.5


def outer_rim(mask: np.ndarray, voxel_mm: np.ndarray) -> np.ndarray:
    """The voxels of a 3-D mask within ``RIM_MM`` of its outside, and at least the outermost ones.

    Where the field of view cuts the brain there is no rim.
    """
    solid = ndimage.binary_fill_holes(mask)
    reach = np.maximum(1, np.floor(RIM_MM / voxel_mm + 1e-3)).astype(int)
    offsets = np.ogrid[tuple(slice(-steps, steps + 1) for steps in reach)]
    ball = sum((offset / steps) ** 2 for offset, steps in zip(offsets, reach, strict=True)) <= 1
    return mask & ~ndimage.binary_erosion(solid, ball, border_value=1)


def is_telling(rim: np.ndarray) -> bool:
    """Whether lying on the points flagged as rim means anything.

    It does not in an image of parcels, nor where much of the mask is rim, as in a grey-matter mask.
    """
    return len(rim) >= MIN_BRAIN_VOXELS and bool(rim.mean() <= MAX_RIM_SHARE)


def weight_within(maps: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The share of each upright map's weight, over its region, that lies on the flagged points."""
    weights = maps * regions(maps)
    totals = weights.sum(axis=1)
    inside = weights @ points.astype(weights.dtype)
    return np.divide(inside, totals, out=np.full(len(maps), np.nan), where=totals > 0)


def motion_correlation(time_courses: np.ndarray, motion: np.ndarray) -> np.ndarray:
    """Each time course's largest |r| with a column of time × k ``motion`` or with its change."""
    known = np.nan_to_num(motion[:, np.isfinite(motion).any(axis=0)])
    if not known.size:
        return np.full(time_courses.shape[1], np.nan)
    regressors = np.hstack([known, np.diff(known, axis=0, prepend=known[:1])])
    return np.abs(correlate(time_courses.T, regressors.T)).max(axis=1)


def flag_artefacts(
    edge: np.ndarray, outside_grey: np.ndarray, motion: np.ndarray, n_volumes: int
) -> list[str | None]:
    """For each map its signs, joined by commas, or None. A NaN measure raises no flag."""
    signs = {
        "edge": edge > EDGE_LIMIT,
        "non-grey": outside_grey > OUTSIDE_GREY_LIMIT,
        "motion": motion > max(MOTION_LIMIT, CHANCE_STANDARD_ERRORS / np.sqrt(n_volumes)),
    }
    return [
        ",".join(sign for sign, raised in signs.items() if raised[row]) or None
        for row in range(len(edge))
    ]
