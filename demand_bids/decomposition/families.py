"""Sorting networks into families by their time courses, and how often the same families recur."""

import numpy as np
from scipy.cluster import hierarchy
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import squareform

from demand_bids.decomposition.objective import unit_columns

# The share of pairs that count as close, times the number of families. More would leave some
# families a single odd network, whose parent's map then recurs less well.
CLOSE_PAIRS = 0.8
DRAWS = 50
# The variance of a row's weight in a draw. The usual bootstrap has 1, and asks whether the truth
# has this link. Another run strays from the truth as well.
DRAW_VARIANCE = 2.0


def correlations_of(courses: np.ndarray) -> np.ndarray:
    """Rank × rank, in float64, of centred row × rank courses."""
    unit = unit_columns(courses.astype(np.float64))
    return unit.T @ unit


def find_families(correlations: np.ndarray, size: int) -> np.ndarray:
    """Labels from 0 to ``size`` − 1, each in use, for networks with these correlations.

    Ward's clusters are the start. Networks then move, one at a time, while that keeps the closest
    pairs together and the others apart. Ward's clusters alone, and k-means, recur less well.
    """
    count = len(correlations)
    labels = rows = np.arange(count)
    if size >= count:
        return labels
    pairs = squareform(_likeness(correlations), checks=False)
    merges = hierarchy.linkage(np.sqrt(np.maximum(1 - pairs, 0)), "ward")[: count - size]
    for step, (one, other, *_) in enumerate(merges):
        labels = np.where((labels == one) | (labels == other), count + step, labels)
    labels = np.unique(labels, return_inverse=True)[1]
    bonds = squareform(pairs - np.quantile(pairs, 1 - CLOSE_PAIRS / size))
    while True:
        pulls = bonds @ np.eye(size)[labels]
        gains = (pulls - pulls[rows, labels, None]) * (np.bincount(labels)[labels, None] > 1)
        if not gains.max() > 1e-9:
            return labels
        network, family = divmod(int(gains.argmax()), size)
        labels[network] = family


def _likeness(correlations: np.ndarray) -> np.ndarray:
    """How alike two networks relate to all networks, once what all share is taken out.

    A whole row of correlations is steadier than the one between the two.
    """
    centred = correlations - correlations.mean(axis=0)
    centred -= centred.mean(axis=1, keepdims=True)
    spreads = np.sqrt(np.maximum(centred.diagonal(), 1e-12))
    profiles = centred / np.outer(spreads, spreads)
    return correlations_of(profiles - profiles.mean(axis=0))


def affinities(correlations: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Network × family: the mean correlation with the family's other members."""
    members = np.eye(labels.max() + 1)[labels]
    others = members.sum(axis=0) - members
    return (correlations @ members - members * np.diag(correlations)[:, None]) / others.clip(1)


def separation(correlations: np.ndarray, labels: np.ndarray) -> float:
    """The mean silhouette (Rousseeuw 1987), with one minus the correlation as the distance."""
    distances = 1 - affinities(correlations, labels)
    rows = np.arange(len(labels))
    own = distances[rows, labels]
    distances[rows, labels] = np.inf
    other = distances.min(axis=1)
    widths = (other - own) / np.maximum(np.maximum(own, other), 1e-9)
    return float(np.mean(widths * (np.bincount(labels)[labels] > 1)))


def match_families(labels: np.ndarray, like: np.ndarray, size: int) -> np.ndarray:
    """For each of ``size`` families, the number under which it agrees best with ``like``."""
    counts = np.zeros((size, size))
    np.add.at(counts, (labels, like), 1)
    return np.asarray(linear_sum_assignment(counts, maximize=True)[1])


def measure_support(
    cosines: np.ndarray, labels: np.ndarray, size: int, rng: np.random.Generator
) -> np.ndarray:
    """For networks with given maps, the share of resampled runs in which each keeps its family.

    ``cosines`` is row × network, with independent rows: see ``Runs.to_cosines``.
    """
    kept = np.zeros(len(labels))
    for weights in rng.gamma(1 / DRAW_VARIANCE, size=(DRAWS, len(cosines), 1)):
        drawn = find_families(correlations_of(cosines * np.sqrt(weights)), size)
        kept += match_families(drawn, labels, size)[drawn] == labels
    return kept / DRAWS
