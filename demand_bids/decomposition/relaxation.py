"""How far to relax the penalty for the first layer's final maps, judged on held-out volumes."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from demand_bids.decomposition.descent import solve_maps
from demand_bids.decomposition.objective import Objective, unit_columns


class Penalties(NamedTuple):
    """Factors on the maps' L1 norm (as a share of μ) and on half their squared L2 norm."""

    share: float
    ridge: float


SPARSE, FULL = Penalties(0.9, 0.0), Penalties(0.18, 0.6)
# How many times as much of unseen volumes the full maps explain: from where they count, to
# where they win outright.
ADVANTAGE = (1.04, 1.13)


def choose_penalties(objective: Objective, courses: np.ndarray) -> Penalties:
    """Sparse maps where weak weights are noise, and fuller ones where they predict new volumes.

    The objective's target is time × voxel, and the courses are time × rank.
    """
    if not objective.penalty:
        return Penalties(0.0, 0.0)
    series = objective.target
    halves = (slice(None, len(series) // 2), slice(len(series) // 2, None))
    explained = np.zeros(2)
    for seen, unseen in (halves, halves[::-1]):
        for index, (share, ridge) in enumerate((SPARSE, FULL)):
            half = replace(objective, target=series[seen], penalty=share * objective.penalty)
            maps = solve_maps(half, unit_columns(courses[seen]), sweeps=5, ridge=ridge)
            explained[index] += _explained(maps, series[unseen])
    advantage = explained[1] / max(explained[0], 1e-12)
    between = (np.interp(advantage, ADVANTAGE, ends) for ends in zip(SPARSE, FULL, strict=True))
    return Penalties(*map(float, between))


def _explained(maps: np.ndarray, series: np.ndarray) -> float:
    crossed = (series @ maps.T).astype(np.float64)
    inverse = np.linalg.pinv((maps @ maps.T).astype(np.float64), rcond=1e-6, hermitian=True)
    return float(np.sum(crossed @ inverse * crossed))
