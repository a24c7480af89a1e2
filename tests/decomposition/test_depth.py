import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

from demand_bids.decomposition.depth import find_families, next_rank
from demand_bids.simulation.signals import network_courses


def courses(parents, seed):
    shares = np.full(len(parents), 0.5)
    return network_courses(240, np.array(parents), shares, np.random.default_rng(seed))


def decide(series):
    return next_rank(2, series, np.eye(series.shape[1]), np.random.default_rng(0))


def test_slow_independent_courses_are_not_called_coupled():
    assert not any(decide(courses([-1] * 20, seed)).rank for seed in range(20))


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
    assert not next_rank(2, leaked, maps, np.random.default_rng(0)).rank


def test_one_common_signal_is_no_hierarchy():
    decision = decide(courses([0] * 8, seed=0))
    assert decision.coupling > decision.coupling_null
    assert decision.rank == 0


@pytest.mark.parametrize("size", range(1, 7))
def test_no_family_is_empty_even_among_identical_courses(size):
    assert set(find_families(np.ones((7, 7)), size)) == set(range(size))
