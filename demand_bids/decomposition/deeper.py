"""The problem of a layer below the first."""

from typing import NamedTuple

import numpy as np

from demand_bids.decomposition.activations import Activation
from demand_bids.decomposition.depth import find_families
from demand_bids.decomposition.descent import solve_maps
from demand_bids.decomposition.objective import Fit, Objective, triangular_factor, unit_columns

# Every member has at least this share, relative to the one that counts most, in its family.
LEAST_SHARE = 0.25


class Level(NamedTuple):
    """A fitted layer, as the next one sees it.

    Attributes:
        courses: time × rank.
        maps: rank × voxel.
        cores: time × rank; like ``courses``, but with less leakage between neighbours.
    """

    courses: np.ndarray
    maps: np.ndarray
    cores: np.ndarray


class DeeperProblem:
    """Factorise what the layer above explains, with one map for each family of its networks.

    The work is done inside the span of the courses above, so it costs only rank × voxels.
    """

    def __init__(self, above: Level, rank: int, penalty: float, activation: Activation) -> None:
        self._above = above
        self._triangle = triangular_factor(above.courses)
        cores = unit_columns(above.cores)
        labels = find_families(cores.T @ cores, rank)
        self._cores = cores @ np.eye(rank, dtype=np.float32)[labels]
        families = [unit_columns(self._triangle)[:, labels == k] for k in range(rank)]
        cones = [own + LEAST_SHARE * own.sum(axis=1, keepdims=True) for own in families]
        self.objective = Objective(self._triangle @ above.maps, penalty, activation, cones)
        means = unit_columns(np.column_stack([own.sum(axis=1) for own in families]))
        self.start = Fit(means, solve_maps(self.objective, means, sweeps=1))

    def weights(self, fit: Fit) -> np.ndarray:
        """X_k: rank above × rank."""
        return np.linalg.lstsq(self._triangle, fit.courses, rcond=1e-4)[0]

    def level(self, fit: Fit) -> Level:
        return Level(self._above.courses @ self.weights(fit), fit.maps, self._cores)
