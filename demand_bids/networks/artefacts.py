"""Signs of an artefact: at the edge, outside grey matter, speckled, following motion, or fast."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from nibabel.affines import voxel_sizes
from scipy import ndimage, sparse

from demand_bids.networks.matching import correlate, unit_rows
from demand_bids.networks.naming import cores, regions, upright
from demand_bids.spaces.bundled import sample_mni
from demand_bids.spaces.geometry import Geometry, VolumeGeometry

FLAGS = ("edge", "non-grey", "speckled", "motion", "fast")
RIM_MM = 4.0
MAX_RIM_SHARE = 0.35
MIN_BRAIN_VOXELS = 2000
MIN_GREY_PROBABILITY = 0.2
# Smoothing spreads an artefact, so neither limit is "most of it". On real data, networks stay
# below twice the rim's own share, and reach 0.4 outside grey matter.
EDGE_ENRICHMENT = 2.5
OUTSIDE_GREY_LIMIT, GREY_LAYER = 0.45, 0.3
SMOOTHNESS_LIMIT, SMOOTH_LAYER = 0.65, 0.8
MOTION_LIMIT = 0.6
# The haemodynamic response is slow; aliased pulse and scanner noise are not.
AUTOCORRELATION_LIMIT, SLOW_LAYER = 0.1, 0.4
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


def smoothness(maps: np.ndarray, neighbours: sparse.csr_array) -> np.ndarray:
    """How high each upright map's core stands at its points' neighbours, relative to itself."""
    core = cores(maps)
    around = (neighbours @ core.T).T / np.maximum(neighbours.sum(axis=1), 1)
    own = np.einsum("kv,kv->k", core, core)
    shared = np.einsum("kv,kv->k", core, around)
    return np.divide(shared, own, out=np.full(len(maps), np.nan), where=own > 0)


def _follows(n_volumes: int, runs: Sequence[int]) -> np.ndarray:
    """For each volume but the first, whether the one before it is of the same run."""
    return ~np.isin(np.arange(1, n_volumes), np.cumsum(runs))


def motion_correlation(
    time_courses: np.ndarray, motion: np.ndarray, runs: Sequence[int] = ()
) -> np.ndarray:
    """Each time course's largest |r| with a column of time × k ``motion`` or with its change."""
    known = np.nan_to_num(motion[:, np.isfinite(motion).any(axis=0)])
    if not known.size:
        return np.full(time_courses.shape[1], np.nan)
    changes = np.diff(known, axis=0, prepend=known[:1])
    changes[1:] *= _follows(len(known), runs)[:, None]
    return np.abs(correlate(time_courses.T, np.hstack([known, changes]).T)).max(axis=1)


def autocorrelation(time_courses: np.ndarray, runs: Sequence[int] = ()) -> np.ndarray:
    """Each time course's correlation with itself one volume later."""
    courses = unit_rows(time_courses.T)
    products = courses[:, 1:] * courses[:, :-1]
    return products[:, _follows(len(time_courses), runs)].sum(axis=1, dtype=np.float64)


class Signs(NamedTuple):
    """The measures of a layer's maps, named as in networks.tsv. NaN raises no flag."""

    edge_share: np.ndarray
    non_grey_share: np.ndarray
    smoothness: np.ndarray
    motion_r: np.ndarray
    autocorrelation: np.ndarray

    def flags(
        self, rim_share: float, n_volumes: int, left_out: np.ndarray | None = None
    ) -> list[str | None]:
        """For each map its signs, joined by commas, or None.

        ``rim_share`` is the share of all points that lie on the rim. The rest of a fit can move
        a map that it ``left_out`` back over a limit; such a map keeps the sign that is nearest.
        """
        chance = CHANCE_STANDARD_ERRORS / np.sqrt(n_volumes)
        # Without smoothing even networks are speckled, and with a long repetition time, fast.
        speckled, fast = (
            np.where(np.quantile(np.nan_to_num(values), 0.75) > usual, limit - values, np.nan)
            for values, limit, usual in (
                (self.smoothness, SMOOTHNESS_LIMIT, SMOOTH_LAYER),
                (self.autocorrelation, AUTOCORRELATION_LIMIT, SLOW_LAYER),
            )
        )
        edge = self.edge_share - EDGE_ENRICHMENT * rim_share
        non_grey = self.non_grey_share - OUTSIDE_GREY_LIMIT
        # Where no map lies in its grey matter, the template does not fit this brain.
        if self.non_grey_share.min() > GREY_LAYER:
            non_grey[:] = np.nan
        motion = self.motion_r - max(MOTION_LIMIT, chance)
        excess = np.column_stack([edge, non_grey, speckled, motion, fast])
        excess[np.isnan(excess)] = -np.inf
        raised = excess > 0
        if left_out is not None:
            raised[left_out, excess[left_out].argmax(axis=1)] = True
        return [",".join(np.array(FLAGS)[row]) or None for row in raised]


@dataclass(frozen=True, eq=False)
class Screen:
    """What the maps of one fit are checked against. Call it as the estimators' ``leave_out``.

    ``motion`` is kept volumes × k, with no columns where motion is unknown, and None where the
    rows are not time, as in a group's model. ``runs`` counts the rows of runs that were joined.
    """

    geometry: Geometry
    space: str | None
    motion: np.ndarray | None = None
    runs: Sequence[int] = ()

    def __call__(self, maps: np.ndarray, time_courses: np.ndarray) -> np.ndarray:
        _, flags = self.check(upright(maps), time_courses)
        return np.array([flag is not None for flag in flags], dtype=bool)

    def check(
        self, maps: np.ndarray, time_courses: np.ndarray, left_out: np.ndarray | None = None
    ) -> tuple[Signs, list[str | None]]:
        """The measures and flags of a layer's upright maps."""
        rim, non_grey, neighbours = _anatomy(self.geometry, self.space)
        unknown, motion = np.full(len(maps), np.nan), self.motion
        signs = Signs(
            unknown if rim is None else weight_within(maps, rim),
            unknown if non_grey is None else weight_within(maps, non_grey),
            unknown if neighbours is None else smoothness(maps, neighbours),
            unknown if motion is None else motion_correlation(time_courses, motion, self.runs),
            unknown if motion is None else autocorrelation(time_courses, self.runs),
        )
        rim_share = np.nan if rim is None else float(rim.mean())
        return signs, signs.flags(rim_share, len(time_courses), left_out)


@lru_cache(maxsize=1)
def _anatomy(
    geometry: Geometry, space: str | None
) -> tuple[np.ndarray | None, np.ndarray | None, sparse.csr_array | None]:
    """A volume's rim, its voxels outside grey matter, and their neighbours; None where unknown."""
    if not isinstance(geometry, VolumeGeometry):
        return None, None, None
    rim = geometry.extract(outer_rim(geometry.mask, voxel_sizes(geometry.affine)))
    non_grey = None
    if geometry.is_standard(space):
        non_grey = sample_mni("gm", geometry.coordinates()) < MIN_GREY_PROBABILITY
    neighbours = geometry.neighbours() if len(rim) >= MIN_BRAIN_VOXELS else None
    return (rim if is_telling(rim) else None), non_grey, neighbours
