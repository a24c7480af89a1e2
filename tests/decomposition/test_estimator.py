import json
import tracemalloc

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

from demand_bids import DEMAND
from demand_bids.decomposition.base import DecompositionWarning, RankError
from demand_bids.networks.matching import agreement, assign, correlate, recovery
from demand_bids.simulation.runs import Population, simulate_run
from demand_bids.simulation.signals import standardise


@pytest.fixture(scope="module")
def run():
    return simulate_run(n_networks=12, n_volumes=150, voxel_size=8, seed=1)


@pytest.fixture(scope="module")
def model(run):
    return DEMAND().fit(run.data)


@pytest.mark.parametrize(("n_networks", "n_volumes"), [(12, 150), (20, 180), (30, 240)])
def test_planted_hierarchy_is_recovered(n_networks, n_volumes):
    run = simulate_run(n_networks=n_networks, n_volumes=n_volumes, voxel_size=6, seed=n_networks)
    first, second = DEMAND().fit(run.data).layers_
    assert abs(len(first.maps) - n_networks) <= 1
    assert abs(len(second.maps) - len(run.meta_maps)) <= 1
    assert recovery(run.maps, first.maps) >= 0.93
    assert recovery(run.meta_maps, second.maps) >= 0.85
    partners = assign(correlate(run.maps, first.maps))[0]
    assert adjusted_rand_score(run.parents, second.weights.argmax(axis=1)[partners]) >= 0.9


def test_time_courses_are_recovered(run, model):
    assert recovery(run.time_courses.T, model.layers_[0].time_courses.T) > 0.95


def test_independent_networks_get_one_layer():
    model = DEMAND().fit(simulate_run(n_networks=16, n_meta=0, voxel_size=7, seed=2).data)
    assert model.ranks_ == (16,)
    stop = model.rank_evidence_[-1]
    assert (stop["rank"], stop["rule"]) == (0, "coupling")
    assert stop["coupling"] <= stop["coupling_null"]


def test_a_cohorts_components_give_the_groups_hierarchy():
    people = Population(n_networks=16, n_volumes=100, voxel_size=9, seed=3)
    stacked = np.vstack([people.run(person).data for person in range(8)])
    components = np.linalg.eigh(stacked @ stacked.T)[1][:, -200:].T @ stacked
    mixing = np.random.default_rng(0).standard_normal((201, 200))
    model = DEMAND().fit(np.linalg.qr(mixing - mixing.mean(axis=0))[0] @ components)
    assert model.ranks_ == (16, 4)
    assert recovery(people.maps, model.layers_[0].maps) >= 0.95


@pytest.mark.parametrize("activation", ["sigmoid", "relu", "tanh", "identity"])
def test_both_solvers_find_the_same_maps(run, activation):
    cd, adam = (
        DEMAND((12, 3), activation=activation, solver=solver).fit(run.data)
        for solver in ("cd", "adam")
    )
    for one, other in zip(cd.layers_, adam.layers_, strict=True):
        assert agreement(one.maps, other.maps) > 0.98
        assert other.loss_curve[-1] < other.loss_curve[0]
        assert (one.maps.min() < 0) == (activation in ("tanh", "identity"))
    assert recovery(run.maps, adam.layers_[0].maps) > 0.9


def test_the_papers_literal_reading_runs_and_recovers_less(run, model):
    literal = DEMAND((12, 3), solver="adam", start="random", penalty=0).fit(run.data)
    assert literal.layers_[0].explained_variance > model.layers_[0].explained_variance
    assert recovery(run.maps, literal.layers_[0].maps) < 0.7


def test_the_papers_rule_takes_the_last_of_three_peaks(run):
    model = DEMAND(rank_rule="paper").fit(run.data)
    for rank, evidence in zip(model.ranks_, model.rank_evidence_, strict=False):
        assert rank == 1 + max(np.argmax(evidence[name]) for name in ("wr", "wd", "wc"))
    assert model.rank_evidence_[-1]["rank"] == 0


def test_another_penalty_changes_the_maps_but_not_the_rank(run, model):
    firm = DEMAND(penalty=np.float64(1.5)).fit(run.data)
    assert firm.ranks_[0] == model.ranks_[0]
    assert np.count_nonzero(firm.layers_[0].maps) < 0.8 * np.count_nonzero(model.layers_[0].maps)


def test_a_seed_fixes_a_random_start(run):
    first, again, other = (
        DEMAND((6,), start="random", random_state=seed).fit(run.data).layers_[0].maps
        for seed in (1, 1, 2)
    )
    assert np.array_equal(first, again)
    assert not np.allclose(first, other)


def test_maps_follow_each_voxels_scale_and_ignore_its_mean(run, model):
    scales = np.random.default_rng(0).uniform(1, 50, run.data.shape[1])
    scaled = DEMAND().fit(run.data.astype(np.float64) * scales + 1000)
    assert scaled.ranks_ == model.ranks_
    assert agreement(scaled.layers_[0].maps / scales, model.layers_[0].maps) > 0.99


def test_constant_voxels_are_in_no_map(run, model):
    padded = np.hstack([run.data, np.zeros_like(run.data), np.full((len(run.data), 5), 1000.1)])
    maps = DEMAND().fit(padded).layers_[0].maps
    assert not maps[:, run.data.shape[1] :].any()
    assert agreement(maps[:, : run.data.shape[1]], model.layers_[0].maps) > 0.99


def test_evidence_is_json_and_covers_the_stop(model):
    evidence = json.loads(json.dumps(model.rank_evidence_, allow_nan=False))
    assert [(each["layer"], each["rank"]) for each in evidence] == [(1, 12), (2, 3), (3, 0)]
    assert len({frozenset(each) for each in evidence}) == 1
    assert evidence[0]["wr"][11] > evidence[0]["gap_threshold"]


def test_depth_can_be_limited(run):
    model = DEMAND(max_layers=1, backpropagation=False).fit(run.data)
    assert model.ranks_ == (12,)
    assert model.rank_evidence_[-1]["rule"] == "limit"
    assert model.backpropagation_ is None


def test_the_iteration_limit_gives_a_warning(run):
    with pytest.warns(DecompositionWarning, match="did not converge within 2"):
        model = DEMAND((12,), max_iter=2).fit(run.data)
    assert len(model.layers_[0].loss_curve) == 3


def test_empty_maps_give_a_warning(run):
    with pytest.warns(DecompositionWarning, match="maps of layer 1 are empty"):
        DEMAND((4,), penalty=1e4).fit(run.data)


def test_a_rank_beyond_the_degrees_of_freedom_is_refused(run):
    with pytest.raises(RankError, match="only 9 independent"):
        DEMAND((10,)).fit(np.tile(run.data[:10], (5, 1)))


@pytest.mark.parametrize(
    "option",
    [
        {"activation": "softmax"},
        {"solver": None},
        {"start": "pca"},
        {"rank_rule": "mdl"},
        {"penalty": -1},
        {"penalty": np.nan},
        {"tol": "small"},
        {"max_iter": 0},
        {"max_layers": 1.5},
    ],
)
def test_a_bad_option_is_named(run, option):
    with pytest.raises(ValueError, match=f"Expected {next(iter(option))}"):
        DEMAND(**option).fit(run.data)


def test_no_temporary_array_is_as_large_as_the_data(run):
    data = np.tile(run.data, 18)
    tracemalloc.start()
    try:
        DEMAND().fit(data)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 1.5 * data.nbytes


def test_real_sessions_agree_more_within_a_person(real_data):
    people = np.load(real_data / "retest" / "parcel_timeseries.npz")["timeseries"][:8]
    maps = [
        [DEMAND((15,)).fit(standardise(session)).layers_[0].maps for session in person]
        for person in people
    ]
    scores = np.array([[agreement(one[0], other[1]) for other in maps] for one in maps])
    assert scores.diagonal().mean() >= 0.45
    assert scores.diagonal().mean() >= scores[~np.eye(8, dtype=bool)].mean() + 0.08
