import json

import numpy as np
import pytest
from scipy.stats import zscore

from demand_bids.dataset.discovery import find_runs
from demand_bids.errors import BadDataError
from demand_bids.preparation.pipeline import prepare_run
from demand_bids.settings import Settings
from tests.support.datasets import only, rewrite_table, table
from tests.support.parcels import series, write_table, write_xcpd

VALUES = series()
OUTLIERS = np.isin(np.arange(len(VALUES)), [0, 17, 18, 99])


def prepare(root, **options):
    """The cleaned data and the account's facts."""
    settings = Settings(root, root / "out", "participant", given=frozenset(options), **options)
    prepared = prepare_run(find_runs(settings).runs[0], settings, 10_000)
    return prepared.cleaned(prepared.steady), prepared.account


def write_beside(path, suffix, values):
    path = path.with_name(f"sub-01_task-rest_{suffix}.tsv")
    write_table(path, values, ["framewise_displacement"])


@pytest.mark.parametrize("marking", ["removed", "interpolated", "n/a"])
def test_censored_volumes_keep_their_place_in_time(tmp_path, marking):
    values = np.where(OUTLIERS[:, None], np.nan if marking == "n/a" else 50, VALUES)
    path = write_xcpd(tmp_path, "01", values[~OUTLIERS] if marking == "removed" else values)
    write_beside(path, "motion", np.linspace(0, 1, len(VALUES)))
    if marking != "n/a":
        write_beside(path, "outliers", OUTLIERS.astype(int))
    data, account = prepare(tmp_path)
    np.testing.assert_allclose(data, zscore(VALUES[~OUTLIERS]), atol=1e-4)
    np.testing.assert_array_equal(account.traces["kept"], ~OUTLIERS)
    assert account.facts["MeanFD"] == pytest.approx(0.5, abs=0.01)


def test_outliers_of_another_run_are_refused(tmp_path):
    write_beside(write_xcpd(tmp_path, "01", VALUES[:90]), "outliers", OUTLIERS.astype(int))
    with pytest.raises(BadDataError, match=r"90 volumes.*lists 100, of which 96"):
        prepare(tmp_path)


@pytest.mark.parametrize(
    ("name", "frequency"), [("seg-A_desc-denoiseSimple", 1.25), ("feature-a_atlas-A", 0.8)]
)
def test_sampling_frequency_is_in_hertz_except_for_halfpipe(tmp_path, name, frequency):
    path = tmp_path / "sub-01" / "func" / f"sub-01_task-rest_{name}_timeseries.tsv"
    write_table(path, VALUES, sidecar={"SamplingFrequency": frequency})
    assert prepare(tmp_path)[1].facts["RepetitionTime"] == 0.8


def test_motion_is_used_only_where_it_lines_up(tmp_path):
    path = write_xcpd(tmp_path, "01", VALUES)
    write_beside(path, "desc-confounds_timeseries", np.r_[9, 9, 9, np.full(len(VALUES), 0.1)])
    sidecar = {"RepetitionTime": 2, "MeanFramewiseDisplacement": 0.3}
    path.with_suffix(".json").write_text(json.dumps(sidecar))
    assert prepare(tmp_path)[1].facts["MeanFD"] == 0.3
    with pytest.raises(BadDataError, match="103 rows"):
        prepare(tmp_path, fd_threshold=0.2)
    path.with_suffix(".json").write_text(json.dumps({**sidecar, "DummyScans": 3}))
    assert prepare(tmp_path)[1].facts["MeanFD"] == pytest.approx(0.1)


def test_denoised_images_are_cleaned_only_as_asked(dataset):
    untouched, _ = prepare(dataset, denoise="none", high_pass=0, smoothing_fwhm=0)
    smoothed, _ = prepare(dataset, denoise="none", high_pass=0)
    for path in list(dataset.rglob("*desc-preproc_bold*")):
        path.rename(path.with_name(path.name.replace("preproc", "denoised")))
    data, account = prepare(dataset)
    np.testing.assert_array_equal(data, untouched)
    assert not account.warnings
    np.testing.assert_array_equal(prepare(dataset, smoothing_fwhm=6.0)[0], smoothed)


def test_global_signal_comes_from_the_table(dataset):
    signal = np.random.default_rng(0).standard_normal(80)
    rewrite_table(only(dataset, "*timeseries.tsv"), lambda t: t.assign(global_signal=signal))
    assert len(table(dataset, "*timeseries.tsv")) == len(signal)
    for asked in (False, True):
        data, account = prepare(dataset, global_signal=asked)
        largest = np.abs(zscore(signal[account.traces["kept"]]) @ data).max() / len(data)
        assert (largest < 1e-4) == asked == ("global_signal" in account.facts["Confounds"])


def test_global_signal_of_a_denoised_run_is_its_own_mean(tmp_path):
    path = write_xcpd(tmp_path, "01", VALUES)
    write_table(path.with_name("sub-01_task-rest_motion.tsv"), VALUES[:, 0], ["global_signal"])
    design = np.column_stack([np.ones(len(VALUES)), VALUES.mean(axis=1)])
    expected = zscore(VALUES - design @ np.linalg.lstsq(design, VALUES)[0])
    np.testing.assert_allclose(prepare(tmp_path, global_signal=True)[0], expected, atol=1e-3)
