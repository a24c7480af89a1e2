"""The fitted time courses, as a rule that gives each layer's maps at any voxel."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from demand_bids.decomposition.activations import Activation
from demand_bids.decomposition.descent import solve_maps
from demand_bids.decomposition.objective import Objective, column_lengths, unit_columns
from demand_bids.decomposition.reduction import Reduction, spread_evenly
from demand_bids.decomposition.relaxation import choose_penalties

TRIAL_VOXELS = 4000


@dataclass(frozen=True)
class Projection:
    """One layer's convex problem. Its input is time series, or else the maps of the layer above.

    Attributes:
        weights: X_k, so that the input is close to ``weights @ maps``.
        penalty: μ, in units of the input.
        ridge: the factor on half the maps' squared length.
        metric: below layer 1, the triangular factor of the courses above.
        gains: a factor for each map, which undoes the shrinkage of its penalties.
    """

    weights: np.ndarray
    activation: Activation
    penalty: float
    ridge: float = 0.0
    metric: np.ndarray | None = None
    gains: np.ndarray | float = 1.0

    def maps(self, values: np.ndarray) -> np.ndarray:
        """Rank × voxel maps for an input that is divided by each voxel's noise."""
        objective = Objective(self._measure(values), self.penalty, self.activation)
        courses = self._measure(self.weights)
        maps = solve_maps(objective, unit_columns(courses), ridge=self.ridge)
        maps *= (self.gains / np.maximum(column_lengths(courses), 1e-12))[:, None]
        return maps

    def with_gains(self, values: np.ndarray) -> "Projection":
        """The same, with the gains of 1 or more by which its maps fit this input best."""
        courses, maps = self._measure(self.weights), self.maps(values)
        products = ((courses.T @ courses) * (maps @ maps.T)).astype(np.float64)
        wanted = np.einsum("dk,dk->k", courses, self._measure(values @ maps.T))
        root = np.linalg.cholesky(products + _jitter(products))
        extra = optimize.nnls(root.T, np.linalg.solve(root, wanted - products.sum(axis=1)))[0]
        return replace(self, gains=(1 + extra).astype(np.float32))

    def _measure(self, values: np.ndarray) -> np.ndarray:
        return values if self.metric is None else self.metric @ values


def project_layers(
    reduction: Reduction, objectives: Sequence[Objective], weights: Sequence[np.ndarray]
) -> list[Projection]:
    """A projection for each layer, from its objective and its X; X_1 is dimension × rank."""
    values = reduction.sample.take(spread_evenly(len(reduction.noise), TRIAL_VOXELS), axis=1)
    courses = reduction.decoder @ weights[0]
    unit = reduction.typical_noise(weights[0])
    activation, penalty = objectives[0].activation, unit * objectives[0].penalty
    share, ridge = choose_penalties(Objective(values, penalty, activation), courses)
    first = Projection(unit_columns(courses), activation, share * penalty, ridge)
    # Damping the noise found the networks, but left out some of what they explain.
    first = replace(first, weights=_regress_courses(reduction, first))
    projections = [first.with_gains(values)]

    # X_2 refers to the lengths that the first courses had in the fit.
    rows, courses = column_lengths(courses)[:, None], first.weights
    for objective, weight in zip(objectives[1:], weights[1:], strict=True):
        values = projections[-1].maps(values)
        metric = np.linalg.qr(courses, mode="r")
        layer = Projection(rows * weight, activation, unit * objective.penalty, metric=metric)
        projections.append(layer.with_gains(values))
        courses, rows = courses @ layer.weights, np.ones((weight.shape[1], 1), dtype=np.float32)
    return projections


def _regress_courses(reduction: Reduction, layer: Projection) -> np.ndarray:
    """The least-squares courses of a layer's maps, with all voxels counting alike."""
    maps = layer.maps(reduction.sample) * reduction.noise
    overlap = (maps @ maps.T).astype(np.float64)
    crossed = (maps * reduction.noise) @ reduction.sample.T
    # A map that is empty, or repeats another, keeps its course.
    anchor = _jitter(overlap)
    courses = np.linalg.solve(overlap + anchor, crossed + anchor @ layer.weights.T)
    return unit_columns(courses.T).astype(np.float32)


def _jitter(products: np.ndarray) -> np.ndarray:
    """A small diagonal that makes a Gram matrix safe to invert."""
    return np.diag(1e-3 * (products.diagonal() + 1e-3 * products.max() + 1e-12))
