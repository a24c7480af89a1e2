"""The hierarchy on real people. Each floor lies a little below what these few of them give."""

import numpy as np
import pytest

from benchmarks.comparison.contenders import DEFAULT, Contender
from benchmarks.comparison.measures import Dataset, Reading, Side, score
from benchmarks.comparison.planted import smooth_noise
from benchmarks.comparison.trees import measure_trees
from demand_bids import DEMAND
from demand_bids.group.pooling import as_time_series, pool
from demand_bids.networks.matching import agreement
from demand_bids.simulation.real_cohorts import retest_series
from demand_bids.simulation.signals import standardise


def paired(series, ranks):
    people = [tuple(Side(standardise(run.astype(np.float32))) for run in own) for own in series]
    return Dataset("real", "retest", ranks, people)


@pytest.fixture(scope="module")
def vertices(real_data):
    series = np.load(real_data / "cohorts" / "vertices.npz")["timeseries"][..., ::4]
    return paired(series[..., series.std(axis=2).min(axis=(0, 1)) > 0], (24, 6))


@pytest.fixture(scope="module")
def parcels(real_data):
    return paired(retest_series(real_data)[:4], (15, 6))


def test_real_runs_get_a_second_layer(vertices, parcels):
    for side in (*vertices.sides[::3], *parcels.sides[::2]):
        assert DEMAND().fit(side.data, with_support=False).ranks_[1:]


@pytest.mark.filterwarnings("ignore::demand_bids.decomposition.base.DecompositionWarning")
@pytest.mark.parametrize("memory", [0, 0.8])
def test_smooth_noise_gets_none(memory):
    assert not DEMAND().fit(smooth_noise(120, 3, memory, seed=0)).ranks_[1:]


@pytest.mark.slow
def test_the_tree_and_its_strong_links_recur(vertices):
    row = measure_trees(vertices).iloc[0]
    assert row["layer_2"] >= row["flat"] - 0.01
    assert row["parents"] >= 0.33 and row["parents"] > row["parents_between"]
    assert row["personal"] >= 0.4
    assert row["strong"] > 0.1 and row["strong_recur"] >= 0.7 > row["weak_recur"]


def test_layer_1_predicts_a_second_visit_better_than_pca(parcels):
    ours, theirs = (
        score(parcels, [method.fit(side.data, (15,))[0] for side in parcels.sides], 1, Reading())
        for method in (DEFAULT, Contender("PCA"))
    )
    assert ours["prediction"] >= 1.05 * theirs["prediction"]
    assert ours["orthogonal"] >= 0.45


def test_halves_of_a_cohort_get_like_ranks_and_layers(real_data):
    with np.load(real_data / "cohorts" / "abide.npz") as archive:
        runs = [archive[key].astype(np.float32) for key in archive if key.startswith("sub-")]
    runs = [standardise(run) / len(run) ** 0.5 for run in runs if run.std(axis=0).all()]
    first, second = (
        DEMAND().fit(
            as_time_series(pool([np.vstack(half)]), np.ones(392), 0),
            pooled=True,
            with_support=False,
        )
        for half in (runs[::2], runs[1::2])
    )
    assert abs(first.ranks_[0] - second.ranks_[0]) <= 2
    for floor, *layers in zip((0.83, 0.65), first.layers_, second.layers_, strict=False):
        assert agreement(*(layer.maps for layer in layers)) >= floor
