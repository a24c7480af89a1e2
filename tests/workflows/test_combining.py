"""Several runs of one person, fitted as one."""

import json
import shutil

import nibabel as nib
import numpy as np
import pytest

from demand_bids import DemandError, decompose, load
from demand_bids.derivatives.records import find_run_records
from demand_bids.networks.matching import recovery
from demand_bids.preparation.joining import Joined, Stretch
from demand_bids.simulation.cohort import simulate_cohort
from tests.support.datasets import (
    SPACE,
    TINY,
    demand,
    describe,
    info,
    only,
    rewrite_image,
    rewrite_table,
    succeed,
    table,
    volumes,
)

pytestmark = pytest.mark.filterwarnings("ignore::demand_bids.DecompositionWarning")
SCANS = {1: "dir-AP_run-1", 2: "dir-PA_run-2", 3: "dir-AP_run-3"}
COMBINED = f"sub-01_task-rest_{SPACE}"


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """One faint simulated person with three runs; the second is shorter, with a smaller mask."""
    root = tmp_path_factory.mktemp("three_runs")
    simulate_cohort(root, n_people=1, n_sessions=3, snr=0.6, **TINY)
    func = root / "sub-01" / "func"
    func.mkdir()
    for number, entities in SCANS.items():
        for path in root.glob(f"sub-01/ses-{number}/func/*"):
            path.rename(
                func / path.name.replace(f"ses-{number}_task-rest", f"task-rest_{entities}")
            )
        shutil.rmtree(root / "sub-01" / f"ses-{number}")
    rewrite_image(only(func, "*run-2*_bold.nii.gz"), lambda values: 3 * values[..., :70])
    rewrite_table(only(func, "*run-2*.tsv"), lambda rows: rows[:70])
    rewrite_image(only(func, "*run-2*_mask.nii.gz"), lambda m: m * (np.arange(m.shape[2]) > 2))
    return root


@pytest.fixture
def bids(original, tmp_path):
    return shutil.copytree(original, tmp_path / "bids")


@pytest.fixture(scope="module")
def combined(original, tmp_path_factory):
    out = tmp_path_factory.mktemp("combined")
    for options in (["--combine-runs"], []):
        succeed(original, out, "participant", "--ranks", 8, 2, *options)
    return out


def test_three_runs_recover_the_truth_better_than_any_one(original, combined):
    mask = volumes(combined, f"{COMBINED}_desc-demand_mask.nii.gz") > 0
    np.testing.assert_array_equal(mask, volumes(original, "*run-2*_mask.nii.gz") > 0)
    truth = volumes(original / "sourcedata", "sub-01_scale-1*.nii.gz")[mask].T
    together, *alone = (
        recovery(truth, volumes(combined, f"{stem}*scale-1_desc-demand_components*")[mask].T)
        for stem in (COMBINED, "*run-1", "*run-2", "*run-3")
    )
    assert together > max(alone) + 0.02


def test_each_run_has_its_time_courses_and_its_own_halves(combined):
    whole = table(combined, f"{COMBINED}_scale-1_desc-demand_mixing.tsv")
    second = table(combined, "*run-2*scale-1_desc-demandCombinedRuns_mixing.tsv")
    assert (len(whole), len(second)) == (230, 70)
    [record] = [each for each in find_run_records(combined, "01") if each.members[1:]]
    [span] = [span for member, span in record.spans if "run-2" in member["Name"]]
    assert whole[span].reset_index(drop=True).corrwith(second).min() > 0.9999
    for member, span in record.spans:
        first, last = (record.volumes_of(half)[span] for half in ("Half1", "Half2"))
        assert first.sum() + last.sum() == member["Preparation"]["Kept"]
        assert np.flatnonzero(first).max() < np.flatnonzero(last).min()
    assert len(record.reduced("Half1").basis) == record.volumes_of("Half1").sum()
    curve = record.info["Growth"]
    assert curve[-1][1] > curve[0][1]
    assert "Agreement against minutes" in (combined / "sub-01.html").read_text()


def test_a_list_in_python_gives_the_commands_maps(original, combined):
    paths = sorted(original.glob("sub-01/func/*_bold.nii.gz"))
    [stored] = [run for run in load(combined).runs if "run" not in run.entities]
    found = decompose(paths, ranks=(8, 2)).maps_img(1).get_fdata()
    np.testing.assert_array_equal(found, stored.maps_img(1).get_fdata())
    with pytest.raises(DemandError, match="grid differs"):
        decompose([paths[0], nib.load(paths[1]).slicer[1:]], t_r=2, space=SPACE[6:])


def test_group_level_counts_each_scan_once(original, combined, out):
    shutil.copytree(combined, out)
    log = succeed(original, out, "group", "--combine-runs").log
    assert "Missing" not in log
    assert list(table(out, "*_runs.tsv")["run"]) == [COMBINED]
    assert "retest" not in set(table(out, "*_reproducibility.tsv")["design"])
    assert len(table(out, f"{COMBINED}_scale-1*Guided_mixing.tsv")) == 230
    succeed(original, out, "group")
    assert len(table(out / "group", "*_runs.tsv")) == 3


def test_an_excluded_run_and_a_copy_are_left_out_and_named(bids, out):
    func = bids / "sub-01" / "func"
    rewrite_table(only(func, "*run-1*.tsv"), lambda rows: rows.assign(framewise_displacement=3.0))
    for path in list(func.glob("*run-3*")):
        shutil.copy(path, func / path.name.replace("run-3", "run-4"))
    log = succeed(bids, out, "participant", "--combine-runs").log
    assert f"run-1_{SPACE} was left out. Too few volumes" in log
    assert f"run-4_{SPACE} was left out. It is a copy" in log
    assert info(out)["Preparation"]["Volumes"] == 150
    assert "Skipping 1" in succeed(bids, out, "participant", "--combine-runs").log
    for path in func.glob("*run-4*"):
        path.unlink()
    refused = demand(bids, out, "participant", "--combine-runs")
    assert refused.code == 73
    assert "run-4" in refused.log


@pytest.mark.parametrize("change", ["grid", "task-rest>task-film", f"{SPACE}>space-MNI152Lin"])
def test_a_run_that_cannot_be_combined_is_named_and_stands_alone(bids, out, change):
    for path in list(bids.glob("sub-01/func/*run-3*")):
        if change != "grid":
            path.rename(path.with_name(path.name.replace(*change.split(">"))))
        elif path.name.endswith("bold.nii.gz"):
            nib.load(path).slicer[1:].to_filename(path)
    tasks = ["rest", "film"] if "film" in change else ["rest"]
    result = succeed(bids, out, "participant", "--combine-runs", "--dry-run", "--task-id", *tasks)
    assert "cannot be combined" in result.log
    together = [line for line in result.printed.splitlines() if "combined as" in line]
    assert len(together) == 2
    assert not any("run-3" in line for line in together)


def test_sessions_in_their_own_spaces_are_not_combined(tmp_path, out):
    describe(tmp_path / "bids")
    for session in (1, 2):
        func = tmp_path / "bids" / "sub-01" / f"ses-{session}" / "func"
        func.mkdir(parents=True)
        (func / f"sub-01_ses-{session}_task-rest_desc-preproc_bold.nii.gz").touch()
    result = succeed(tmp_path / "bids", out, "participant", "--combine-sessions", "--dry-run")
    assert "cannot be combined" in result.log
    assert "combined as" not in result.printed


def test_combined_sessions_are_no_retest(format_1, out):
    bids, people = format_1 / "bids", ("--participant-label", "01", "02")
    sidecar = only(bids, "sub-01_ses-2*_bold.json")
    sidecar.write_text(json.dumps({"RepetitionTime": 1.5}))
    for level in ("participant", "group"):
        succeed(bids, out, level, "--combine-sessions", *people)
    assert set(table(out, "*_reproducibility.tsv")["design"]) == {"split-half", "cohort-split"}
    own = info(out, "sub-01_ses-2*scale-1*CombinedSessions_mixing.json")
    assert own["RepetitionTime"] == 1.5


def test_condensing_keeps_the_covariance_and_the_order_of_time():
    rng = np.random.default_rng(0)
    courses = np.sin(np.outer(np.arange(400), [0.02, 0.05, 0.11]))
    data = np.float32(courses @ rng.normal(size=(3, 500)) + 0.3 * rng.normal(size=(400, 500)))
    data -= data.mean(axis=0)
    data /= data.std(axis=0)
    joined = Joined([Stretch(data, np.ones(400, bool), np.ones(500)).condensed(100)])
    rows = joined.data
    assert rows.shape == (100, 500)
    assert np.abs(rows.mean(axis=0)).max() < 1e-4
    assert np.corrcoef((rows.T @ rows).ravel(), (data.T @ data).ravel())[0, 1] > 0.999
    assert np.corrcoef(rows.ravel(), data.reshape(100, 4, 500).mean(axis=1).ravel())[0, 1] > 0.95
    assert np.square(joined.in_volumes(rows) - data).mean() == pytest.approx(
        1 - joined.retained, abs=1e-4
    )
