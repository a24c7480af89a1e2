"""Threshold-free cluster enhancement (Smith & Nichols 2009), for many flips of a map at once."""

import numpy as np
from scipy import sparse, stats
from scipy.sparse.csgraph import connected_components

from demand_bids.group.statistics.smoothness import Neighbours

# In z. Starting from 2 would double the work, for a little power against wide and faint effects.
HEIGHTS = np.arange(2.3, 10, 0.2)
EXTENT_POWER, HEIGHT_POWER = 0.5, 2


class Enhancer:
    """For a test with these degrees of freedom: of the tested regressors, and of the residuals.

    It takes each point's partial correlation with the tested regressors. Points of opposite sign
    share no cluster.
    """

    def __init__(self, neighbours: Neighbours, freedom: tuple[int, int]) -> None:
        shares = stats.beta.isf(2 * stats.norm.sf(HEIGHTS), freedom[0] / 2, freedom[1] / 2)
        self._thresholds = np.sqrt(shares).astype(np.float32)
        first, second = neighbours.edges[:, np.argsort(neighbours.edges[0], kind="stable")]
        turn = np.arange(len(first)) - np.searchsorted(first, first)
        # How far on each point's later neighbours are numbered; 0 where it has no more.
        self._steps = np.zeros((turn.max() + 1, neighbours.n_points), dtype=np.int32)
        self._steps[turn, first] = second - first

    def scores(self, correlations: np.ndarray) -> np.ndarray:
        """Of one map's points."""
        scores = np.zeros(len(correlations))
        nodes, values = self._enhance(correlations)
        scores[nodes] = values
        return scores

    def largest(self, correlations: np.ndarray) -> np.ndarray:
        """Each flip's highest score, from flip × point values."""
        largest = np.zeros(len(correlations))
        nodes, values = self._enhance(correlations.ravel())
        np.maximum.at(largest, nodes // correlations.shape[1], values)
        return largest

    def _enhance(self, flat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The positions that pass the first height, highest first, and their scores."""
        lowest = self._thresholds[0]
        nodes = np.flatnonzero((flat > lowest) | (flat < -lowest))
        signed = flat[nodes]
        levels = (np.searchsorted(self._thresholds, np.abs(signed)) - 1).astype(np.int8)
        order = np.argsort(-levels, kind="stable")
        numbers = np.empty(len(flat), dtype=np.int32)
        numbers[nodes[order]] = np.arange(len(nodes))
        points, signs, ends = nodes % self._steps.shape[1], np.sign(signed), []
        for steps in self._steps:
            onward = nodes + steps[points]
            joined = np.flatnonzero((flat[onward] * signs > lowest) & (onward > nodes))
            ends.append((numbers[nodes[joined]], numbers[onward[joined]]))
        first, second = map(np.concatenate, zip(*ends, strict=True))
        return nodes[order], _grow(levels[order], first, second)


def _grow(levels: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The scores of nodes of falling ``levels``, where edges join ``first`` and ``second``.

    Going down, each height only joins the clusters so far and the nodes that it adds, so that every
    edge is seen once.
    """
    edge_levels = np.minimum(levels[first], levels[second])
    clusters, merges = np.empty(0, dtype=np.int32), []
    sizes: np.ndarray = np.empty(0)
    for level in range(levels.max(initial=-1), -1, -1):
        n_added = np.count_nonzero(levels >= level) - len(clusters)
        clusters = np.r_[clusters, np.arange(n_added, dtype=np.int32) + len(sizes)]
        sizes, new = np.r_[sizes, np.ones(n_added)], np.flatnonzero(edge_levels == level)
        ends = clusters[first[new]], clusters[second[new]]
        graph = sparse.csr_array((np.ones(len(new)), ends), shape=(len(sizes),) * 2)
        parents = connected_components(graph, directed=False)[1]
        clusters, sizes = parents[clusters], np.bincount(parents, sizes)
        gains = sizes**EXTENT_POWER * HEIGHTS[level] ** HEIGHT_POWER
        merges.append((parents, gains, len(parents) - n_added))
    below, scores = np.zeros(len(sizes)), [np.empty(0)]
    for parents, gains, n_earlier in reversed(merges):
        below, added = np.split((below + gains)[parents], [n_earlier])
        scores.append(added)
    return np.concatenate(scores[::-1])
