"""One conformance suite: what the workflows may rely on, whatever the method."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from sklearn.base import clone

from demand_bids import DEMAND
from demand_bids.decomposition.base import DecompositionWarning, RankError
from demand_bids.decomposition.methods import METHODS, make_estimator
from demand_bids.networks.matching import agreement, recovery
from demand_bids.simulation.runs import simulate_run

RANKS = (8, 2)


@pytest.fixture(scope="module")
def run():
    run = simulate_run(n_networks=8, n_volumes=100, voxel_size=10, seed=3)
    run.data.flags.writeable = False
    return run


@pytest.fixture(scope="module", params=METHODS)
def method(request):
    return request.param


@pytest.fixture(scope="module")
def model(method, run):
    return make_estimator(method, ranks=RANKS).fit(run.data)


def test_layers_keep_the_contract(model, run):
    assert model.ranks_ == RANKS
    assert isinstance(model.rank_evidence_, list)
    product = np.eye(len(run.data))
    for layer, rank in zip(model.layers_, RANKS, strict=True):
        assert layer.maps.shape == (rank, run.data.shape[1])
        assert layer.maps.dtype == np.float32
        product = product @ layer.weights
        np.testing.assert_allclose(layer.time_courses, product, atol=1e-4)
        np.testing.assert_allclose(np.linalg.norm(product, axis=0), 1, atol=1e-4)
        assert np.all(np.diff(np.linalg.norm(layer.maps, axis=1)) <= 1e-3)
        left = np.square(run.data - product @ layer.maps).sum() / np.square(run.data).sum()
        assert layer.explained_variance == pytest.approx(1 - left, abs=1e-3)
        assert layer.explained_variance > 0.02
        assert len(layer.loss_curve) and np.isfinite(layer.loss_curve).all()


def test_planted_networks_are_found(method, model, run):
    assert recovery(run.maps, model.layers_[0].maps) > 0.7
    assert recovery(run.time_courses.T, model.transform(run.data).T) > 0.85
    # The other two see only the maps above, and the hierarchy lies in the time courses.
    if method not in ("sddl", "dbn"):
        assert recovery(run.meta_maps, model.layers_[1].maps) > 0.6


def test_a_seed_fixes_the_result_in_threads_too(model, run):
    with ThreadPoolExecutor(2) as pool:
        twins = list(pool.map(lambda twin: twin.fit(run.data), [clone(model), clone(model)]))
    for twin in [*twins, pickle.loads(pickle.dumps(model))]:
        for layer, expected in zip(twin.layers_, model.layers_, strict=True):
            np.testing.assert_array_equal(layer.maps, expected.maps)


def test_units_and_offsets_do_not_matter(model, run):
    scaled = clone(model).fit(run.data * 64 + 500).layers_[0]
    assert agreement(scaled.maps, model.layers_[0].maps) > 0.98
    assert scaled.explained_variance == pytest.approx(model.layers_[0].explained_variance, abs=0.01)


def test_automatic_ranks_are_those_of_demand(method, run):
    model, demand = make_estimator(method).fit(run.data), DEMAND().fit(run.data)
    assert model.ranks_ == demand.ranks_ != ()
    assert model.rank_evidence_ == demand.rank_evidence_


def test_noise_gets_one_warning_and_no_layers(method):
    noise = np.random.default_rng(0).standard_normal((80, 2000))
    with pytest.warns(DecompositionWarning) as caught:
        model = make_estimator(method).fit(noise)
    assert model.layers_ == []
    assert [str(warning.message) for warning in caught] == model.warnings_


@pytest.mark.filterwarnings("ignore::demand_bids.decomposition.base.DecompositionWarning")
@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    ("shape", "ranks"), [((12, 300), (11,)), ((40, 6), (6, 1)), ((30, 200), (4, 3, 2, 1))]
)
def test_extreme_ranks_give_finite_layers(method, shape, ranks):
    data = np.random.default_rng(1).laplace(size=shape)
    model = make_estimator(method, ranks=ranks).fit(data)
    assert model.ranks_ == ranks
    for layer in model.layers_:
        assert np.isfinite(layer.maps).all() and np.isfinite(layer.time_courses).all()


@pytest.mark.parametrize("ranks", [(4, 4), (0,), (100,), "many"])
def test_impossible_ranks_are_refused(method, run, ranks):
    with pytest.raises(RankError):
        make_estimator(method, ranks=ranks).fit(run.data)


def test_an_unknown_method_lists_the_known_ones():
    with pytest.raises(ValueError, match="demand, dica, sddl, dnmf, dbn"):
        make_estimator("pca")
