"""Signs of an artefact: at the edge, outside grey matter, following motion, or too fast."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from demand_bids.networks.matching import correlate, unit_rows
from demand_bids.networks.naming import regions

RIM_MM = 4.0
MAX_RIM_SHARE = 0.35
MIN_BRAIN_VOXELS = 2000
MIN_GREY_PROBABILITY = 0.2
# Smoothing spreads an artefact, so neither limit is "most of it". On real data, networks stay
# below twice the rim's own share and below a third outside grey matter.
EDGE_ENRICHMENT = 2.5
OUTSIDE_GREY_LIMIT = 0.4
MOTION_LIMIT = 0.6
# The haemodynamic response is slow; aliased pulse and scanner noise are not.
AUTOCORRELATION_LIMIT = 0.2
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


def autocorrelation(time_courses: np.ndarray) -> np.ndarray:
    """Each time course's correlation with itself one volume later."""
    courses = unit_rows(time_courses.T)
    return np.einsum("kt,kt->k", courses[:, 1:], courses[:, :-1]).astype(np.float64)


class Signs(NamedTuple):
    """The measures of a layer's maps, named as in networks.tsv. NaN raises no flag."""

    edge_share: np.ndarray
    non_grey_share: np.ndarray
    motion_r: np.ndarray
    autocorrelation: np.ndarray

    def flags(self, rim_share: float, n_volumes: int) -> list[str | None]:
        """For each map its signs, joined by commas, or None.

        ``rim_share`` is the share of all points that lie on the rim.
        """
        chance = CHANCE_STANDARD_ERRORS / np.sqrt(n_volumes)
        # With a long repetition time or whitened data, even networks change quickly.
        others_are_slow = np.quantile(self.autocorrelation, 0.75) > 2 * AUTOCORRELATION_LIMIT
        signs = {
            "edge": self.edge_share > EDGE_ENRICHMENT * rim_share,
            "non-grey": self.non_grey_share > OUTSIDE_GREY_LIMIT,
            "motion": self.motion_r > max(MOTION_LIMIT, chance),
            "fast": (self.autocorrelation < AUTOCORRELATION_LIMIT) & others_are_slow,
        }
        return [
            ",".join(sign for sign, raised in signs.items() if raised[row]) or None
            for row in range(len(self.edge_share))
        ]
