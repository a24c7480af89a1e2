"""How far to relax the penalty for the first layer's final maps, judged on held-out volumes."""

import numpy as np

from demand_bids.decomposition.descent import solve_maps
from demand_bids.decomposition.objective import Objective, unit_columns
from demand_bids.decomposition.reduction import Reduction, spread_evenly

TRIAL_VOXELS = 4000
# The final maps need a less firm threshold than the search does.
FINAL_PENALTY_SHARE = 0.85
# How many times as much of unseen volumes the relaxed maps explain: from where that starts to
# count, to where it wins outright.
ADVANTAGE = (1.04, 1.13)


def final_penalty(reduction: Reduction, objective: Objective, courses: np.ndarray) -> float:
    """μ for the final maps of dimension × rank courses, in the units of the sample."""
    return FINAL_PENALTY_SHARE * objective.penalty * reduction.typical_noise(courses)


def choose_relaxation(reduction: Reduction, objective: Objective, courses: np.ndarray) -> float:
    """0 where weak weights are noise, and up to 1 where they predict new volumes.

    Strict and relaxed maps are solved on each half of the run, and scored on the other half.
    """
    if not objective.penalty:
        return 0.0
    penalty = final_penalty(reduction, objective, courses)
    series = reduction.sample.take(spread_evenly(len(reduction.noise), TRIAL_VOXELS), axis=1)
    halves = (slice(None, len(series) // 2), slice(len(series) // 2, None))
    explained = np.zeros(2)
    for seen, unseen in (halves, halves[::-1]):
        half = Objective(series[seen], penalty, objective.activation)
        known = unit_columns(reduction.decoder[seen] @ courses)
        for relaxation in (0, 1):
            maps = solve_maps(half, known, relaxation=relaxation)
            explained[relaxation] += _explained(maps, series[unseen])
    return float(np.interp(explained[1] / max(explained[0], 1e-12), ADVANTAGE, (0, 1)))


def _explained(maps: np.ndarray, series: np.ndarray) -> float:
    crossed = (series @ maps.T).astype(np.float64)
    inverse = np.linalg.pinv((maps @ maps.T).astype(np.float64), rcond=1e-6, hermitian=True)
    return float(np.sum(crossed @ inverse * crossed))
