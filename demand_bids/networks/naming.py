"""Naming a map after the template in whose territory its core lies, and scoring the match."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from demand_bids.networks.matching import correlate, unit_rows
from demand_bids.networks.templates import Templates

# A map's region is where it passes this share of its peak.
REGION_LEVEL = 0.3
PEAK_SHARE = 0.001
# Both were set on the judges in benchmarks/naming.py. Either gives MIN_CONFIDENCE at its limit.
MIN_FIT, MIN_MARGIN = 0.35, 0.2
MIN_CONFIDENCE = 0.5
# Results that record no MinConfidence were named by correlation alone, from this r.
MIN_CORRELATION = 0.25
ROBUST_QUANTILE = 0.95


class Scores(NamedTuple):
    """Each map against one template, named as in networks.tsv."""

    r: np.ndarray
    dice: np.ndarray
    hausdorff_mm: np.ndarray
    hausdorff95_mm: np.ndarray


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


def cores(maps: np.ndarray) -> np.ndarray:
    """How far each upright map rises above its region's level, summing to 1; 0 if it is empty."""
    excess = np.maximum(maps - REGION_LEVEL * peaks(maps).astype(np.float32)[:, None], 0)
    totals = excess.sum(axis=1, keepdims=True)
    return np.divide(excess, totals, out=excess, where=totals > 0)


def nearest_templates(maps: np.ndarray, templates: Templates) -> tuple[np.ndarray, np.ndarray]:
    """For each upright map, the row of its nearest template, and the confidence in that name."""
    core, territories = cores(maps), templates.territories
    shapes = correlate(core, territories.whole)
    for system, piece in zip(territories.owner, correlate(core, territories.pieces).T, strict=True):
        shapes[:, system] = np.maximum(shapes[:, system], piece)
    # Correlation alone favours small territories, and the share of the core large ones.
    fits = np.cbrt(np.maximum(shapes, 0) ** 2 * (core @ territories.whole.T))
    for pair in np.array(territories.akin):
        fits[np.arange(len(maps)), pair[fits[:, pair].argmin(axis=1)]] = 0
    rival, best = np.sort(np.pad(fits, ((0, 0), (1, 0))), axis=1)[:, -2:].T
    margin = np.divide(best - rival, best, out=np.zeros(len(maps)), where=best > 0)
    confidence = np.minimum(MIN_CONFIDENCE * np.minimum(best / MIN_FIT, margin / MIN_MARGIN), 1)
    eligible = fits[:, territories.system] == best[:, None]
    # A template that lies outside the mask correlates at 0, which may be the largest value.
    eligible &= templates.maps.any(axis=1)
    nearest = np.where(eligible, correlate(core, templates.maps), -2).argmax(axis=1)
    # A core can lie on one piece of a network while the whole map is twice as like another.
    whole = np.maximum(correlate(maps, templates.maps), 1e-6)
    return nearest, np.minimum(confidence, whole[np.arange(len(maps)), nearest] / whole.max(axis=1))


def score_pairs(maps: np.ndarray, templates: np.ndarray, coordinates: np.ndarray | None) -> Scores:
    """Each upright map against the template in the same row.

    Distances use the points whose ``coordinates`` (point × 3, mm) are known, and are NaN without.
    """
    r = np.einsum("kv,kv->k", unit_rows(maps), unit_rows(templates)).clip(-1, 1).astype(float)
    own, theirs = regions(maps), regions(templates)
    sizes = own.sum(axis=1) + theirs.sum(axis=1)
    dice = 2 * (own & theirs).sum(axis=1) / np.maximum(sizes, 1)
    distances = np.full((len(maps), 2), np.nan)
    if coordinates is not None:
        known = np.isfinite(coordinates[:, 0])
        for row, (first, second) in enumerate(zip(own & known, theirs & known, strict=True)):
            distances[row] = hausdorff(first, second, coordinates)
    return Scores(r, dice, *distances.T)


def hausdorff(
    first: np.ndarray, second: np.ndarray, coordinates: np.ndarray
) -> tuple[float, float]:
    """The distance from the other region within which all of either lies, and 95% of either.

    NaN if a region is empty.
    """
    if not first.any() or not second.any():
        return np.nan, np.nan
    both_ways = []
    for source, target in ((first, second), (second, first)):
        tree = KDTree(coordinates[target], leafsize=32, compact_nodes=False, balanced_tree=False)
        outside = tree.query(coordinates[source & ~target])[0]
        distances = np.concatenate([outside, np.zeros(np.count_nonzero(source & target))])
        both_ways.append(np.quantile(distances, [1, ROBUST_QUANTILE]))
    farthest, robust = np.max(both_ways, axis=0)
    return float(farthest), float(robust)
