"""Scoring maps against templates: correlation, overlap and distance."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import directed_hausdorff

from demand_bids.networks.matching import correlate

MIN_CORRELATION = 0.25
# A map's region is where it passes this share of its peak.
REGION_LEVEL = 0.3
PEAK_SHARE = 0.001


class Matches(NamedTuple):
    """Each map against its nearest template. ``correlations`` is map × template."""

    correlations: np.ndarray
    nearest: np.ndarray
    r: np.ndarray
    dice: np.ndarray
    hausdorff_mm: np.ndarray

    @property
    def template(self) -> np.ndarray:
        """The nearest template, or -1 where it is too far to lend its name."""
        return np.where(self.r >= MIN_CORRELATION, self.nearest, -1)


def upright(maps: np.ndarray) -> np.ndarray:
    """Map × point values with the heavier tail positive: a signed map's sign is arbitrary."""
    if maps.min(initial=0) >= 0:
        return maps
    tails = np.einsum("kv,kv,kv->k", maps, maps, maps)
    return maps * np.where(tails < 0, -1, 1).astype(maps.dtype)[:, None]


def peaks(maps: np.ndarray) -> np.ndarray:
    """Each map's mean over its highest thousandth of the points, which one spike cannot set."""
    count = max(1, round(PEAK_SHARE * maps.shape[1]))
    heights = np.zeros(len(maps))
    for position, row in enumerate(maps):
        # np.partition is very slow on the many equal zeros of a sparse map.
        high = row[row > max(row.max() / 4, 0)]
        heights[position] = np.sort(high if len(high) >= count else row[row > 0])[-count:].sum()
    return heights / count


def regions(maps: np.ndarray) -> np.ndarray:
    """Map × point, true where a map is strong."""
    return maps > REGION_LEVEL * peaks(maps).astype(np.float32)[:, None]


def match_templates(
    maps: np.ndarray, templates: np.ndarray, coordinates: np.ndarray | None
) -> Matches:
    """Score upright map × point values against template × point ones.

    Without point × 3 ``coordinates`` in mm, distances are NaN.
    """
    correlations = correlate(maps, templates)
    # A template that lies outside the mask correlates at 0, which may be the largest value.
    nearest = np.where(templates.any(axis=1), correlations, -2).argmax(axis=1)
    own, theirs = regions(maps), regions(templates)[nearest]
    sizes = own.sum(axis=1) + theirs.sum(axis=1)
    dice = 2 * (own & theirs).sum(axis=1) / np.maximum(sizes, 1)
    distances = np.full(len(maps), np.nan)
    if coordinates is not None:
        distances[:] = [
            hausdorff(first, second, coordinates) for first, second in zip(own, theirs, strict=True)
        ]
    r = correlations[np.arange(len(maps)), nearest]
    return Matches(correlations, nearest, r, dice, distances)


def hausdorff(first: np.ndarray, second: np.ndarray, coordinates: np.ndarray) -> float:
    """The farthest that a point of either region lies from the other; NaN if one is empty."""
    if not first.any() or not second.any():
        return np.nan
    farthest = 0.0
    for source, target in ((first, second), (second, first)):
        outside, goal = (coordinates.compress(each, axis=0) for each in (source & ~target, target))
        if len(outside):
            farthest = max(farthest, directed_hausdorff(outside, goal)[0])
    return farthest
