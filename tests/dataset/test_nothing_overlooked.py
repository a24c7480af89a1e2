"""Whatever is passed over is named, and one label is one label however it is spelled."""

import json
import shutil

import nibabel as nib
import numpy as np
import pytest

from demand_bids.cli import parse_arguments
from demand_bids.dataset.discovery import find_runs
from demand_bids.simulation.cohort import simulate_cohort
from tests.support.datasets import (
    SPACE,
    TINY,
    demand,
    describe,
    info,
    only,
    succeed,
    table,
    touch,
    write_cifti,
)
from tests.support.real_datasets import unpack_tree
from tests.support.validator import validation_errors

VOLUME = f"{SPACE}_desc-preproc_bold.nii.gz"


@pytest.fixture
def bids(tmp_path):
    describe(tmp_path / "bids")
    touch(tmp_path / "bids", f"sub-01_ses-1_task-rest_{VOLUME}")
    return tmp_path / "bids"


def dry_run(bids, *words):
    return succeed(bids, bids.parent / "out", "participant", "--dry-run", *words)


def found(bids, *words):
    return find_runs(parse_arguments([str(bids), "out", "participant", *map(str, words)])).runs


def rename(folder, old, new):
    for path in list(folder.rglob(f"*{old}*")):
        path.rename(path.with_name(path.name.replace(old, new)))


@pytest.mark.parametrize("place", ["sub-02", "sub-01/ses-2", "sub-01/ses-3/func"])
def test_a_folder_that_is_a_dead_link(bids, place):
    (bids / place).parent.mkdir(exist_ok=True)
    (bids / place).symlink_to(bids / "unmounted")
    assert f"warning: {bids / place} is left out, since it is a link" in dry_run(bids).log


@pytest.mark.parametrize(
    "place",
    [
        "Sub-02/func/sub-02_task-rest_bold.nii.gz",
        "sub_02/func/sub-02_task-rest_bold.nii.gz",
        f"sub-01/ses-2/rest/sub-01_ses-2_task-rest_{VOLUME}",
        "sub-01/ses-1/func/sub-01_ses-1_task-rest_run2_hemi-L_space-fsLR_bold.func.gii",
        "sub-01/ses-1/func/sub-01_ses-1_task-rest_run_2_space-fsLR_bold.dtseries.nii",
        "sub-01/ses-1/func/sub-01_ses-1_task-rest_run-2_BOLD.nii.gz",
        "sub-01/ses-1/func/sub-01_ses-1_task-rest_run-2_bold (1).nii.gz",
        "sub-01/ses-1/func/sub-01_ses-1_task-rest_run-2_seg-own_timeseries.csv",
    ],
)
def test_a_misnamed_or_misplaced_run(bids, place):
    (bids / place).parent.mkdir(parents=True, exist_ok=True)
    (bids / place).touch()
    culprit = place if place.startswith("sub-01") else place.split("/")[0]
    assert f"warning: {bids / culprit} is left out" in dry_run(bids).log


def test_people_sessions_and_runs_without_what_was_asked_for(bids):
    touch(bids, "sub-01_ses-1_task-rest_run-2_space-T1w_desc-preproc_bold.nii.gz")
    touch(bids, f"sub-01_ses-2_task-film_{VOLUME}")
    (bids / "participants.tsv").write_text("participant_id\nsub-01\nsub-07\n")
    log = dry_run(bids, "--space", SPACE[6:]).log
    assert "left out: sub-01_ses-1_task-rest_run-2." in log
    assert "no such run: sub-01_ses-2." in log
    assert "no folder: sub-07." in log


def test_a_real_fmriprep_tree_raises_no_false_alarm(real_data, tmp_path):
    assert (
        "warning"
        not in dry_run(
            unpack_tree(real_data, "fmriprep-21.0.2", tmp_path), "--task-id", "pixar"
        ).log
    )


@pytest.mark.slow
def test_the_ds000030_recipe_ends_with_one_cohort_and_names_who_is_missing(real_data, tmp_path):
    bids, out = unpack_tree(real_data, "ds000030", tmp_path), tmp_path / "out"
    simulate_cohort(tmp_path / "simulated", n_people=2, n_sessions=1, **TINY)
    published = tmp_path / "R1.0.5" / "fmriprep"
    old_names = {
        "*_bold.nii.gz": f"{SPACE}_preproc.nii.gz",
        "*_mask.nii.gz": f"{SPACE}_brainmask.nii.gz",
        "*timeseries.tsv": "confounds.tsv",
    }
    for person, source in (("sub-10159", "sub-01"), ("sub-10171", "sub-02")):
        (func := published / person / "func").mkdir(parents=True)
        for pattern, ending in old_names.items():
            path = only(tmp_path / "simulated" / source, pattern)
            shutil.copy(path, func / f"{person}_task-rest_bold_{ending}")
    logs = [
        succeed(bids, out, level, "--derivatives", published).log
        for level in ("participant", "group")
    ]
    assert all("sub-10206_task-rest" in log for log in logs)
    assert len(info(out / "group", "*_decomposition.json")["Cohort"]["Missing"]) == 266
    alone = demand(
        bids, out, "participant", "--derivatives", published, "--participant-label", "10206"
    )
    assert (alone.code, "no preprocessed run for 10206" in alone.log) == (18, True)


def test_companions_are_found_under_another_padding(tmp_path):
    describe(tmp_path, "raw")
    touch(tmp_path, "sub-01_task-rest_run-01_bold.nii.gz", "sub-01_task-rest_run-01_bold.json")
    (tmp_path / "task-rest_bold.json").touch()
    mask = f"sub-01_task-rest_run-001_{SPACE}_res-02_desc-brain_mask.nii.gz"
    confounds = "sub-01_task-REST_run-01_desc-confounds_timeseries.tsv"
    bold = f"sub-01_task-rest_run-1_{SPACE}_res-2_desc-preproc_bold.nii.gz"
    touch(tmp_path / "derivatives" / "fmriprep", bold, mask, confounds)
    [run] = found(tmp_path)
    assert (run.mask.name, run.confounds.name) == (mask, confounds)
    assert run.sidecars[0].name == "sub-01_task-rest_run-01_bold.json"


@pytest.mark.parametrize(
    ("words", "query", "ending"),
    [
        (["--session-label", "2"], None, f"ses-2_task-rest_{VOLUME}"),
        (["--space", f"{SPACE[6:]}:res-native", "--session-id", "2"], None, VOLUME),
        (["--space", "fsaverage:den-10k"], None, "space-fsaverage5_bold.func.gii"),
        ([], {"extension": [".func.gii"]}, "space-fsaverage5_bold.func.gii"),
        (
            [],
            {"task": "^RE", "session": "[2-9]", "regex_search": True},
            f"ses-2_task-rest_{VOLUME}",
        ),
    ],
)
def test_what_fmriprep_users_type(bids, words, query, ending):
    touch(bids, f"sub-01_ses-2_task-rest_{VOLUME}")
    touch(bids, f"sub-01_ses-2_task-rest_{SPACE}_res-2_desc-preproc_bold.nii.gz")
    touch(bids, *(f"sub-01_ses-1_task-rest_hemi-{s}_space-fsaverage5_bold.func.gii" for s in "LR"))
    if query:
        (bids / "filter.json").write_text(json.dumps({"bold": query}))
        words = ["--bids-filter-file", bids / "filter.json"]
    [run] = found(bids, *words)
    assert run.images[0].name.endswith(ending)


@pytest.fixture
def two(tmp_path):
    simulate_cohort(tmp_path / "bids", n_people=2, n_sessions=1, **TINY)
    return tmp_path / "bids"


@pytest.mark.slow
def test_two_spellings_make_one_cohort(two, out):
    rename(two / "sub-02", "task-rest", "task-Rest")
    rename(two / "sub-02", SPACE, SPACE.lower())
    (two / "participants.tsv").write_text("participant_id\tgroup\n1\tA\n2\tA\n")
    for level in ("participant", "group"):
        assert "Missing" not in succeed(two, out, level, "--participant-filter", "group=A").log
    assert info(out / "group", f"task-rest_{SPACE}*decomposition.json")["Cohort"]["Runs"] == 2


@pytest.mark.slow
def test_a_sessions_own_space_is_not_pooled_and_its_files_say_where_they_lie(two, out):
    rename(two, SPACE, "space-session")
    succeed(two, out, "participant")
    result = demand(two, out, "group")
    assert (result.code, "space session" in result.log) == (65, True)
    assert validation_errors(out) == []
    links = json.loads((out / "dataset_description.json").read_text())["DatasetLinks"]
    for uri in info(out, "sub-01*_decomposition.json")["Sources"]:
        scheme, dataset, path = uri.split(":")
        assert (scheme, (out / links[dataset] / path).is_file()) == ("bids", True)


def test_cifti_without_a_space_is_pooled(tmp_path, out):
    bids, rng = tmp_path / "bids", np.random.default_rng(0)
    describe(bids)
    models = nib.cifti2.BrainModelAxis.from_surface(np.arange(200), 200, "cortex_left")
    for label in ("01", "02"):
        series = rng.normal(size=(60, 4)).repeat(50, axis=1) + rng.normal(size=(60, 200))
        write_cifti(bids, label, series, models)
    rename(bids, "_space-fsLR_den-91k", "")
    for level in ("participant", "group"):
        succeed(bids, out, level)
    assert list(table(out, "*_runs.tsv")["status"]) == ["complete", "complete"]
