from dataclasses import replace

import numpy as np
import pytest
from sklearn.linear_model import Lasso

from demand_bids.decomposition.activations import ACTIVATIONS
from demand_bids.decomposition.descent import solve_maps
from demand_bids.decomposition.objective import Objective, unit_columns
from demand_bids.decomposition.solvers import solve
from demand_bids.decomposition.start import random_start, rotate_to_skew
from demand_bids.networks.matching import recovery


@pytest.fixture(scope="module")
def planted():
    rng = np.random.default_rng(0)
    maps = rng.uniform(4, 10, (10, 900)) * (rng.random((10, 900)) < 0.08)
    courses = unit_columns(rng.standard_normal((40, 10))).astype(np.float32)
    return (courses @ maps + rng.standard_normal((40, 900))).astype(np.float32), courses, maps


@pytest.mark.parametrize("activation", ["relu", "identity"])
def test_maps_match_scikit_learns_lasso(planted, activation):
    target, courses, _ = planted
    maps = solve_maps(Objective(target, 2.0, ACTIVATIONS[activation]), courses, sweeps=50)
    lasso = Lasso(2.0 / len(target), fit_intercept=False, positive=activation == "relu", tol=1e-8)
    assert maps == pytest.approx(lasso.fit(courses.astype(float), target).coef_.T, abs=1e-3)


def test_a_bounded_map_claims_no_more_than_its_voxel_has():
    # Nearly opposite courses fit this voxel only with two large weights that cancel.
    courses, voxel = unit_columns(np.array([[1, -1], [0.2, 0.2]])), np.array([[0.0], [1.0]])
    bounded, free = (
        solve_maps(Objective(voxel, 0.0, ACTIVATIONS[name]), courses, sweeps=200).max()
        for name in ("sigmoid", "relu")
    )
    assert bounded == 1
    assert free > 2.5


@pytest.mark.parametrize("activation", ACTIVATIONS)
def test_solvers_lower_the_objective_to_the_same_level(planted, activation):
    objective = Objective(planted[0], 2.0, ACTIVATIONS[activation])
    rng = np.random.default_rng(1)
    blurred = unit_columns(planted[1] + 0.1 * rng.standard_normal((40, 10), dtype=np.float32))
    start = random_start(objective, 10, rng)._replace(courses=blurred)
    cd, adam = (solve(objective, start, solver, 500, 1e-4) for solver in ("cd", "adam"))
    assert np.all(np.diff(cd.loss_curve) <= 1e-6 * cd.loss_curve[0])
    for (courses, maps), curve, converged in (cd, adam):
        direct = np.square(planted[0] - courses @ maps).sum() / 2 + 2 * np.abs(maps).sum()
        assert converged
        assert curve[-1] == pytest.approx(direct, rel=1e-4)
    assert adam.loss_curve[-1] == pytest.approx(cd.loss_curve[-1], rel=0.02)


@pytest.mark.parametrize("solver", ["cd", "adam"])
def test_courses_stay_in_their_cones(planted, solver):
    objective = Objective(planted[0], 1.0, ACTIVATIONS["sigmoid"])
    objective = replace(objective, cones=[planted[1][:, :5], planted[1][:, 5:]])
    start = random_start(objective, 2, np.random.default_rng(0))
    courses = solve(objective, start, solver, 30, 0).fit.courses
    weights = np.linalg.lstsq(planted[1], courses)[0]
    assert weights.min() > -1e-4
    assert np.abs([weights[5:, 0], weights[:5, 1]]).max() < 1e-4


def test_the_rotation_unmixes_sparse_maps_with_their_sign(planted):
    _, courses, maps = planted
    assert recovery(maps, rotate_to_skew((courses @ maps).astype(np.float32), 10).maps) > 0.98
