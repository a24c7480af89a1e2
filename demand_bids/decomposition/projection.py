"""The fitted time courses, as a rule that gives each layer's maps at any voxel."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from demand_bids.decomposition.activations import Activation
from demand_bids.decomposition.descent import solve_maps
from demand_bids.decomposition.objective import (
    Objective,
    column_lengths,
    triangular_factor,
    unit_columns,
)
from demand_bids.decomposition.relaxation import choose_relaxation, final_penalty
from demand_bids.decomposition.whitening import Reduction


@dataclass(frozen=True)
class Projection:
    """One layer's convex problem. Its input is time series, or else the maps of the layer above.

    Attributes:
        courses: those of the fit, of unit length, in the dimensions where the error is measured.
        penalty: μ, in units of the input.
        weights: X_k, so that the input is close to ``weights @ maps``.
        reader: takes the input to the dimensions of ``courses``; None if it is there already.
    """

    courses: np.ndarray
    activation: Activation
    penalty: float
    weights: np.ndarray
    relaxation: float = 0.0
    reader: np.ndarray | None = None

    def maps(self, values: np.ndarray) -> np.ndarray:
        """Rank × voxel maps for an input that is divided by each voxel's noise."""
        target = values if self.reader is None else self.reader @ values
        objective = Objective(target, self.penalty, self.activation)
        return solve_maps(objective, self.courses, relaxation=self.relaxation)


def project_layers(
    reduction: Reduction, objectives: Sequence[Objective], weights: Sequence[np.ndarray]
) -> list[Projection]:
    """A projection for each layer, from its objective and its X; X_1 is dimension × rank."""
    fitted, unit = reduction.decoder @ weights[0], reduction.typical_noise(weights[0])
    first, courses = objectives[0], unit_columns(fitted)
    activation, penalty = first.activation, final_penalty(reduction, first, weights[0])
    relaxation = choose_relaxation(reduction, first, weights[0])
    layer = Projection(courses, activation, penalty, courses, relaxation)
    maps = layer.maps(reduction.sample)
    projections = [replace(layer, weights=_regress_courses(reduction, maps, courses))]

    # Each X refers to the lengths that the courses above had in the fit.
    courses = projections[0].weights
    for objective, weight in zip(objectives[1:], weights[1:], strict=True):
        triangle = triangular_factor(courses)
        lengths = column_lengths(fitted) / np.maximum(column_lengths(courses), 1e-12)
        mixture = lengths[:, None] * weight
        mixture /= np.maximum(column_lengths(triangle @ mixture), 1e-12)
        penalty = unit * objective.penalty
        projections.append(
            Projection(triangle @ mixture, activation, penalty, mixture, reader=triangle)
        )
        fitted, courses = fitted @ weight, courses @ mixture
    return projections


def _regress_courses(reduction: Reduction, maps: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    """The least-squares courses of the sample's maps, which also undo the penalty's shrinkage."""
    maps *= reduction.noise
    overlap = (maps @ maps.T).astype(np.float64)
    maps *= reduction.noise
    # A map that is empty, or repeats another, keeps its fitted course.
    anchor = np.diag(1e-3 * (overlap.diagonal() + 1e-3 * overlap.max() + 1e-12))
    courses = np.linalg.solve(overlap + anchor, maps @ reduction.sample.T + anchor @ fitted.T)
    return courses.T.astype(np.float32)
