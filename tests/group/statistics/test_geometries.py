"""Maps on meshes and in volumes, the motion covariate, and results of format 1."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from demand_bids.reports.group import write_group_report
from tests.support.datasets import (
    SPACE,
    describe,
    info,
    only,
    succeed,
    table,
    write_cifti,
    write_gifti_pair,
)
from tests.support.grayordinates import patches

N_PEOPLE, N_VOLUMES, N_POINTS, GAINED = 16, 60, 400, np.s_[300:320]
# Three networks, and a hundred points that belong to none.
MAPS = np.arange(N_POINTS) // 100 == np.arange(3)[:, None]


def write_volume(root, label, series):
    stem = root / f"sub-{label}" / "func" / f"sub-{label}_task-rest"
    stem.parent.mkdir(parents=True)
    image = nib.Nifti1Image(series.T.reshape(16, 5, 5, -1), np.diag([3.0, 3, 3, 1]))
    image.header.set_zooms((3, 3, 3, 2))
    image.to_filename(f"{stem}_{SPACE}_desc-preproc_bold.nii.gz")
    mask = nib.Nifti1Image(np.ones(image.shape[:3], np.uint8), image.affine)
    mask.to_filename(f"{stem}_{SPACE}_desc-brain_mask.nii.gz")


def write_surface(root, label, series):
    whole = np.zeros((len(series), 2, 642))
    whole[:, :, :200] = series.reshape(-1, 2, 200)
    write_gifti_pair(root, label, whole.reshape(len(series), -1), space="fsaverage3")


def read_surface(out, pattern):
    sides = [nib.load(only(out, f"*hemi-{side}{pattern}.func.gii")) for side in "LR"]
    return np.hstack([np.array([row.data[:200] for row in side.darrays]) for side in sides])


FORMATS = {
    "nifti": (
        write_volume,
        lambda out, name: nib.load(only(out, f"{name}.nii.gz")).get_fdata().reshape(N_POINTS, -1).T,
    ),
    "gifti": (write_surface, read_surface),
    "cifti": (
        lambda root, label, series: write_cifti(root, label, series, patches()),
        lambda out, name: nib.load(only(out, f"{name}.dscalar.nii")).get_fdata(),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize(("write", "read"), FORMATS.values(), ids=FORMATS)
def test_a_patch_is_found_where_it_lies(tmp_path, out, monkeypatch, write, read):
    bids, rng = tmp_path / "bids", np.random.default_rng(0)
    describe(bids)
    people = pd.DataFrame({"participant_id": range(N_PEOPLE), "group": ["ill", "well"] * 8})
    people.to_csv(bids / "participants.tsv", sep="\t", index=False)
    for label, group in people.to_numpy():
        maps = MAPS * 1.0
        maps[0, GAINED] = 0.8 * (group == "ill")
        series = rng.normal(size=(N_VOLUMES, 3)) @ maps + rng.normal(size=(N_VOLUMES, N_POINTS))
        write(bids, label, (100 + series).astype(np.float32))
        motion = rng.uniform(0.05, 0.1) + 0.05 * (group == "ill") + np.zeros(N_VOLUMES)
        path = bids / f"sub-{label}/func/sub-{label}_task-rest_desc-confounds_timeseries.tsv"
        pd.DataFrame({"framewise_displacement": motion}).to_csv(path, sep="\t", index=False)
    succeed(bids, out, "participant", "--ranks", 3, "--denoise", "none", "--smoothing-fwhm", 0)
    asked = ["--compare", "group=ill,well", "--permutations", 200, "--export-maps"]
    monkeypatch.setattr("demand_bids.workflows.group.write_group_report", write_group_report)
    assert "Head motion goes with group" in succeed(bids, out, "group", *asked).log

    assert info(out, "*tests.json")["TFCE"]
    tests = table(out, "*tests.tsv")
    assert tests["motion"].value_counts().to_dict() == {"unadjusted": 12, "adjusted": 12}
    row = tests.query("measure == 'maps' and motion == 'unadjusted'").nlargest(1, "statistic")
    network = row["component"].item()
    passed = read(out, "*stat-p_*statmap")[network - 1] <= 0.05
    assert passed[GAINED].all() and passed.sum() == row["n_points"].item()
    effect = read(out, "*stat-effect_*statmap")[network - 1]
    assert effect[GAINED].mean() > 4 * np.abs(np.delete(effect, GAINED)).mean()
    assert passed[GAINED.stop :].sum() < 10
    assert read(out, "*stat-tAdjusted_*statmap").shape == (3, N_POINTS)
    everyone = read(out, f"*_component{network:02}")[:, GAINED]
    assert everyone[::2].mean() - everyone[1::2].mean() == pytest.approx(
        effect[GAINED].mean(), rel=0.05
    )
    motion = table(out, "*_quality.tsv").query("quality == 'mean_fd'")["mean"]
    assert motion.tolist() == pytest.approx([0.125, 0.075], abs=0.015)
    assert "Where the map differs" in (out / "group.html").read_text()


def test_format_1_gives_what_it_can_and_names_the_runs_to_redo(format_1, monkeypatch):
    monkeypatch.undo()
    bids, out = format_1 / "bids", format_1 / "out"
    log = succeed(bids, out, "group", "--compare", "session=2,1", "--permutations", 100).log
    assert "8 runs: sub-01_ses-1" in log and "participant level with --overwrite" in log
    tests = table(out, "*contrast-session21_*tests.tsv")
    assert set(tests["measure"]) == {"connectivity", "amplitude"}
    assert tests["p_fwe"].notna().all() and not list(out.rglob("*statmap*"))
    assert len(table(out, "*features.tsv").dropna()) == 8
    assert "Maps are not tested" in (out / "group.html").read_text()
