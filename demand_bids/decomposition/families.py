"""Sorting networks into families by their time courses, and how often the same families recur."""

import numpy as np
from scipy.cluster import hierarchy
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import squareform

from demand_bids.decomposition.objective import unit_columns

DRAWS = 50
# The variance of a row's weight in a draw. The usual bootstrap has 1, and asks whether the truth
# has this link. Another run strays from the truth as well, and finds other maps.
DRAW_VARIANCE = 2.0


def correlations_of(courses: np.ndarray) -> np.ndarray:
    """Rank × rank, in float64, of centred row × rank courses."""
    unit = unit_columns(courses.astype(np.float64))
    return unit.T @ unit


def find_families(correlations: np.ndarray, size: int) -> np.ndarray:
    """Labels from 0 to ``size`` − 1: Ward's clusters, then each network moved to its best one."""
    labels = np.arange(len(correlations))
    if size >= len(labels):
        return labels
    distances = np.sqrt(np.maximum(1 - squareform(correlations, checks=False), 0))
    merges = hierarchy.linkage(distances, "ward")[: len(labels) - size]
    clusters = {network: [network] for network in range(len(labels))}
    for number, (one, other, *_) in enumerate(merges.tolist(), len(labels)):
        clusters[number] = clusters.pop(one) + clusters.pop(other)
    for label, members in enumerate(clusters.values()):
        labels[members] = label
    for _ in range(len(labels)):
        closeness = affinities(correlations, labels)
        gains = closeness.max(axis=1) - closeness[np.arange(len(labels)), labels]
        gains[np.bincount(labels)[labels] == 1] = 0
        if gains.max() <= 0:
            break
        labels[gains.argmax()] = closeness[gains.argmax()].argmax()
    return labels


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
    """For each network, the share of resampled runs in which it joins the same family.

    ``cosines`` is row × network, with independent rows: see ``Runs.to_cosines``.
    """
    kept = np.zeros(len(labels))
    for weights in rng.gamma(1 / DRAW_VARIANCE, size=(DRAWS, len(cosines), 1)):
        drawn = find_families(correlations_of(cosines * np.sqrt(weights)), size)
        kept += match_families(drawn, labels, size)[drawn] == labels
    return kept / DRAWS
