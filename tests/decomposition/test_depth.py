import numpy as np
import pytest
from scipy import signal
from sklearn.metrics import adjusted_rand_score

from demand_bids.decomposition.depth import Children, keep_families, next_rank
from demand_bids.decomposition.families import find_families
from demand_bids.decomposition.prewhitening import flat_cosines
from demand_bids.decomposition.runs import Runs
from demand_bids.simulation.signals import bold_courses, network_courses


def courses(parents, seed):
    weights = np.equal.outer(parents, np.arange(max(parents) + 1)) * 0.5**0.5
    return network_courses(240, weights, np.random.default_rng(seed))


def decide(series, maps=None):
    maps = np.eye(series.shape[1]) if maps is None else maps
    cosines = flat_cosines(series, Runs((len(series),)))
    return next_rank(2, Children(series, maps, cosines, cosines), np.random.default_rng(0))


@pytest.mark.parametrize("memory", [0, 0.95])
def test_slow_independent_courses_are_not_called_coupled(memory):
    slow = (signal.lfilter([1], [1, -memory], courses([-1] * 20, s), axis=0) for s in range(20))
    assert not any(decide(series).rank for series in slow)


@pytest.mark.parametrize("sizes", [(4, 4, 4), (8, 3, 5, 3), (2,) * 6])
def test_families_are_counted_and_found(sizes):
    parents = np.repeat(np.arange(len(sizes)), sizes)
    series = courses(parents, seed=1)
    assert decide(series).rank == len(sizes)
    assert adjusted_rand_score(parents, find_families(np.corrcoef(series.T), len(sizes))) == 1


def test_correlation_that_shared_voxels_explain_is_no_coupling():
    maps = np.eye(12) + 0.3 * np.eye(12)[np.arange(12) ^ 1]
    leaked = courses([-1] * 12, seed=0) @ maps
    assert decide(leaked).rank
    assert not decide(leaked, maps).rank


def test_one_common_signal_is_no_hierarchy_however_unequally_it_is_shared():
    common = bold_courses(240, 1, np.random.default_rng(1)) * np.linspace(0.3, 1.5, 16)
    assert decide(courses([-1] * 16, seed=0) + common).rank == 0


@pytest.mark.parametrize("size", range(1, 7))
def test_no_family_is_empty_even_among_identical_courses(size):
    assert set(find_families(np.ones((7, 7)), size)) == set(range(size))


@pytest.mark.parametrize("seed", range(10))
def test_any_weights_are_brought_to_respect_the_families(seed):
    rng = np.random.default_rng(seed)
    families = np.arange(12) % 4
    free = rng.standard_normal((12, 4)) * [1, 1, 0, 10]
    weights = keep_families(free, families, np.eye(12))
    assert np.array_equal(weights.argmax(axis=1), families)
    assert weights.min() >= 0
    assert keep_families(weights, families, np.eye(12)) == pytest.approx(weights, abs=2e-3)
