"""Data quality is no trait, noise scores nothing, and real individuality still shows."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy.ndimage import gaussian_filter

from demand_bids.derivatives.reduction import reduce_rows
from demand_bids.group.cohort_split import mean_of_draws
from demand_bids.group.dual_regression import spatial_filters
from demand_bids.group.models import draw_halves
from demand_bids.group.overlap import Covered, correlate_covered
from demand_bids.group.unshrunk import above_noise, unshrunk_maps
from demand_bids.simulation.cohort import simulate_cohort
from tests.support.datasets import TINY, rewrite_image, succeed, table, volumes

AXIS = np.arange(2000)
GUIDES = np.exp(-(((AXIS - np.arange(100, 2000, 250)[:, None]) / 30) ** 2)).astype(np.float32)


def scored_maps(data):
    data = ((data - data.mean(axis=0)) / data.std(axis=0)).astype(np.float32)
    loadings = Covered(reduce_rows(data).loadings, np.ones(data.shape[1], bool))
    return above_noise(unshrunk_maps([GUIDES], loadings, len(data))[0])


@pytest.mark.parametrize(("signal", "low", "high"), [(0, -0.03, 0.03), (1, 0.85, 1)])
def test_white_noise_does_not_hand_back_the_guide(signal, low, high):
    rng = np.random.default_rng(0)
    test, retest = (
        scored_maps(signal * rng.normal(size=(300, 8)) @ GUIDES + rng.normal(size=(300, 2000)))
        for _ in range(2)
    )
    assert low < np.diag(correlate_covered(test, retest)).mean() < high


def test_the_null_is_what_smooth_noise_scores():
    noise = gaussian_filter(np.random.default_rng(0).normal(size=(2, 300, 2000)), (0, 0, 4))
    test, retest, spun = map(scored_maps, (*noise, np.roll(noise[1], 700, axis=1)))
    within, null = (np.diag(correlate_covered(test, other)).mean() for other in (retest, spun))
    assert within == pytest.approx(null, abs=0.05)


def test_the_global_signal_stays_out_of_the_time_courses():
    rng = np.random.default_rng(0)
    data = rng.normal(size=(2000, 8)) @ GUIDES + rng.normal(size=(2000, 1))
    courses = data @ spatial_filters(GUIDES, np.ones(len(AXIS), bool)).T
    assert abs(np.corrcoef(courses.T)[np.triu_indices(8, 1)].mean()) < 0.02


def test_the_interval_of_cohort_split_covers_the_mean_of_new_cohorts():
    rng, draws, rows = np.random.default_rng(0), draw_halves(10, 0), []
    truth = rng.normal(size=60)
    for _ in range(200):
        folds = truth + 2 * rng.normal(size=(10, 60))
        r = [np.corrcoef([folds[half].mean(axis=0) for half in draw])[0, 1] for draw in draws]
        rows.append(mean_of_draws("r", np.array(r), 10))
    r, low, high = pd.DataFrame(rows).to_numpy().T
    assert np.mean((low < r.mean()) & (r.mean() < high)) >= 0.9


def add_noise(person, amount, rng):
    for path in sorted(person.rglob("*_bold.nii.gz")):
        spread = np.median(nib.load(path).get_fdata().std(axis=3)[brain(person)])
        rewrite_image(path, lambda x, s=spread: x + rng.normal(0, 1.5 * amount * s, x.shape))


def brain(person):
    return volumes(person, "*ses-1*mask.nii.gz") > 0


def censor(person, amount, rng):
    for path in sorted(person.rglob("*confounds_timeseries.tsv")):
        confounds = pd.read_csv(path, sep="\t")
        moved = rng.random(len(confounds)) < 0.3 * amount
        confounds["framewise_displacement"] = np.where(moved, 1.0, 0.1)
        confounds.to_csv(path, sep="\t", index=False, na_rep="n/a")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spoil", "individuality"), [(add_noise, 0), (censor, 0), (add_noise, 1.5)]
)
def test_unequal_quality(tmp_path, out, monkeypatch, spoil, individuality):
    monkeypatch.setattr("demand_bids.group.models.MAX_DRAWS", 2)
    bids, rng = tmp_path / "bids", np.random.default_rng(0)
    simulate_cohort(bids, n_people=8, individuality=individuality, **{**TINY, "n_volumes": 140})
    for number, person in enumerate(sorted(bids.glob("sub-*"))):
        spoil(person, number / 7, rng)
    succeed(bids, out, "participant")
    succeed(bids, out, "group")
    chosen = "design == 'retest' and layer == 1"
    rows = table(out, "*reproducibility.tsv").query(chosen).set_index("fit")
    icc = table(out, "*reliability.tsv").query(chosen)["icc"].mean()
    if individuality:
        assert icc > 0.25
        assert (rows["difference_ci_low"] > 0).all()
        assert rows["identification"]["guided"] > 0.9
    else:
        assert icc < 0.1
        assert (rows["difference_ci_low"] < 0).all()
        assert (rows["difference_ci_high"] > 0).all()
