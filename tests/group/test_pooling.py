import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from demand_bids.derivatives.reduction import Reduced, reduce_rows
from demand_bids.group.overlap import Covered, MapStack, correlate_stacks
from demand_bids.group.pooling import as_time_series, pool
from demand_bids.group.spinning import spins
from demand_bids.networks.matching import correlate


def test_incremental_pca_equals_that_of_everyone_at_once():
    rng = np.random.default_rng(0)
    maps = rng.standard_normal((6, 900))
    people = [
        rng.standard_normal((90, 6)) @ maps + rng.standard_normal((90, 900)) for _ in range(14)
    ]
    stored = (Reduced.unpack(reduce_rows(data.astype("f4")).pack()).loadings for data in people)
    loadings = pool(stored)[:6]
    exact = reduce_rows(np.vstack(people), 6).loadings
    assert np.abs(np.diag(correlate(loadings, exact))).min() > 0.999
    np.testing.assert_allclose(*(np.linalg.norm(x, axis=1) for x in (loadings, exact)), rtol=0.01)


def test_time_series_keep_the_spatial_covariance():
    loadings = np.random.default_rng(0).standard_normal((10, 30), dtype=np.float32)
    series = as_time_series(loadings, np.ones(30), seed=0)
    found, expected = (rows.T @ rows / np.sum(rows**2) for rows in (series, loadings))
    np.testing.assert_allclose(found, expected, atol=1e-6)
    np.testing.assert_allclose(series.mean(axis=0), 0, atol=1e-6)


@given(st.integers(0, 1000))
def test_each_pair_is_correlated_on_the_points_that_both_have(seed):
    rng = np.random.default_rng(seed)
    sources = [np.where(rng.random(80) < 0.7, np.arange(80), -1) for _ in range(5)]
    people = [Covered.gather(rng.random((2, 80)) + 3, own) for own in sources]
    every = correlate_stacks(MapStack.of(people[:2]), MapStack.of(people[2:]))
    for i, j, k, m in np.ndindex(2, 3, 2, 2):
        shared = people[i].points & people[2 + j].points
        r = np.corrcoef(people[i].values[k, shared], people[2 + j].values[m, shared])[0, 1]
        assert abs(every[2 * i + k, 2 * j + m] - r) < 1e-4


def test_spins_keep_smoothness_and_break_anatomy():
    positions = np.argwhere(np.ones((16, 16, 16))) - 7.5
    positions = positions[np.linalg.norm(positions, axis=1) < 8]
    values = np.sin(positions).sum(axis=1)
    alike = []
    for sources in spins([positions], len(positions), seed=0):
        inside = sources >= 0
        spun = values[sources][inside]
        assert inside.mean() > 0.9
        assert np.corrcoef(spun[1:], spun[:-1])[0, 1] > 0.4
        alike.append(np.corrcoef(spun, values[inside])[0, 1])
    assert abs(np.mean(alike)) < 0.2
