from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from demand_bids.decomposition.activations import ACTIVATIONS
from demand_bids.decomposition.backpropagation import JointLoss, backpropagate
from demand_bids.decomposition.objective import Objective

SIZES = (7, 5, 3, 2)
VOXELS = 11
KEPT = np.array([True, False, True, True, True])


def random_layers(activation, depth, seed):
    rng = np.random.default_rng(seed)
    objectives, factors = [], []
    for above, rank in pairwise(SIZES[: depth + 1]):
        target = rng.standard_normal((above, VOXELS))
        objectives.append(Objective(target, rng.uniform(0.1, 2), ACTIVATIONS[activation]))
        factors += [rng.standard_normal((above, rank)), rng.standard_normal((rank, VOXELS))]
    if depth > 1:
        factors[2] = factors[2][KEPT]
    return JointLoss(objectives, KEPT), factors


@pytest.mark.parametrize("depth", [1, 3])
@pytest.mark.parametrize("activation", ACTIVATIONS)
def test_gradients_match_finite_differences(activation, depth):
    joint, factors = random_layers(activation, depth, seed=0)
    for factor, gradient in zip(factors, joint.gradients(factors), strict=True):
        measured = np.empty_like(factor)
        for index, value in np.ndenumerate(factor.copy()):
            losses = []
            for step in (1e-5, -1e-5, 0):
                factor[index] = value + step
                losses.append(joint.loss(factors))
            measured[index] = (losses[0] - losses[1]) / 2e-5
        assert gradient == pytest.approx(measured, abs=1e-6 * np.abs(measured).max())


def test_the_loss_is_the_sum_over_layers():
    joint, (x1, y1, x2, y2) = random_layers("identity", 2, seed=1)
    first, second = joint.objectives
    h1, h2 = first.scale * y1, second.scale * y2
    expected = sum(
        np.square(target - courses @ maps).sum() / 2
        + penalty * np.linalg.norm(courses, axis=0) @ np.abs(maps).sum(axis=1)
        for target, courses, maps, penalty in [
            (first.target, x1, h1, first.penalty),
            (x1[:, KEPT] @ h1[KEPT], x1[:, KEPT] @ x2, h2, second.penalty),
        ]
    )
    assert joint.loss([x1, y1, x2, y2]) == pytest.approx(expected)


@given(st.sampled_from(list(ACTIVATIONS)), st.integers(1, 3), st.integers(0, 1000))
def test_no_step_raises_the_loss(activation, depth, seed):
    joint, factors = random_layers(activation, depth, seed)
    pairs = zip(joint.objectives, factors[1::2], strict=True)
    maps = [each.scale * each.activation.apply(free) for each, free in pairs]
    visited = []

    class Watched(JointLoss):
        def gradients(self, factors):
            visited.append(factors)
            return super().gradients(factors)

    weights, record = backpropagate(Watched(joint.objectives, KEPT), factors[::2], maps)
    # Gradients are taken at every point that was accepted, but for the very last.
    losses = [joint.loss(each) for each in visited]
    assert np.all(np.diff(losses) < 0)
    assert record["steps_kept"] in (len(visited) - 1, len(visited))
    assert record["steps_kept"] > 0
    assert set(losses) <= set(record["loss_curve"])
    if record["steps_kept"] < len(visited):
        assert all(map(np.array_equal, weights, visited[-1][::2]))
    assert 0 < max(record["moved"]) < 0.021


def test_a_minimum_is_left_alone():
    rng = np.random.default_rng(0)
    courses, maps = rng.standard_normal((7, 3)), rng.standard_normal((3, VOXELS))
    joint = JointLoss([Objective(courses @ maps, 0.0, ACTIVATIONS["identity"])], np.ones(3, bool))
    (weights,), record = backpropagate(joint, [courses], [maps])
    assert record["steps_kept"] == 0
    assert np.array_equal(weights, courses)
