"""Block coordinate descent: each map, then each course, is set to its exact best value."""

import numpy as np

from demand_bids.decomposition.objective import Fit, Objective

# Maps updated between two matrix products. Small groups stay in the processor's cache.
GROUP = 8
# At full relaxation: the slope below the threshold, how many thresholds down a non-negative map
# keeps that slope, and the factor on half the maps' squared length.
LEAK, REACH, RIDGE = 0.5, 1.55, 1.0


def solve_maps(
    objective: Objective,
    courses: np.ndarray,
    maps: np.ndarray | None = None,
    *,
    sweeps: int = 5,
    relaxation: float = 0.0,
) -> np.ndarray:
    """The best maps for fixed unit courses; ``maps``, if given, is improved in place.

    The range of the activation is a box constraint. A ``relaxation`` from 0 to 1 rounds off the
    corner of the L1 penalty, so that weak weights are damped and not cut, and adds a ridge.
    """
    activation, rank = objective.activation, courses.shape[1]
    if maps is None:
        maps = np.zeros((rank, objective.target.shape[1]), dtype=objective.target.dtype)
    leak, ridge = LEAK * relaxation, RIDGE * relaxation
    shrunk = courses / (1 + ridge)
    penalty = objective.penalty / (1 + ridge)
    reach = penalty if activation.signed else REACH * penalty
    coupling = shrunk.T @ courses
    np.fill_diagonal(coupling, 0)
    drive = shrunk.T @ objective.target
    if not activation.signed:
        drive -= penalty
    ceiling = objective.scale if np.isfinite(activation.highest) else None
    # Against an array of zeros NumPy's maximum is twice as fast as against the number.
    floor = np.zeros_like(maps[0])
    signed, groups = activation.signed, []
    for first in range(0, rank, GROUP):
        group = slice(first, first + GROUP)
        outside = coupling[group].copy()
        outside[:, group] = 0
        groups.append((drive[group], outside, coupling[group, group], maps[group]))
    for own_drive, outside, inside, members in groups * sweeps:
        rows = outside @ maps
        np.subtract(own_drive, rows, out=rows)
        for row, weights, size in zip(rows, inside, members, strict=True):
            row -= weights.dot(members)
            excess = np.abs(row) - penalty if signed else row
            np.maximum(excess, floor, out=size)
            if leak:
                size += leak * (np.maximum(excess + reach, floor) - size)
            if ceiling is not None:
                np.minimum(size, ceiling, out=size)
            if signed:
                size *= np.sign(row)
    return maps


def descend(objective: Objective, fit: Fit, iterations: int = 1) -> float:
    """Improve a fit in place and return its loss, which never rises."""
    for _ in range(iterations):
        crossed, overlap = improve(objective, fit)
    return objective.loss_from(*fit, crossed, overlap)


def improve(objective: Objective, fit: Fit) -> tuple[np.ndarray, np.ndarray]:
    """One iteration, in place. Returns target @ maps.T and maps @ maps.T, for the new maps."""
    courses, maps = fit
    solve_maps(objective, courses, maps, sweeps=1)
    crossed, overlap = objective.target @ maps.T, maps @ maps.T
    others = overlap.copy()
    np.fill_diagonal(others, 0)
    for k, (wanted, shared) in enumerate(zip(crossed.T, others, strict=True)):
        objective.point(courses, k, wanted - courses.dot(shared))
    return crossed, overlap
