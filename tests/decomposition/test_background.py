import numpy as np
import pytest

from demand_bids import DEMAND
from demand_bids.decomposition.background import blank_spikes, find_spikes
from demand_bids.networks.matching import agreement, correlate, recovery
from demand_bids.simulation.runs import simulate_run


@pytest.fixture(scope="module")
def run():
    return simulate_run(n_networks=10, n_volumes=150, voxel_size=8, seed=4)


@pytest.fixture(scope="module")
def model(run):
    return DEMAND((10,)).fit(run.data)


def entries(background):
    return set(zip(*background.nonzero(), strict=True))


def test_the_background_holds_the_simulators_spikes_and_little_else(run, model):
    planted, found = set(map(tuple, run.spikes)), entries(model.background_)
    assert len(found & planted) >= 0.95 * len(planted)
    assert len(found - planted) <= 0.3 * len(planted)


def test_a_slab_of_spikes_goes_to_the_background_and_not_to_the_maps(run, model):
    slab = np.arange(run.data.shape[1]) // 400 == 4
    data = run.data.copy()
    data[70, slab] -= 25
    spiked = DEMAND().fit(data)
    maps = spiked.layers_[0].maps
    assert spiked.background_.toarray()[70, slab].max() < -12
    assert agreement(maps, model.layers_[0].maps) > 0.98

    plain = DEMAND(background=False).fit(data)
    assert plain.background_.nnz == 0
    assert recovery(run.maps, plain.layers_[0].maps) < recovery(run.maps, maps)
    assert np.abs(correlate(slab[None], maps)).max() < 0.5


def test_each_voxel_is_shrunk_by_five_of_its_own_standard_deviations():
    residual = np.random.default_rng(0).standard_normal((5000, 2)) * [1, 10]
    residual[7] = [-20, 20]
    volumes, voxels, values = find_spikes(residual)
    assert (volumes.tolist(), voxels.tolist()) == ([7], [0])
    assert values == pytest.approx([-15], abs=0.2)


def test_a_lone_spike_is_blanked_and_a_burst_is_kept():
    series = np.random.default_rng(0).standard_normal((300, 3))
    series[0, 0], series[-1, 1], series[50:53, 2] = 12, -12, [8, 12, 8]
    blank_spikes(series)
    assert np.abs(series[:, :2]).max() < 5
    assert series[50:53, 2].tolist() == [8, 12, 8]
