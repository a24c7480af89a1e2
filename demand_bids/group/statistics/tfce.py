"""Threshold-free cluster enhancement (Smith & Nichols 2009), for all flips of a map at once."""

import numpy as np
from scipy import sparse, stats
from scipy.sparse.csgraph import connected_components

from demand_bids.group.statistics.smoothness import Neighbours

# In z. Below the first height a third of the brain would have to be clustered for each flip, and
# that adds no power.
HEIGHTS = np.arange(2, 10, 0.2)
EXTENT_POWER, HEIGHT_POWER = 0.5, 2


class Enhancer:
    """For a test with these degrees of freedom: of the tested regressors, and of the residuals."""

    def __init__(self, neighbours: Neighbours, freedom: tuple[int, int]) -> None:
        p = 2 * stats.norm.sf(HEIGHTS)
        self._thresholds = stats.beta.isf(p, freedom[0] / 2, freedom[1] / 2).astype(np.float32)
        ones, shape = np.ones(neighbours.edges.shape[1], dtype=bool), (neighbours.n_points,) * 2
        self._onward = sparse.csr_array((ones, tuple(neighbours.edges)), shape=shape)

    def enhance(self, explained: np.ndarray) -> np.ndarray:
        """The scores of flip × point shares. Points of opposite sign share no cluster."""
        flat = explained.ravel()
        nodes = np.flatnonzero(np.abs(flat) > self._thresholds[0])
        levels = np.searchsorted(self._thresholds, np.abs(flat[nodes]))
        edges = self._edges(flat, nodes, explained.shape[1])
        scores = np.zeros(flat.shape, dtype=np.float32)
        for level, height in enumerate(HEIGHTS[: levels.max(initial=0)]):
            above = levels > level
            edges = (np.cumsum(above) - 1)[edges[:, above[edges].all(axis=0)]]
            nodes, levels = nodes[above], levels[above]
            graph = sparse.coo_array((np.ones(edges.shape[1]), tuple(edges)), (len(nodes),) * 2)
            clusters = connected_components(graph, directed=False)[1]
            scores[nodes] += (np.bincount(clusters) ** EXTENT_POWER)[
                clusters
            ] * height**HEIGHT_POWER
        return scores.reshape(explained.shape)

    def _edges(self, flat: np.ndarray, nodes: np.ndarray, n_points: int) -> np.ndarray:
        """2 × pair positions in ``nodes``, of neighbours within one flip."""
        points = nodes % n_points
        touching = self._onward[points].tocoo()
        first, second = touching.row, (nodes - points)[touching.row] + touching.col
        joined = flat[second] * np.sign(flat[nodes[first]]) > self._thresholds[0]
        return np.array([first[joined], np.searchsorted(nodes, second[joined])])
