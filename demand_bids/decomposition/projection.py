"""The fitted time courses, as a rule that gives each layer's maps at any voxel."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from demand_bids.decomposition.activations import Activation
from demand_bids.decomposition.descent import solve_maps
from demand_bids.decomposition.objective import Objective, column_lengths, unit_columns
from demand_bids.decomposition.reduction import Reduction
from demand_bids.decomposition.sparsity import Relaxation


@dataclass(frozen=True)
class Projection:
    """One layer's convex problem. Its input is time series, or else the maps of the layer above.

    Attributes:
        weights: X_k, so that the input is close to ``weights @ maps``.
        reader: takes the input to the dimensions in which the error is measured.
        gains: a factor for each map, which undoes the shrinkage of its penalties.
    """

    weights: np.ndarray
    reader: np.ndarray
    penalty: float
    ridge: float
    activation: Activation
    gains: np.ndarray

    def maps(self, values: np.ndarray) -> np.ndarray:
        """Rank × voxel maps for an input in units of each voxel's noise."""
        objective = Objective(self.reader @ values, self.penalty, self.activation)
        courses = self.reader @ self.weights
        maps = solve_maps(objective, unit_columns(courses), ridge=self.ridge)
        maps *= (self.gains / column_lengths(courses))[:, None]
        return maps


def project_layers(
    reduction: Reduction,
    objectives: Sequence[Objective],
    weights: Sequence[np.ndarray],
    relaxation: Relaxation,
) -> list[Projection]:
    """A projection for each layer, from its objective and its X; X_1 is dimension × rank."""
    projections: list[Projection] = []
    values = reduction.sample[:, :: GAIN_STRIDE if reduction.sample.shape[1] > 8000 else 1]
    courses = reduction.decoder @ weights[0]
    unit = np.median(column_lengths(courses))
    for objective, weight in zip(objectives, weights, strict=True):
        penalty, gains = objective.penalty, np.ones(weight.shape[1], dtype=np.float32)
        if projections:
            metric = np.linalg.qr(courses / unit, mode="r")
            layer = Projection(weight, metric, penalty, 0.0, objective.activation, gains)
            courses = courses @ weight
        else:
            share, ridge = relaxation
            reader = reduction.encoder
            layer = Projection(courses, reader, share * penalty, ridge, objective.activation, gains)
            metric = np.eye(len(courses), dtype=np.float32)
        maps = layer.maps(values)
        gains = _best_gains(metric @ layer.weights, maps, metric @ values)
        projections.append(replace(layer, gains=gains))
        values = gains[:, None] * maps
    return projections


GAIN_STRIDE = 3


def _best_gains(courses: np.ndarray, maps: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The factors, of 1 or more, by which the maps fit dimension × voxel data best."""
    products = ((courses.T @ courses) * (maps @ maps.T)).astype(np.float64)
    wanted = np.einsum("dk,dk->k", courses, target @ maps.T) - products.sum(axis=1)
    jitter = 1e-4 * (products.diagonal() + 1e-4 * products.max() + 1e-12)
    root = np.linalg.cholesky(products + np.diag(jitter))
    extra = optimize.nnls(root.T, np.linalg.solve(root, wanted))[0]
    return (1 + extra).astype(np.float32)
