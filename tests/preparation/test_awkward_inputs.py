"""Blank volumes, units, orientations and timing, each against the clean run or planted values."""

import gzip
import json

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from demand_bids.dataset.discovery import find_runs
from demand_bids.errors import BadDataError
from demand_bids.networks.user_templates import read_templates
from demand_bids.preparation.atlas import read_atlas
from demand_bids.preparation.blank_volumes import find_blank
from demand_bids.preparation.confounds import read_confounds
from demand_bids.preparation.header_warnings import two_orientations
from demand_bids.preparation.masking import read_mask
from demand_bids.preparation.pipeline import prepare_run
from demand_bids.settings import Settings
from demand_bids.simulation import scans
from demand_bids.simulation.real_cohorts import retest_series
from tests.support.datasets import describe, only, rewrite_image, rewrite_table, write_gifti_pair

BOLD, MASK, TABLE = "*_bold.nii.gz", "*brain_mask.nii.gz", "*confounds_timeseries.tsv"
LOST = [20, 21, 22, 50]


def prepare(root, **options):
    settings = Settings(root, root / "out", "participant", **options)
    [run] = find_runs(settings).runs
    return prepare_run(run, settings, 10**6)


def warned(prepared, words):
    return any(words in sentence for sentence in prepared.account.warnings)


def z_scores(prepared):
    return prepared.cleaned(prepared.steady)


@pytest.fixture(scope="module")
def clean(one_run):
    return prepare(one_run)


def resave(path, change):
    image = nib.load(path)
    image = nib.Nifti1Image(image.get_fdata(dtype="f4"), image.affine, image.header, dtype="f4")
    (change(image) or image).to_filename(path)


def interpolated(rows):
    kept = np.setdiff1d(np.arange(len(rows)), LOST)
    return np.transpose([np.interp(LOST, kept, series[kept]) for series in rows.T])


FILLS = {
    "zeros": lambda rows: 0,
    "NaN": lambda rows: np.nan,
    "a constant": lambda rows: -1,
    "the mean": lambda rows: rows.mean(axis=0),
    "the volume before": lambda rows: rows[[19, 19, 19, 49]],
    "a straight line": interpolated,
}


@pytest.mark.parametrize("baseline", [0, 1000])
@pytest.mark.parametrize("fill", FILLS)
def test_blank_volumes_are_found_and_no_others(fill, baseline):
    rows = np.float32(baseline + 10 * np.random.default_rng(0).normal(size=(80, 300)))
    assert not find_blank(rows).any()
    rows[LOST] = FILLS[fill](rows)
    assert list(np.flatnonzero(find_blank(rows))) == LOST


def test_real_smooth_series_have_no_blank_volume(real_data):
    vertices = np.load(real_data / "cohorts" / "vertices.npz")["timeseries"]
    hcp = np.load(real_data / "cohorts" / "hcp.npz")["timeseries"][:4]
    abide = np.load(real_data / "cohorts" / "abide.npz")
    runs = [*vertices[:, 0], *hcp[:, 0, 0], *retest_series(real_data)[:, 0]]
    runs += [abide[key] for key in abide.files[::20] if key != "steps"]
    assert not any(find_blank(run).any() for run in runs)


def test_zeroed_volumes_are_censored_like_moving_ones(dataset, clean):
    def zero(values):
        values[..., LOST] = 0

    def blank_rows(rows):
        rows.loc[LOST] = np.nan
        return rows

    def move(rows):
        rows.loc[LOST, "framewise_displacement"] = 9
        return rows

    rewrite_table(only(dataset, TABLE), move)
    expected = prepare(dataset)
    resave(only(dataset, BOLD), lambda image: zero(image.dataobj))
    rewrite_table(only(dataset, TABLE), blank_rows)
    found = prepare(dataset)
    assert warned(found, "4 blank volumes")
    assert found.account.facts["Points"] == clean.account.facts["Points"]
    np.testing.assert_allclose(z_scores(found), z_scores(expected), atol=2e-3)


def test_blank_volumes_of_a_surface(tmp_path):
    series = np.random.default_rng(0).normal(size=(60, 200))
    series[LOST] = 0
    describe(tmp_path)
    write_gifti_pair(tmp_path, "01", series, space="fsnative")
    assert list(np.flatnonzero(~prepare(tmp_path).cleaning.kept)) == LOST


@pytest.mark.slow
def test_blank_volumes_of_a_raw_run(tmp_path):
    scan = scans.template_head("bold").rescanned(*scans.grid((40, 48, 36), 5)).as_run(60)
    scan.data[..., LOST] = 0
    describe(tmp_path, "raw")
    (func := tmp_path / "sub-01" / "func").mkdir(parents=True)
    nib.Nifti1Image(scan.data, scan.affine).to_filename(func / "sub-01_task-rest_bold.nii")
    (func / "sub-01_task-rest_bold.json").write_text('{"RepetitionTime": 2}')
    assert list(np.flatnonzero(~prepare(tmp_path).cleaning.kept)) == LOST


def test_a_non_steady_mark_in_mid_run_costs_one_volume(dataset, clean):
    marks = {f"non_steady_state_outlier0{k}": np.eye(80)[at] for k, at in enumerate([0, 1, 40])}
    rewrite_table(only(dataset, TABLE), lambda rows: rows.assign(**marks))
    found, expected = prepare(dataset), clean.cleaning.kept.copy()
    expected[[0, 1, 40]] = False
    np.testing.assert_array_equal(found.cleaning.kept, expected)
    assert found.account.facts["NonSteady"] == 2
    assert prepare(dataset, dummy_scans=0).cleaning.kept[[0, 1, 40]].tolist() == [True, True, False]


@pytest.mark.parametrize(("unit", "factor"), [("meter", 1e-3), ("micron", 1e3), ("meter", 1)])
@pytest.mark.parametrize("files", [(BOLD, MASK), (MASK,)])
def test_a_headers_unit_is_converted_if_it_can_be_true(dataset, clean, unit, factor, files):
    def declare(image):
        image = nib.Nifti1Image(image.dataobj, np.diag([*[factor] * 3, 1]) @ image.affine)
        image.header.set_xyzt_units(unit)
        return image

    for pattern in files:
        resave(only(dataset, pattern), declare)
    found = prepare(dataset)
    np.testing.assert_allclose(found.geometry.affine, clean.geometry.affine, atol=1e-3)
    np.testing.assert_allclose(z_scores(found), z_scores(clean), atol=1e-3)


def test_human_defaults_on_a_small_head_are_pointed_out(dataset, clean):
    for pattern in (BOLD, MASK):
        shrink = np.diag([0.1, 0.1, 0.1, 1])
        resave(only(dataset, pattern), lambda i, s=shrink: nib.Nifti1Image(i.dataobj, s @ i.affine))
    assert warned(prepare(dataset), "--smoothing-fwhm and --fd-threshold")
    chosen = {"smoothing_fwhm": 0.6, "fd_threshold": 0.5}
    assert not warned(prepare(dataset, given=frozenset(chosen), **chosen), "across")
    assert not warned(clean, "across")


def test_declared_units_of_motion_are_converted(dataset, clean):
    factors = {"rot": ("degrees", 180 / np.pi), "tra": ("cm", 0.1), "fra": ("metres", 1e-3)}
    path = only(dataset, TABLE)
    rows = pd.read_csv(path, sep="\t")
    moving = [column for column in rows if column[:3] in factors]
    rewrite_table(path, lambda t: t.assign(**{c: t[c] * factors[c[:3]][1] for c in moving}))
    units = {column: {"Units": factors[column[:3]][0]} for column in moving}
    path.with_suffix(".json").write_text(json.dumps(units))
    for key in ("motion", "framewise_displacement"):
        found = prepare(dataset).account.traces[key]
        np.testing.assert_allclose(found, clean.account.traces[key], atol=1e-9)
    path.with_suffix(".json").write_text(json.dumps({"rot_x": {"Units": "turns"}}))
    with pytest.raises(BadDataError, match="turns"):
        prepare(dataset)
    rewrite_table(path, lambda t: t.assign(rot_x=np.linspace(0, 2, len(t))))
    path.with_suffix(".json").unlink()
    assert warned(prepare(dataset), "too large for radians")


def test_fmriprep_20_2_without_its_sidecar_gets_the_combined_masks_components(tmp_path):
    rng = np.random.default_rng(0)
    sets = [np.linalg.qr(rng.normal(size=(60, size)))[0] for size in (4, 9, 8)]
    path = tmp_path / "sub-01_task-rest_desc-confounds_timeseries.tsv"
    columns = [f"a_comp_cor_{number:02}" for number in range(21)]
    pd.DataFrame(np.hstack(sets), columns=columns).to_csv(path, sep="\t", index=False)
    confounds = read_confounds(path, 60)
    chosen = np.transpose(list(confounds.regressors("auto", 0.008)[0].values()))
    np.testing.assert_allclose(chosen, sets[2][:, :5])
    assert "no JSON sidecar" in confounds.warnings[0]


def unorient(image):
    header = image.header.copy()
    header["qform_code"] = header["sform_code"] = 0
    return nib.Nifti1Image(image.dataobj, None, header)


def test_a_mask_without_orientation_takes_the_runs_grid(dataset, clean):
    resave(only(dataset, MASK), unorient)
    found = prepare(dataset)
    np.testing.assert_array_equal(found.geometry.mask, clean.geometry.mask)
    assert warned(found, "no orientation")
    resave(only(dataset, MASK), lambda image: unorient(image.slicer[1:]))
    with pytest.raises(BadDataError, match="another shape"):
        prepare(dataset)


def test_a_binary_mask_of_any_height(dataset, clean):
    rewrite_image(only(dataset, MASK), lambda values: values / 255)
    np.testing.assert_array_equal(prepare(dataset).geometry.mask, clean.geometry.mask)


def test_a_qform_unlike_the_sform_is_pointed_out(tmp_path):
    image = nib.Nifti1Image(np.ones((3, 3, 3, 2), "f4"), np.eye(4))
    for shift in (0, 20):
        image.set_qform(np.eye(4) + shift * np.eye(4, k=3), code=1, update_affine=False)
        image.to_filename(tmp_path / "run.nii")
        assert len(two_orientations(tmp_path / "run.nii")) == bool(shift)


@pytest.mark.parametrize(("jitter", "uneven"), [(0, False), (0.4, True)])
def test_volume_timing_stands_for_the_repetition_time(dataset, jitter, uneven):
    onsets = 1.5 * np.arange(80) + jitter * (np.arange(80) % 79 % 2)
    only(dataset, "*_bold.json").write_text(json.dumps({"VolumeTiming": onsets.tolist()}))
    found = prepare(dataset)
    assert found.account.facts["RepetitionTime"] == 1.5
    assert warned(found, "unevenly") == uneven


@pytest.mark.parametrize("top", [12, 100])
def test_labels_under_a_slope_are_whole(tmp_path, top):
    labels = np.arange(27).reshape(3, 3, 3) % 6
    image = nib.Nifti1Image(np.rint(labels * 255 / top).astype("u1"), np.eye(4) * 10)
    image.header.set_slope_inter(top / 255, 0)
    image.to_filename(tmp_path / "atlas.nii")
    assert list(read_templates(tmp_path / "atlas.nii").labels) == [1, 2, 3, 4, 5]
    np.testing.assert_array_equal(read_atlas(tmp_path / "atlas.nii").atlas.numbers, [1, 2, 3, 4, 5])


@pytest.mark.parametrize("read", [read_mask, read_templates, read_atlas])
def test_an_image_that_declares_more_than_it_holds_takes_no_memory(tmp_path, monkeypatch, read):
    header = nib.Nifti1Image(np.zeros((1, 1, 1), "f4"), np.eye(4)).header
    header.set_data_shape((400, 400, 400))
    header["vox_offset"] = 352
    # Enough noise that deflate's best ratio alone would let it pass.
    noise = np.random.default_rng(0).bytes(300_000)
    (tmp_path / "short.nii.gz").write_bytes(gzip.compress(header.binaryblock + bytes(4) + noise))
    monkeypatch.setattr(nib.arrayproxy.ArrayProxy, "__array__", pytest.fail)
    with pytest.raises(BadDataError, match=r"short\.nii\.gz is truncated"):
        read(tmp_path / "short.nii.gz")


def test_an_image_in_many_places_is_a_filler_but_a_run_played_twice_is_not():
    rows = np.random.default_rng(0).normal(size=(40, 300))
    assert not find_blank(np.tile(rows, (2, 1))).any()
    rows[[10, 20, 30]] = rows[0]
    assert list(np.flatnonzero(find_blank(rows))) == [10, 20, 30]
