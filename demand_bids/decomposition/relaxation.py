"""How far to relax the penalty for the first layer's final maps, judged on held-out volumes."""

import numpy as np

from demand_bids.decomposition.descent import solve_maps
from demand_bids.decomposition.objective import Objective, unit_columns
from demand_bids.decomposition.whitening import Reduction, spread_evenly

TRIAL_VOXELS = 4000
# The final maps need a less firm threshold than the search does.
FINAL_PENALTY_SHARE = 0.85
# How many times as much of unseen volumes the relaxed maps explain: from where that starts to
# count, to where it wins outright.
ADVANTAGE = (1.04, 1.13)
# Smooth noise also helps to explain unseen volumes, but does not recur in the same map. So the
# relaxed maps must keep this share of the strict ones' agreement between the halves.
RETENTION = (0.6, 0.9)


def final_penalty(reduction: Reduction, objective: Objective, courses: np.ndarray) -> float:
    """μ for the final maps of dimension × rank courses, in the units of the sample."""
    return FINAL_PENALTY_SHARE * objective.penalty * reduction.typical_noise(courses)


def choose_relaxation(reduction: Reduction, objective: Objective, courses: np.ndarray) -> float:
    """0 where weak weights are noise, and up to 1 where they recur and predict new volumes.

    Strict and relaxed maps are solved on each half of the run, and scored on the other half.
    """
    if not objective.penalty:
        return 0.0
    penalty = final_penalty(reduction, objective, courses)
    series = reduction.sample.take(spread_evenly(len(reduction.noise), TRIAL_VOXELS), axis=1)
    halves = reduction.runs.halves()
    explained, repeated = [], []
    for relaxation in (0, 1):
        first, second = (
            solve_maps(
                Objective(series[half], penalty, objective.activation),
                unit_columns(reduction.decoder[half] @ courses),
                relaxation=relaxation,
            )
            for half in halves
        )
        explained.append(
            _explained(first, series[halves[1]]) + _explained(second, series[halves[0]])
        )
        repeated.append(_repeated(first, second))
    if min(explained[0], repeated[0]) <= 0:
        return 0.0
    advantage, retention = explained[1] / explained[0], repeated[1] / repeated[0]
    return float(np.interp(advantage, ADVANTAGE, (0, 1)) * np.interp(retention, RETENTION, (0, 1)))


def _repeated(first: np.ndarray, second: np.ndarray) -> float:
    """The summed correlation of each map with its counterpart."""
    one, other = (unit_columns(maps.T - maps.mean(axis=1)) for maps in (first, second))
    return float(np.sum(one * other))


def _explained(maps: np.ndarray, series: np.ndarray) -> float:
    crossed = (series @ maps.T).astype(np.float64)
    inverse = np.linalg.pinv((maps @ maps.T).astype(np.float64), rcond=1e-6, hermitian=True)
    return float(np.sum(crossed @ inverse * crossed))
