"""How sparse the first layer's final maps are, chosen on held-out volumes."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from demand_bids.decomposition.descent import solve_maps
from demand_bids.decomposition.objective import Fit, Objective, column_lengths, unit_columns
from demand_bids.decomposition.reduction import Reduction, spread_evenly

# From the sparsest maps to the fullest: shares of the L1 penalty, and the ridge that replaces it.
SHARES = np.array([1.0, 0.7, 0.4, 0.1])
RIDGES = np.array([0.0, 0.2, 0.45, 0.7])
KEPT_SHARE = 0.97
TRIAL_VOXELS = 4000


class Relaxation(NamedTuple):
    share: float
    ridge: float


def choose_relaxation(reduction: Reduction, objective: Objective, fit: Fit) -> Relaxation:
    """The sparsest maps that explain nearly as much of unseen volumes as the best ones do.

    Where weak weights are noise, that is the full penalty. In real runs they are mostly signal.
    """
    series = reduction.sample[:, spread_evenly(reduction.sample.shape[1], TRIAL_VOXELS)]
    courses = reduction.decoder @ fit.courses
    # What one unit of noise along each course amounts to, before the noise was evened out.
    unit = float(np.median(column_lengths(courses)))
    middle = len(series) // 2
    halves = (slice(None, middle), slice(middle, None))
    explained = np.zeros(len(SHARES))
    for seen, unseen in (halves, halves[::-1]):
        half, known = replace(objective, target=series[seen] / unit), unit_columns(courses[seen])
        maps = None
        for index, (share, ridge) in enumerate(zip(SHARES.tolist(), RIDGES.tolist(), strict=True)):
            trial = replace(half, penalty=share * objective.penalty)
            maps = solve_maps(trial, known, maps, sweeps=4, ridge=ridge)
            explained[index] += _explained(maps, series[unseen])
    rising = np.maximum.accumulate(explained) + 1e-9 * np.arange(len(SHARES))
    wanted = KEPT_SHARE * explained.max()
    return Relaxation(*(float(np.interp(wanted, rising, each)) for each in (SHARES, RIDGES)))


def _explained(maps: np.ndarray, series: np.ndarray) -> float:
    crossed = (series @ maps.T).astype(np.float64)
    inverse = np.linalg.pinv((maps @ maps.T).astype(np.float64), rcond=1e-6, hermitian=True)
    return float(np.sum(crossed @ inverse * crossed))
