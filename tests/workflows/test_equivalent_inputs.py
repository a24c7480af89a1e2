"""Inputs that must give the same maps as the clean input."""

import json
import os
import shutil
import subprocess
import sys

import nibabel as nib
import numpy as np
import pytest
from nibabel.orientations import axcodes2ornt
from nilearn.image import resample_img

from demand_bids.networks.matching import agreement
from tests.support.datasets import (
    SPACE,
    contents,
    info,
    only,
    rewrite_image,
    rewrite_table,
    succeed,
    table,
    volumes,
)

MAPS = "*scale-1_desc-demand_components.nii.gz"
BOLD, MASK, CONFOUNDS = "*_bold.nii.gz", "*brain_mask.nii.gz", "*timeseries.tsv"


def as_nifti2_float64(root):
    path = only(root, BOLD)
    image = nib.load(path)
    nib.Nifti2Image(image.get_fdata(), image.affine).to_filename(path.with_suffix(""))
    path.unlink()


def reoriented_and_big_endian(root):
    path = only(root, BOLD)
    image = nib.load(path).as_reoriented(axcodes2ornt("PSL"))
    header = nib.Nifti1Header(endianness=">")
    header.set_data_dtype(np.float32)
    nib.Nifti1Image(image.get_fdata(), image.affine, header).to_filename(path)


def in_tiny_units(root):
    rewrite_image(only(root, BOLD), lambda values: values * np.float32(2.0**-80))


def mask_on_a_finer_grid(root):
    path = only(root, MASK)
    mask = nib.load(path)
    finer = mask.affine @ np.array([[1, 0, 0, -1], [0, 1, 0, -1], [0, 0, 1, -1], [0, 0, 0, 3]]) / 3
    values = np.asarray(mask.dataobj).repeat(3, 0).repeat(3, 1).repeat(3, 2)
    nib.Nifti1Image(values, finer).as_reoriented(axcodes2ornt("LIA")).to_filename(path)


def inherited_sidecar_against_a_wrong_header(root):
    only(root, "sub-*_bold.json").write_text("{}")
    (root / "task-rest_bold.json").write_text('{"RepetitionTime": 9}')
    (root / "sub-01" / "sub-01_bold.json").write_text('{"repetitiontime": "2,0"}', "utf-16")
    path = only(root, BOLD)
    image = nib.load(path)
    image.header["pixdim"][4] = 0.7
    nib.Nifti1Image(image.get_fdata(), image.affine, image.header, dtype="f4").to_filename(path)


def header_in_milliseconds(root):
    only(root, "*_bold.json").unlink()
    path = only(root, BOLD)
    image = nib.load(path)
    image.header["pixdim"][4] = 2000
    image.header.set_xyzt_units("mm", "msec")
    nib.Nifti1Image(image.get_fdata(), image.affine, image.header, dtype="f4").to_filename(path)


def oldest_names(root):
    def old_columns(columns):
        moved = {f"trans_{axis}": axis.upper() for axis in "xyz"}
        kept = columns.filter(regex="^(trans_.|rot_.|white_matter|framewise.*|a_comp.*)$")
        return kept.rename(columns=lambda name: moved.get(name, name.title().replace("_", "")))

    rewrite_table(only(root, CONFOUNDS), old_columns)
    stem = root / "sub-01" / "func" / "sub-01_task-rest_bold"
    only(root, BOLD).rename(f"{stem}_{SPACE}_preproc.nii.gz")
    only(root, MASK).rename(f"{stem}_{SPACE}_brainmask.nii.gz")
    only(root, CONFOUNDS).rename(f"{stem}_confounds.tsv")
    for path in list(root.rglob("*.json")):
        path.unlink()


def confounds_from_a_spreadsheet(root):
    path = only(root, CONFOUNDS)
    rewrite_table(path, lambda columns: columns.assign(csf=1.0).filter(regex="^(?!cosine)"))
    text = path.read_text().replace("\t", ";").replace(".", ",").replace("\n", "\r\n")
    path.write_bytes(f"Confounds\r\n{text};;\r\n".upper().encode("utf-16"))
    path.with_suffix(".json").unlink(missing_ok=True)


def behind_links_among_dangling_ones(root):
    path = only(root, BOLD)
    path.symlink_to(path.rename(root.parent / "MD5E-s123--content"))
    for name in ("sub-01_task-nback_bold", "sub-01_task-rest_space-T1w_desc-preproc_bold"):
        path.with_name(f"{name}.nii.gz").symlink_to("absent")


@pytest.mark.parametrize(
    "change",
    [
        as_nifti2_float64,
        reoriented_and_big_endian,
        in_tiny_units,
        mask_on_a_finer_grid,
        inherited_sidecar_against_a_wrong_header,
        header_in_milliseconds,
        oldest_names,
        confounds_from_a_spreadsheet,
        behind_links_among_dangling_ones,
    ],
)
def test_same_maps_as_the_clean_input(dataset, out, clean_output, change):
    change(dataset)
    succeed(dataset, out, "participant")
    assert only(out, MAPS).name == only(clean_output, MAPS).name
    np.testing.assert_allclose(volumes(out, MAPS), volumes(clean_output, MAPS), atol=1e-3)


def test_scaled_integers(dataset, out, clean_output):
    path = only(dataset, BOLD)
    image = nib.load(path)
    nib.Nifti1Image(image.get_fdata() / 7, image.affine, dtype=np.int16).to_filename(path)
    assert nib.load(path).dataobj.slope != 1
    succeed(dataset, out, "participant")
    found, expected = (volumes(root, MAPS) for root in (out, clean_output))
    assert agreement(*(maps.reshape(-1, maps.shape[3]).T for maps in (found, expected))) > 0.99


def test_mask_is_computed_when_there_is_none(dataset, out):
    brain = volumes(dataset, MASK) > 0
    only(dataset, MASK).unlink()
    dim = np.abs(np.random.default_rng(0).normal(0, 10, (*brain.shape, 80))).astype(np.float32)
    rewrite_image(only(dataset, BOLD), lambda values: np.where(brain[..., None], values, dim))
    succeed(dataset, out, "participant")
    found = volumes(out, "*demand_mask.nii.gz") > 0
    assert 2 * (found & brain).sum() / (found.sum() + brain.sum()) > 0.85


def test_users_mask_on_another_grid(dataset, out, tmp_path):
    brain = nib.load(only(dataset, MASK))
    left = np.asarray(brain.dataobj).copy()
    left[len(left) // 2 :] = 0
    mask = nib.Nifti1Image(left, brain.affine)
    resample_img(mask, np.diag([3, 3, 3]), interpolation="nearest").to_filename(tmp_path / "m.nii")
    succeed(dataset, out, "participant", "--mask", tmp_path / "m.nii")
    np.testing.assert_array_equal(volumes(out, "*demand_mask.nii.gz"), left)


def test_unusable_voxels_are_counted_and_act_as_if_masked(dataset, out, tmp_path):
    voxels = [tuple(voxel) for voxel in np.argwhere(volumes(dataset, MASK))[[200, 500, 800]]]
    masked = shutil.copytree(dataset, tmp_path / "masked")

    def spoil(values):
        values[voxels[0]][40], values[voxels[1]][5], values[voxels[2]] = np.nan, np.inf, 3

    def remove(mask):
        mask[tuple(np.transpose(voxels))] = 0

    rewrite_image(only(dataset, BOLD), spoil)
    rewrite_image(only(masked, MASK), remove)
    assert "3 of " in succeed(dataset, out, "participant").log
    succeed(masked, tmp_path / "expected", "participant")
    assert info(out)["Preparation"]["UnusablePoints"] == 3
    np.testing.assert_array_equal(volumes(out, MAPS), volumes(tmp_path / "expected", MAPS))


@pytest.mark.parametrize("known_from", ["columns", "image", "flag"])
def test_non_steady_volumes_leave_image_and_confounds_alike(dataset, out, clean_output, known_from):
    already = info(clean_output)["Preparation"]["NonSteady"]

    def lengthen(columns):
        longer = columns.iloc[[1, 1, 1, *range(80)]].filter(regex="^(?!non_steady)").copy()
        for volume in range(already + 3 if known_from == "columns" else 0):
            longer[f"non_steady_state_outlier{volume:02}"] = np.eye(83)[volume]
        return longer

    gain = np.float32(1.5 if known_from == "image" else 1)
    rewrite_image(only(dataset, BOLD), lambda v: np.concatenate([gain * v[..., 9:12], v], axis=3))
    rewrite_table(only(dataset, CONFOUNDS), lengthen)
    succeed(dataset, out, "participant", *["--dummy-scans", already + 3] * (known_from == "flag"))
    np.testing.assert_allclose(volumes(out, MAPS), volumes(clean_output, MAPS), atol=1e-3)
    courses = table(out, "*scale-1_desc-demand_mixing.tsv")
    assert len(courses) == 83
    assert courses[: already + 3].isna().all(axis=None)


@pytest.mark.slow
def test_odd_folders_relative_paths_no_home_and_output_inside(dataset, clean_output, tmp_path):
    moved = dataset.rename(tmp_path / "étude [1] *")
    (tmp_path / "link").symlink_to(moved)
    before = contents(moved)
    subprocess.run(
        [sys.executable, "-m", "demand_bids", "link", "link/derivatives/demand", "participant"],
        cwd=tmp_path,
        # Too long a name cannot be looked into, not even by root.
        env={**os.environ, "HOME": "/" + "x" * 300},
        check=True,
    )
    assert contents(moved / "derivatives" / "demand") == contents(clean_output)
    shutil.rmtree(moved / "derivatives")
    assert contents(moved) == before


def test_dataset_text_stays_text(dataset, out):
    path = dataset / "dataset_description.json"
    path.write_text(json.dumps({**json.loads(path.read_text()), "Name": "<img src=x> & co"}))
    succeed(dataset, out, "participant")
    assert "&lt;img src=x&gt; &amp; co" in (out / "sub-01.html").read_text()
