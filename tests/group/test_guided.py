import numpy as np
import pytest
from scipy.signal import lfilter

from benchmarks.reference import PLANS, as_scan, departing_share, learn, measure
from demand_bids.group.guided import atlas_prior, cohort_prior, guide
from demand_bids.group.norms import departures
from demand_bids.group.overlap import Covered
from demand_bids.group.plain_fit import Scan, plain_fit
from demand_bids.networks.matching import correlate

AXIS = np.arange(900)


def bumps(shifts=0):
    centres = np.array([150, 450, 750]) + shifts
    return np.exp(-(((AXIS - centres[:, None]) / 40) ** 2)).astype("f4")


def record(maps, rng, n_volumes=120, noise=1.0):
    """Time × point, with slow signal and slow noise."""
    white = rng.standard_normal((n_volumes, len(maps) + len(AXIS)))
    slow = lfilter([0.8], [1, -0.6], white, axis=0)
    return slow[:, : len(maps)] @ maps + noise * slow[:, len(maps) :]


def cohort_of(n_people, rng):
    scans = [[as_scan(record(bumps(rng.normal(0, 6, 3)), rng))] for _ in range(n_people)]
    return learn(bumps(), scans)


@pytest.fixture(scope="module")
def norms():
    return cohort_of(20, np.random.default_rng(0))


def test_the_stated_error_is_the_scatter_between_repeats():
    rng = np.random.default_rng(0)
    for n_volumes in (60, 110):
        fits = [plain_fit(bumps(), as_scan(record(bumps(), rng, n_volumes))) for _ in range(20)]
        scatter = np.var([fit.maps for fit in fits], axis=0, ddof=1).mean()
        assert np.mean([fit.error for fit in fits]) == pytest.approx(scatter, rel=0.15)


def test_guided_maps_are_nearer_the_truth_than_the_groups_or_dual_regressions(norms):
    own = bumps(np.array([14, -14, 10]))
    scan = as_scan(record(own, np.random.default_rng(1)))
    found = guide(cohort_prior(bumps(), norms), scan), bumps(), plain_fit(bumps(), scan).maps
    guided, *others = (np.diag(correlate(maps, own)).mean() for maps in found)
    assert guided > max(others) + 0.02


@pytest.mark.parametrize("factor", [1, -1, 1000])
def test_an_atlas_keeps_signs_and_gaps_whatever_its_units(factor):
    own = bumps(25)
    whole = as_scan(record(own, np.random.default_rng(0), noise=0.7))
    loadings = Covered.gather(whole.loadings.values, np.where(AXIS < 860, AXIS, -1))
    scan = Scan(whole.basis, loadings, whole.times)
    maps = guide(atlas_prior(factor * bumps(), scan), scan)
    assert np.diag(correlate(maps, np.sign(factor) * own)).min() > 0.85
    assert not maps[:, 860:].any()


@pytest.mark.parametrize(
    ("n_people", "n_volumes", "noise"), [(4, 120, 1), (20, 50, 1), (20, 120, 1.6), (20, 240, 1)]
)
def test_departures_allow_for_noise_length_and_the_cohorts_size(n_people, n_volumes, noise):
    rng = np.random.default_rng(2)
    norms = cohort_of(n_people, rng)
    runs = (record(bumps(rng.normal(0, 6, 3)), rng, n_volumes, noise) for _ in range(6))
    assert 0.03 < np.mean([departing_share(bumps(), norms, as_scan(run)) for run in runs]) < 0.07


def test_a_displaced_network_departs_on_both_of_its_flanks(norms):
    scan = as_scan(record(bumps(np.array([0, 45, 0])), np.random.default_rng(3)))
    z = departures(norms, plain_fit(bumps(), scan))
    assert z[1, 500:540].mean() > 3
    # The fit rescales the network to its old place, which hides part of the loss there.
    assert z[1, 410:440].mean() < -1
    assert np.abs(z[[0, 2]]).max() < 4.5


def test_norms_hold_nothing_of_points_that_two_people_have():
    rng, people = np.random.default_rng(0), []
    for end in (900, 900, 800):
        whole = as_scan(record(bumps(), rng))
        loadings = Covered.gather(whole.loadings.values, np.where(end > AXIS, AXIS, -1))
        people.append([Scan(whole.basis, loadings, whole.times)])
    assert learn(bumps(), people[:2]) is None
    norms = learn(bumps(), people)
    assert norms.variance[:, :800].all()
    assert not np.any([norms.mean[:, 800:], norms.variance[:, 800:], norms.error[:, 800:]])


@pytest.mark.parametrize(
    ("cohort", "folds", "gain"),
    [("retest", 1, 1.15), pytest.param("vertices", 5, 1.0, marks=pytest.mark.slow)],
)
def test_real_people_outside_the_cohort(real_data, cohort, folds, gain):
    scores = measure(PLANS[cohort], real_data, folds).mean()
    assert scores["R², from the cohort"] >= gain * scores["R², dual regression"]
    assert scores["Identification"] == 1
    assert 0.03 < scores["|z| > 1.96"] < 0.07
    assert 0.03 < scores["|z| > 1.96, a third censored"] < 0.07
    assert scores["Displacement found"] > 0.5
