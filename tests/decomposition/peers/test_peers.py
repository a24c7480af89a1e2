"""Each peer against scikit-learn, or against its own objective."""

import numpy as np
import pytest
from sklearn.decomposition import FastICA, sparse_encode

from demand_bids.decomposition.base import DecompositionWarning, RankError
from demand_bids.decomposition.methods import PEERS
from demand_bids.decomposition.peers import peer
from demand_bids.decomposition.peers.dbn import train_machine
from demand_bids.decomposition.peers.dica import DeepICA
from demand_bids.decomposition.peers.dnmf import DeepSemiNMF
from demand_bids.decomposition.peers.sddl import SparseDeepDictionary
from demand_bids.networks.matching import assign, correlate, recovery
from demand_bids.simulation.runs import simulate_run


@pytest.fixture(scope="module")
def run():
    return simulate_run(n_networks=8, n_volumes=100, voxel_size=10, seed=3)


def test_dica_finds_the_maps_of_fastica(run):
    maps = DeepICA((8, 2), threshold=None).fit(run.data).layers_[0].maps
    expected = FastICA(8, random_state=0).fit_transform(run.data.T).T
    assert assign(np.abs(correlate(expected, maps)))[1].min() > 0.98


def test_sddl_codes_solve_the_lasso(run):
    layer = SparseDeepDictionary((8,), alpha=1.5).fit(run.data).layers_[0]
    expected = sparse_encode(
        run.data.T[:300], layer.time_courses.T, algorithm="lasso_lars", alpha=1.5
    )
    np.testing.assert_allclose(layer.maps[:, :300], expected.T, atol=0.02)
    assert np.all(np.diff(layer.loss_curve) < 1e-6 * layer.loss_curve[0])


def test_sddl_warns_of_empty_maps_and_still_builds_the_layer_below(run):
    with pytest.warns(DecompositionWarning, match="maps of layer . are empty"):
        model = SparseDeepDictionary((8, 2), alpha=50).fit(run.data)
    assert model.ranks_ == (8, 2)
    assert [layer.explained_variance for layer in model.layers_] == [0, 0]


def test_dnmf_lowers_the_summed_error_that_it_reports(run):
    layers = DeepSemiNMF((8, 4, 2), threshold=None).fit(run.data).layers_
    assert np.all(np.diff(sum(layer.loss_curve for layer in layers)) < 0)
    for layer in layers:
        assert layer.maps.min() >= 0
        error = np.square(run.data - layer.time_courses @ layer.maps).sum() / 2
        assert layer.loss_curve[-1] == pytest.approx(error, rel=1e-4)


def test_a_binary_machine_learns_a_unit_for_each_planted_pattern():
    rng = np.random.default_rng(0)
    causes = rng.random((2000, 4)) < 0.25
    visible = np.repeat(causes, 5, axis=1) ^ (rng.random((2000, 20)) < 0.05)
    hidden, curve = train_machine(visible.astype(np.float32), 4, rng, gaussian=False)
    assert recovery(causes.T, hidden.T) > 0.9
    assert curve[-1] < curve[0]


@pytest.mark.parametrize("kind", [DeepICA, DeepSemiNMF])
def test_the_default_threshold_helps(run, kind):
    dense, default = (
        recovery(run.maps, model.fit(run.data).layers_[0].maps)
        for model in (kind((8,), threshold=None), kind((8,)))
    )
    assert default > dense + 0.05


@pytest.mark.parametrize("kind", [DeepICA, SparseDeepDictionary])
def test_a_sample_of_the_voxels_is_enough(run, kind, monkeypatch):
    monkeypatch.setattr(peer, "MAX_SAMPLE", 1000)
    assert recovery(run.maps, kind((8,)).fit(run.data).layers_[0].maps) > 0.8


@pytest.mark.parametrize("kind", PEERS.values())
def test_more_maps_than_degrees_of_freedom_are_refused(run, kind):
    with pytest.raises(RankError, match="8 independent time courses"):
        kind((9,)).fit(run.time_courses @ run.maps)


@pytest.mark.parametrize(
    "model", [DeepICA((2,), threshold=-1), SparseDeepDictionary((2,), alpha=-1)]
)
def test_negative_settings_are_refused(run, model):
    with pytest.raises(ValueError, match="0 or more"):
        model.fit(run.data)


@pytest.mark.parametrize("seed", [0, 2])
def test_dica_keeps_the_principal_subspace_when_sources_are_gaussian(seed):
    data = np.random.default_rng(seed).standard_normal((60, 1500))
    data -= data.mean(axis=0)
    variances = np.linalg.svd(data, compute_uv=False) ** 2
    layer = DeepICA((25,), threshold=None).fit(data).layers_[0]
    assert layer.explained_variance == pytest.approx(variances[:25].sum() / variances.sum(), 1e-3)
