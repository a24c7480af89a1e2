from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from demand_bids.decomposition.activations import ACTIVATIONS
from demand_bids.decomposition.backpropagation import Stack, backpropagate
from demand_bids.decomposition.objective import Objective

SIZES = (7, 5, 3, 2)
VOXELS = 11


def random_stack(activation, depth, seed):
    rng = np.random.default_rng(seed)
    objectives, factors = [], []
    for above, rank in pairwise(SIZES[: depth + 1]):
        target = rng.standard_normal((above, VOXELS))
        objectives.append(Objective(target, rng.uniform(0.1, 2), ACTIVATIONS[activation]))
        factors += [rng.standard_normal((above, rank)), rng.standard_normal((rank, VOXELS))]
    return Stack(objectives, rng.standard_normal((9, SIZES[0]))), factors


@pytest.mark.parametrize("depth", [1, 3])
@pytest.mark.parametrize("activation", ACTIVATIONS)
def test_gradients_match_finite_differences(activation, depth):
    stack, factors = random_stack(activation, depth, seed=0)
    for factor, gradient in zip(factors, stack.gradients(factors), strict=True):
        measured = np.empty_like(factor)
        for index, value in np.ndenumerate(factor.copy()):
            losses = []
            for step in (1e-5, -1e-5, 0):
                factor[index] = value + step
                losses.append(stack.loss(factors))
            measured[index] = (losses[0] - losses[1]) / 2e-5
        assert gradient == pytest.approx(measured, abs=1e-6 * np.abs(measured).max())


def test_the_loss_is_the_sum_over_layers():
    stack, (x1, y1, x2, y2) = random_stack("identity", 2, seed=1)
    first, second = stack.objectives
    h1, h2, in_time = first.scale * y1, second.scale * y2, stack.decoder @ x1
    expected = sum(
        np.square(target - courses @ maps).sum() / 2
        + penalty * np.linalg.norm(courses, axis=0) @ np.abs(maps).sum(axis=1)
        for target, courses, maps, penalty in [
            (first.target, x1, h1, first.penalty),
            (in_time @ h1, in_time @ x2, h2, second.penalty),
        ]
    )
    assert stack.loss([x1, y1, x2, y2]) == pytest.approx(expected)


@given(st.sampled_from(list(ACTIVATIONS)), st.integers(1, 3), st.integers(0, 1000))
def test_no_step_raises_the_loss(activation, depth, seed):
    stack, factors = random_stack(activation, depth, seed)
    pairs = zip(stack.objectives, factors[1::2], strict=True)
    maps = [each.scale * each.activation.apply(free) for each, free in pairs]
    _, record = backpropagate(stack, factors[::2], maps)
    changes = np.diff(record["loss_curve"])
    assert changes.max() <= 0
    assert record["steps_kept"] == np.count_nonzero(changes) > 0
    assert 0 < max(record["moved"]) < 0.021


def test_a_minimum_is_left_alone():
    rng = np.random.default_rng(0)
    courses, maps = rng.standard_normal((7, 3)), rng.standard_normal((3, VOXELS))
    stack = Stack([Objective(courses @ maps, 0.0, ACTIVATIONS["identity"])], np.eye(7))
    (weights,), record = backpropagate(stack, [courses], [maps])
    assert record["steps_kept"] == 0
    assert np.array_equal(weights, courses)
