import numpy as np
import pytest

from demand_bids.decomposition.activations import ACTIVATIONS
from demand_bids.decomposition.descent import solve_maps
from demand_bids.decomposition.merging import merge_down
from demand_bids.decomposition.objective import Fit, Objective, unit_columns


def test_a_map_of_an_overlap_shows_in_the_last_singular_value_but_not_in_its_merge():
    rng = np.random.default_rng(0)
    courses = np.linalg.qr(rng.standard_normal((30, 3)))[0]
    maps = 8 * np.repeat([[1, 0, 0, 1], [0, 1, 0, 1], [0, 0, 1, 0]], 200, axis=1)
    target = (courses @ maps + rng.standard_normal((30, 800))).astype(np.float32)
    objective = Objective(target, 2.25, ACTIVATIONS["relu"])
    spare = np.column_stack([courses, courses[:, 0] + courses[:, 1]])
    spare = unit_columns(spare + 0.005 * rng.standard_normal(spare.shape)).astype(np.float32)
    start = Fit(spare, solve_maps(objective, spare, sweeps=50))
    singular = np.linalg.svd(start.courses @ start.maps, compute_uv=False) / np.sqrt(800)

    path = merge_down(objective, start)

    assert path.weakest[3] == pytest.approx(singular[3], rel=0.01)
    assert path.weakest[2] > 10 * path.weakest[3]
    assert path.strengths[2] < 3 * path.strengths[3]
