"""How far to relax the penalty for the first layer's final maps, judged on held-out volumes."""

from dataclasses import replace

import numpy as np

from demand_bids.decomposition.descent import solve_maps
from demand_bids.decomposition.objective import Objective, unit_columns

# How many times as much of unseen volumes the relaxed maps explain: from where that starts to
# count, to where it wins outright.
ADVANTAGE = (1.04, 1.13)


def choose_relaxation(objective: Objective, courses: np.ndarray) -> float:
    """0 where weak weights are noise, and up to 1 where they predict new volumes.

    The objective's target is time × voxel, and the courses are time × rank.
    """
    series = objective.target
    halves = (slice(None, len(series) // 2), slice(len(series) // 2, None))
    explained = np.zeros(2)
    for seen, unseen in (halves, halves[::-1]):
        half = replace(objective, target=series[seen])
        for relaxation in (0, 1):
            maps = solve_maps(half, unit_columns(courses[seen]), relaxation=relaxation)
            explained[relaxation] += _explained(maps, series[unseen])
    return float(np.interp(explained[1] / max(explained[0], 1e-12), ADVANTAGE, (0, 1)))


def _explained(maps: np.ndarray, series: np.ndarray) -> float:
    crossed = (series @ maps.T).astype(np.float64)
    inverse = np.linalg.pinv((maps @ maps.T).astype(np.float64), rcond=1e-6, hermitian=True)
    return float(np.sum(crossed @ inverse * crossed))
