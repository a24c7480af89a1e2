import nibabel as nib
import numpy as np
import pytest
from scipy import ndimage, signal

from demand_bids import DEMAND
from demand_bids.decomposition.base import DecompositionWarning
from demand_bids.decomposition.criteria import map_criteria, qr_criteria
from demand_bids.networks.matching import recovery
from demand_bids.simulation.runs import simulate_run
from demand_bids.simulation.signals import standardise


def first_layer(data):
    return DEMAND(max_layers=1, backpropagation=False).fit(data)


def noise(volumes, shape, blur=0, memory=0, band=None):
    field = np.random.default_rng(0).standard_normal((volumes, *shape))
    series = ndimage.gaussian_filter(field, (0, *[blur] * len(shape))).reshape(volumes, -1)
    series = signal.lfilter([1], [1, -memory], series, axis=0)
    if band:
        sections = signal.butter(5, band, "band", fs=0.5, output="sos")
        series = signal.sosfiltfilt(sections, series, axis=0)
    return standardise(series)


@pytest.mark.parametrize(
    "settings",
    [
        {"volumes": 120, "shape": (2000,)},
        {"volumes": 234, "shape": (419,), "memory": 0.6},
        {"volumes": 60, "shape": (2000,), "memory": 0.9},
        {"volumes": 120, "shape": (16, 16, 16), "blur": 1, "memory": 0.4},
        {"volumes": 150, "shape": (16, 16, 16), "blur": 1, "band": (0.01, 0.08)},
    ],
)
def test_noise_gets_a_warning_and_no_networks(settings):
    with pytest.warns(DecompositionWarning, match="no maps"):
        model = DEMAND().fit(noise(**settings))
    assert model.ranks_ == ()
    assert model.rank_evidence_[0]["rule"] == "noise"


def test_a_given_rank_is_honoured_on_noise_with_a_warning():
    with pytest.warns(DecompositionWarning, match="may be noise"):
        assert DEMAND((5, 2)).fit(noise(60, (500,))).ranks_ == (5, 2)


@pytest.mark.parametrize("n_networks", [1, 3])
def test_a_few_networks_are_counted(n_networks):
    run = simulate_run(n_networks=n_networks, n_meta=0, n_volumes=120, voxel_size=8)
    assert first_layer(run.data).ranks_ == (n_networks,)


def test_faint_networks_are_counted_within_two():
    run = simulate_run(n_networks=18, n_volumes=200, snr=0.6, voxel_size=4, seed=11)
    assert abs(first_layer(run.data).ranks_[0] - 18) <= 2


def test_most_faint_networks_of_short_runs_are_counted():
    settings = {"n_networks": 20, "n_volumes": 100, "snr": 0.6, "voxel_size": 5}
    found = [first_layer(simulate_run(**settings, seed=seed).data).ranks_[0] for seed in range(3)]
    assert 16.5 <= np.mean(found) <= 22


@pytest.mark.parametrize(("count", "level"), [(5, 0), (25, 0.02), (46, 0.5), (60, 0.5)])
def test_clean_data_and_many_networks_are_counted(count, level):
    rng = np.random.default_rng(0)
    maps = np.repeat(np.eye(count), 60, axis=1) * rng.uniform(0.5, 1, 60 * count)
    data = rng.standard_normal((200, count)) @ maps + level * rng.standard_normal((200, 60 * count))
    model = first_layer(data)
    assert model.ranks_ == (count,)
    assert recovery(maps, model.layers_[0].maps) > 0.95


def test_halves_of_a_real_run_get_similar_ranks(real_data):
    files = sorted((real_data / "surface-rest").glob("*.mgz"))
    # The first 2,562 vertices of fsaverage5 are the coarser fsaverage4.
    series = np.vstack([np.squeeze(nib.load(file).get_fdata())[:2562] for file in files]).T
    series = series[:, series.std(axis=0) > 0]
    first, second = (first_layer(standardise(half)).ranks_[0] for half in np.split(series, 2))
    assert min(first, second) >= max(10, 0.8 * max(first, second))


def test_criteria_follow_their_formulas():
    criteria = qr_criteria(np.diag([1.0, 8.0, 2.0, 6.0]))
    assert criteria.diagonal == pytest.approx([8, 6, 2, 1])
    assert criteria.wr == pytest.approx([8 / 6, 3, 2])
    assert criteria.wd == pytest.approx([2 / 8, 4 / 14, 1 / 16])


def test_weighted_correlation_compares_neighbouring_rows():
    triangle = np.array([[9, 3, -1, 2], [0, 5, 2, -1], [0, 0, 3, 1], [0, 0, 0, 1.0]])
    neighbours = np.diag(np.corrcoef(triangle), 1)
    expected = [0, *np.abs(np.diff(neighbours)) / [17, 18]]
    assert qr_criteria(triangle).wc == pytest.approx(expected)


def test_the_ratio_peaks_at_the_rank_of_dependent_maps():
    rng = np.random.default_rng(0)
    maps = rng.standard_normal((9, 4)) @ rng.standard_normal((4, 300))
    assert map_criteria(maps).wr.argmax() + 1 == 4


def test_a_coarse_atlas_has_networks_and_its_shuffled_series_have_none(real_data):
    runs = np.load(real_data / "cohorts" / "hcp.npz")["timeseries"][[2, 8], 0, 0] / 24
    assert all(first_layer(run).ranks_[0] >= 4 for run in runs)
    shifted = np.transpose([np.roll(series, 17 * k) for k, series in enumerate(runs[0].T)])
    with pytest.warns(DecompositionWarning, match="no maps"):
        assert first_layer(shifted).ranks_ == ()
