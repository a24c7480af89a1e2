"""The two solvers of a layer's objective, and when they stop."""

from collections.abc import Iterator
from itertools import count, islice
from typing import NamedTuple

import numpy as np

from demand_bids.decomposition.descent import descend
from demand_bids.decomposition.objective import Fit, Objective

# Progress is judged over this many iterations, since Adam's loss does not fall at each of them.
PATIENCE = 5
COURSE_STRIDE = 0.05
STRIDE_DECAY = 0.8
MOMENTUM, MEMORY = 0.8, 0.99


class Solution(NamedTuple):
    fit: Fit
    loss_curve: np.ndarray
    converged: bool


def solve(objective: Objective, start: Fit, solver: str, max_iter: int, tol: float) -> Solution:
    """Iterate until the loss moves by less than ``tol`` times what the fit has gained, a step."""
    fit = Fit(start.courses.copy(), start.maps.copy())
    curve = [objective.loss(*fit)]
    for loss in islice(SOLVERS[solver](objective, fit), max_iter):
        curve.append(loss)
        gain = abs(objective.energy / 2 - loss)
        if len(curve) > PATIENCE and np.ptp(curve[-PATIENCE - 1 :]) <= PATIENCE * tol * gain:
            return Solution(fit, np.array(curve), converged=True)
    return Solution(fit, np.array(curve), converged=False)


def _coordinate_descent(objective: Objective, fit: Fit) -> Iterator[float]:
    while True:
        yield descend(objective, fit)


def _alternating_adam(objective: Objective, fit: Fit) -> Iterator[float]:
    """Adam on the courses, then Adam on Y through the activation; updates ``fit`` in place."""
    courses, maps = fit
    activation, scale = objective.activation, objective.scale
    free = activation.invert(maps / scale)
    # Beyond these, the activation is so flat that a voxel could never come back.
    limits = activation.invert(np.array([activation.lowest, activation.highest], dtype=free.dtype))
    value = activation.apply(free)
    course_steps, map_steps = _Adam(courses), _Adam(free)
    pace, previous = 1.0, np.inf
    for iteration in count(1):
        # The first steps of Adam have full size however small the gradient, so it starts gently.
        gentle = pace * min(1.0, iteration / PATIENCE)
        step = course_steps.direction(objective.course_gradient(courses, maps))
        for k, moved in enumerate((courses - gentle * COURSE_STRIDE / len(step) ** 0.5 * step).T):
            objective.point(courses, k, moved)
        gradient = objective.map_gradient(courses, maps)
        slope = activation.slope(value)
        if activation.lowest == 0:
            # At 0 the derivative from above counts, or a map could never gain a voxel.
            slope += (value == 0) & (gradient < 0)
        free -= gentle * activation.stride * map_steps.direction(gradient * scale * slope)
        np.clip(free, *limits, out=free)
        value = activation.apply(free)
        np.multiply(value, scale, out=maps)
        loss = objective.loss(courses, maps)
        if loss > previous:
            pace *= STRIDE_DECAY
        previous = loss
        yield loss


class _Adam:
    """The running moments of Kingma and Ba (2015)."""

    def __init__(self, like: np.ndarray) -> None:
        self.mean, self.square, self.steps = np.zeros_like(like), np.zeros_like(like), 0

    def direction(self, gradient: np.ndarray) -> np.ndarray:
        self.steps += 1
        # The offset keeps idle moments from decaying into denormal numbers, which are slow.
        gradient = gradient + 1e-12
        self.mean += (1 - MOMENTUM) * (gradient - self.mean)
        self.square += (1 - MEMORY) * (gradient * gradient - self.square)
        spread = np.sqrt(self.square / (1 - MEMORY**self.steps)) + 1e-8
        return self.mean / (1 - MOMENTUM**self.steps) / spread


SOLVERS = {"cd": _coordinate_descent, "adam": _alternating_adam}
