import numpy as np
import pytest

from demand_bids.networks.matching import correlate
from demand_bids.preparation.head_motion import framewise_displacement
from demand_bids.simulation import signals
from demand_bids.simulation.brain import load_brain
from demand_bids.simulation.runs import Population, simulate_run

SMALL = {"voxel_size": 10, "n_networks": 12}


def test_regressing_on_the_true_courses_gives_the_true_maps():
    run = simulate_run(**SMALL)
    assert run.data.dtype == np.float32
    np.testing.assert_allclose(run.data.std(axis=0), 1, atol=1e-3)
    found = np.linalg.lstsq(run.time_courses, run.data)[0]
    assert np.diag(correlate(run.maps, found)).min() > 0.5


def test_only_siblings_share_their_time_courses():
    run = simulate_run(**SMALL, n_volumes=1000)
    coupling = np.corrcoef(run.time_courses.T)
    siblings = run.parents[:, None] == run.parents
    assert coupling[siblings].min() > 0.2
    assert np.abs(coupling[~siblings]).max() < 0.2
    alone = simulate_run(**SMALL, n_volumes=1000, n_meta=0)
    assert np.abs(np.corrcoef(alone.time_courses.T) - np.eye(12)).max() < 0.2
    assert len(alone.meta_maps) == 0


def test_maps_belong_to_the_person_and_noise_to_the_session():
    people = Population(**SMALL, n_volumes=30)
    first, again, other = people.run(0, 0), people.run(0, 1), people.run(1, 0)
    np.testing.assert_array_equal(first.maps, again.maps)
    assert abs(np.mean(first.data * again.data)) < 0.05
    assert 0.7 < np.diag(correlate(first.maps, other.maps)).mean() < 0.95
    clones = Population(**SMALL, n_volumes=30, individuality=0)
    np.testing.assert_array_equal(clones.run(0).maps, clones.run(1).maps)


def test_a_seed_fixes_the_run():
    first, same, other = (simulate_run(**SMALL, n_volumes=30, seed=seed) for seed in (4, 4, 5))
    np.testing.assert_array_equal(first.data, same.data)
    assert not np.allclose(first.data, other.data)


def test_a_planted_part_is_a_small_piece_of_its_host():
    people = Population(**SMALL, planted_part=True)
    host, part = people.maps[[1, -1]] > 0.3
    assert people.names[-1] == "part of default mode"
    assert (host & part).sum() > 0.9 * part.sum()
    assert part.sum() < 0.5 * host.sum()


def test_noise_is_smooth_in_space_and_in_time():
    brain = load_brain(5.0)
    noise = signals.scanner_noise(40, brain, np.random.default_rng(0))
    adjacent = np.diff(brain.coordinates[:, 2]) == 5
    assert noise.var() == pytest.approx(1, abs=0.02)
    assert np.mean(noise[1:] * noise[:-1]) == pytest.approx(0.18, abs=0.02)
    assert np.mean((noise[:, 1:] * noise[:, :-1])[:, adjacent]) > 0.1


def test_spikes_and_motion_are_where_the_truth_says():
    scan = Population(**SMALL, snr=0).scan()
    centred = scan.data - scan.data.mean(axis=0)
    assert np.median(np.abs(centred[tuple(scan.spikes.T)])) > 8
    moved = np.nan_to_num(framewise_displacement(scan.motion))
    assert np.corrcoef(moved, scan.data.mean(axis=1))[0, 1] < -0.3


@pytest.mark.parametrize(
    "setting",
    [{"n_networks": 31}, {"n_meta": 13}, {"n_volumes": 3}, {"snr": np.nan}, {"voxel_size": 0}],
)
def test_impossible_settings_are_refused(setting):
    with pytest.raises(ValueError, match="must be from"):
        Population(**setting)


def test_untidy_families_are_coupled_unequally_and_share_members():
    tidy, untidy = (simulate_run(**SMALL, n_volumes=1000, untidiness=level) for level in (0, 1))
    assert np.array_equal(tidy.maps, untidy.maps)
    siblings = (tidy.parents[:, None] == tidy.parents) & ~np.eye(12, dtype=bool)
    strangers = tidy.parents[:, None] != tidy.parents
    closed, opened = (np.corrcoef(run.time_courses.T) for run in (tidy, untidy))
    assert opened[siblings].std() > 1.5 * closed[siblings].std()
    assert opened[strangers].max() > opened[siblings].min()
    assert opened[siblings].mean() > opened[strangers].mean() + 0.1
