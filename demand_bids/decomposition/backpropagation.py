"""Matrix backpropagation: descend the sum of all layers' losses in every X and Y at once."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from demand_bids.decomposition.objective import Objective

# The paper's schedule: step number `it` moves each factor by FIRST_STEP / 2^it of its size.
FIRST_STEP = 0.01
STEPS = 6


@dataclass(frozen=True)
class JointLoss:
    """The layers as one function of their factors, [X_1, Y_1, X_2, Y_2, …].

    Layer k fits X_1 … X_k @ H_k to what the layer above explains, with H_k = scale · N(Y_k).

    Attributes:
        objectives: each layer's penalty, activation and scale. The first one also holds the data.
        kept: which maps of layer 1 the second layer explains; X_2 has a row for each.
    """

    objectives: Sequence[Objective]
    kept: np.ndarray

    def factors(
        self, weights: Sequence[np.ndarray], maps: Sequence[np.ndarray]
    ) -> list[np.ndarray]:
        return [
            factor
            for objective, weight, values in zip(self.objectives, weights, maps, strict=True)
            for factor in (weight, objective.activation.invert(values / objective.scale))
        ]

    def loss(self, factors: Sequence[np.ndarray]) -> float:
        courses, _, maps = self._forward(factors)
        total = self.objectives[0].loss(factors[0], maps[0])
        for k in range(1, len(maps)):
            above = courses[k - 1][:, self._passed(k - 1)]
            difference = maps[k - 1][self._passed(k - 1)] - factors[2 * k] @ maps[k]
            squares = (above.T @ above) * (difference @ difference.T)
            total += squares.sum(dtype=np.float64) / 2
            total += self.objectives[k].cost(courses[k], maps[k])
        return float(total)

    def gradients(self, factors: Sequence[np.ndarray]) -> list[np.ndarray]:
        """The chain rule, from the last layer back to the first."""
        courses, values, maps = self._forward(factors)
        gradients = []
        from_below = (np.zeros_like(courses[-1]), np.zeros_like(maps[-1]))
        for k in reversed(range(len(maps))):
            objective, weights = self.objectives[k], factors[2 * k]
            if k == 0:
                by_weights = objective.course_gradient(weights, maps[0])
                by_weights += from_below[0]
                by_maps = objective.map_gradient(weights, maps[0]) + from_below[1]
            else:
                passed = self._passed(k - 1)
                above = courses[k - 1][:, passed]
                difference = maps[k - 1][passed] - weights @ maps[k]
                pulled = (above.T @ above) @ difference
                by_courses = objective.cost_by_courses(courses[k], maps[k]) + from_below[0]
                by_weights = above.T @ by_courses - pulled @ maps[k].T
                by_maps = objective.cost_by_maps(courses[k], maps[k]) + from_below[1]
                by_maps -= weights.T @ pulled
                from_below = (np.zeros_like(courses[k - 1]), np.zeros_like(maps[k - 1]))
                from_below[0][:, passed] = above @ (difference @ difference.T)
                from_below[0][:, passed] += by_courses @ weights.T
                from_below[1][passed] = pulled
            by_maps *= objective.scale * objective.activation.slope(values[k])
            gradients += [by_maps, by_weights]
        return gradients[::-1]

    def _passed(self, k: int) -> np.ndarray | slice:
        return slice(None) if k else self.kept

    def _forward(self, factors: Sequence[np.ndarray]) -> tuple[list[np.ndarray], ...]:
        courses = [factors[0]]
        for k, weights in enumerate(factors[2::2]):
            courses.append(courses[k][:, self._passed(k)] @ weights)
        pairs = list(zip(self.objectives, factors[1::2], strict=True))
        values = [objective.activation.apply(free) for objective, free in pairs]
        maps = [each.scale * value for each, value in zip(self.objectives, values, strict=True)]
        return courses, values, maps


def backpropagate(
    joint: JointLoss, weights: Sequence[np.ndarray], maps: Sequence[np.ndarray]
) -> tuple[list[np.ndarray], dict[str, Any]]:
    """Each layer's improved X, and a record of the steps. A step is kept only if the loss falls.

    The record's ``moved`` is the change of each layer's X, relative to its size.
    """
    start = joint.factors(weights, maps)
    factors, curve, kept = start, [joint.loss(start)], 0
    directions = None
    for step in range(STEPS):
        directions = directions or [
            gradient * (_size(factor) / (_size(gradient) or 1))
            for factor, gradient in zip(factors, joint.gradients(factors), strict=True)
        ]
        stride = FIRST_STEP / 2**step
        trial = [old - stride * change for old, change in zip(factors, directions, strict=True)]
        loss = joint.loss(trial)
        if loss < curve[-1]:
            factors, directions, kept = trial, None, kept + 1
        curve.append(min(loss, curve[-1]))
    moved = [
        _size(new - old) / _size(old) for new, old in zip(factors[::2], start[::2], strict=True)
    ]
    return factors[::2], {"loss_curve": curve, "steps_kept": kept, "moved": moved}


def _size(factor: np.ndarray) -> float:
    return float(np.linalg.norm(factor))
