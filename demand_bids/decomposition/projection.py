"""The fitted time courses, as a rule that gives each layer's maps at any voxel."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from demand_bids.decomposition.activations import Activation
from demand_bids.decomposition.depth import keep_families
from demand_bids.decomposition.descent import solve_maps
from demand_bids.decomposition.objective import (
    Objective,
    column_lengths,
    triangular_factor,
    unit_columns,
)
from demand_bids.decomposition.relaxation import final_penalty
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
    relaxation: float
    reader: np.ndarray | None = None

    def maps(self, values: np.ndarray) -> np.ndarray:
        """Rank × voxel maps for an input that is divided by each voxel's noise."""
        target = values if self.reader is None else self.reader @ values
        objective = Objective(target, self.penalty, self.activation)
        return solve_maps(objective, self.courses, relaxation=self.relaxation)


def project_first(
    reduction: Reduction, objective: Objective, courses: np.ndarray, relaxation: float
) -> tuple[Projection, np.ndarray]:
    """Layer 1's projection, from its dimension × rank courses; and its maps of the sample."""
    in_time = unit_columns(reduction.decoder @ courses)
    penalty = final_penalty(reduction, objective, courses)
    layer = Projection(in_time, objective.activation, penalty, in_time, relaxation)
    maps = layer.maps(reduction.sample)
    return replace(layer, weights=_regress_courses(reduction, maps, in_time)), maps


def project_layers(
    reduction: Reduction,
    objectives: Sequence[Objective],
    weights: Sequence[np.ndarray],
    families: Sequence[np.ndarray | None],
    kept: np.ndarray,
    relaxation: float,
) -> list[Projection]:
    """A projection for each layer, from its objective and its X.

    X_1 is dimension × rank, and X_2 has a row for each ``kept`` map of layer 1. ``families`` holds
    the strongest parents that each deeper X has to respect, or None where it is free.
    """
    first, maps = project_first(reduction, objectives[0], weights[0], relaxation)
    projections, unit = [first], reduction.typical_noise(weights[0])
    # The maps are solved with the courses of the fit. Those that are reported are regressed.
    fitted, reported = reduction.decoder @ weights[0][:, kept], first.weights[:, kept]
    for objective, weight, labels in zip(objectives[1:], weights[1:], families, strict=True):
        mixture = column_lengths(fitted)[:, None] * weight
        if labels is not None:
            mixture = keep_families(mixture, labels, triangular_factor(unit_columns(reported)))
        rows = np.eye(len(maps), dtype=np.float32)[kept]
        triangle = triangular_factor(unit_columns(fitted))
        courses, penalty = unit_columns(triangle @ mixture), unit * objective.penalty
        layer = Projection(courses, first.activation, penalty, mixture, relaxation, triangle @ rows)
        deeper = layer.maps(maps)
        scaled = mixture / np.maximum(column_lengths(reported), 1e-12)[:, None]
        scaled *= _gains(reported, scaled, maps[kept], deeper)
        projections.append(replace(layer, weights=rows.T @ scaled))
        fitted, reported = unit_columns(unit_columns(fitted) @ mixture), reported @ scaled
        maps, kept = deeper, np.ones(len(deeper), bool)
    return projections


def _gains(
    courses: np.ndarray, weights: np.ndarray, maps: np.ndarray, deeper: np.ndarray
) -> np.ndarray:
    """The positive factor on each column of X_k with which the deeper maps best rebuild these."""
    mixed = (courses @ weights).astype(np.float64)
    overlap = (mixed.T @ mixed) * (deeper @ deeper.T)
    crossed = np.sum((mixed.T @ courses) * (deeper @ maps.T), axis=1)
    gains = np.linalg.lstsq(overlap, crossed, rcond=1e-8)[0]
    return np.maximum(gains, 1e-3 * gains.max() + 1e-12)


def _regress_courses(reduction: Reduction, maps: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    """The least-squares courses of the sample's maps, which also undo the penalty's shrinkage."""
    maps = maps * reduction.noise
    overlap = (maps @ maps.T).astype(np.float64)
    if reduction.unfiltered is None:
        crossed = (maps * reduction.noise) @ reduction.sample.T
    else:
        crossed = maps @ reduction.unfiltered.T
    # A map that is empty, or repeats another, keeps its fitted course.
    anchor = np.diag(1e-3 * (overlap.diagonal() + 1e-3 * overlap.max() + 1e-12))
    return np.linalg.solve(overlap + anchor, crossed + anchor @ fitted.T).T.astype(np.float32)
