import json
from pathlib import Path

import pytest

from demand_bids.cli import parse_arguments
from demand_bids.dataset.discovery import find_runs
from tests.support.datasets import SPACE, demand, describe, touch
from tests.support.real_datasets import unpack_tree


def found(root, *words):
    return find_runs(parse_arguments([str(root), "out", "participant", *map(str, words)])).runs


def names(root, *words):
    return [str(run.name) for run in found(root, *words)]


@pytest.fixture(scope="module")
def ds000030(real_data, tmp_path_factory):
    return unpack_tree(real_data, "ds000030", tmp_path_factory.mktemp("tree"))


@pytest.fixture(scope="module")
def fmriprep_21(real_data, tmp_path_factory):
    return unpack_tree(real_data, "fmriprep-21.0.2", tmp_path_factory.mktemp("tree"))


@pytest.fixture
def raw(tmp_path):
    root = tmp_path / "raw"
    describe(root, "raw")
    touch(root, *(f"sub-{label}_task-rest_run-01_bold.nii.gz" for label in ("1", "01", "10")))
    touch(root, "sub-20_task-nback_bold.nii.gz")
    (root / "participants.tsv").write_text(
        "participant_id\tgroup\tage\nsub-1\tA\t30\nsub-01\tB\t30\nsub-10\tC\t40\nsub-20\tA\t30\n"
    )
    return root


def test_dry_run_lists_the_rest_runs_of_ds000030(ds000030, out):
    result = demand(ds000030, out, "participant", "--dry-run")
    lines = result.printed.splitlines()
    assert (result.code, len(lines)) == (0, 268)
    assert all("task-rest_bold.nii.gz" in line for line in lines)
    assert "sub-10193, sub-10948, sub-11082, sub-70002" in result.log
    assert not out.exists()


def test_filter_chooses_the_patients_of_ds000030(ds000030):
    runs = found(ds000030, "--participant-filter", "diagnosis=ADHD")
    assert len(runs) == 42
    assert all(run.name.subject.startswith("7") for run in runs)


def test_fmriprep_21_gives_one_space_for_each_run(fmriprep_21, out):
    first, second = found(fmriprep_21, "--task-id", "pixar")
    assert str(second.name) == f"sub-pixar002_task-pixar_{SPACE}_res-2"
    assert first.mask.name == f"sub-pixar001_task-pixar_{SPACE}_res-2_desc-brain_mask.nii.gz"
    assert first.confounds.name == "sub-pixar001_task-pixar_desc-confounds_timeseries.tsv"
    log = demand(fmriprep_21, out, "participant", "--task-id", "pixar", "--dry-run").log
    assert "in space MNI152NLin2009cAsym (not " in log


@pytest.mark.parametrize(
    ("space", "image_format", "n_images"),
    [("fsaverage5", "gifti", 2), ("fsLR", "cifti", 1), ("T1w", "nifti", 1), ("native", "nifti", 1)],
)
def test_space_can_be_chosen(fmriprep_21, space, image_format, n_images):
    run, _ = found(fmriprep_21, "--task-id", "pixar", "--space", space)
    assert (run.format, len(run.images), run.raw) == (image_format, n_images, False)
    assert (run.name.get("space") or "native") == space


def test_labels_are_text_and_compared_whole(raw):
    assert [run.name.subject for run in found(raw, "--participant-label", "1")] == ["1"]
    assert [run.name.subject for run in found(raw, "--participant-label", "sub-01")] == ["01"]


def test_filters_on_one_column_are_alternatives_and_columns_all_apply(raw):
    runs = found(raw, "--participant-filter", "group=a", "Group=C", "age=30.0")
    assert [run.name.subject for run in runs] == ["1"]


def test_clutter_is_ignored(raw):
    before = names(raw)
    func = raw / "sub-01" / "func"
    for name in ("._sub-01_task-rest_run-02_bold.nii.gz", ".DS_Store", "Thumbs.db"):
        (func / name).touch()
    for folder in ("sourcedata", "code"):
        touch(raw / folder, "sub-99_task-rest_bold.nii.gz")
    touch(raw, "sub-01_task-rest_run-01_sbref.nii.gz", "sub-01_task-rest_part-phase_bold.nii.gz")
    assert names(raw) == before


def test_a_misnamed_run_is_pointed_out(raw, out):
    touch(raw, "sub-01_task-rest_run2_bold.nii.gz")
    result = demand(raw, out, "participant", "--dry-run")
    assert "run2_bold.nii.gz is left out" in result.log
    assert len(result.printed.splitlines()) == 3


@pytest.mark.parametrize("place", ["derivatives/fmriprep", "derivatives/v1/fmriprep", "../apart"])
def test_preprocessed_runs_are_preferred_and_the_log_says_so(raw, out, place):
    touch(raw / place, f"sub-01_task-rest_run-1_{SPACE}_desc-preproc_bold.nii.gz")
    touch(raw / "derivatives/another", f"sub-10_task-rest_run-01_{SPACE}_desc-clean_bold.nii.gz")
    words = ["--derivatives", raw / place] if "apart" in place else []
    kinds = sorted((run.name.subject, run.raw) for run in found(raw, *words))
    assert kinds == [("01", False), ("1", True), ("10", True)][: 1 if words else 3]
    log = demand(raw, out, "participant", "--dry-run", *words).log
    assert f"1 preprocessed run from {raw / place}" in log
    assert ("2 raw runs" in log) != bool(words)
    assert "sub-1_task-rest_run-01, sub-10_task-rest_run-01" in log


def test_old_names_without_a_description(tmp_path):
    stem = "sub-10159_task-rest_bold"
    touch(
        tmp_path,
        *(f"{stem}_{SPACE}_{end}.nii.gz" for end in ("preproc", "brainmask")),
        *(f"{stem}_space-T1w_{end}.nii.gz" for end in ("preproc", "brainmask")),
        *(f"{stem}_space-fsaverage5.{side}.func.gii" for side in "LR"),
        f"{stem}_{SPACE}_variant-smoothAROMAnonaggr_preproc.nii.gz",
        f"{stem}_confounds.tsv",
    )
    [volume], [surface] = found(tmp_path), found(tmp_path, "--space", "fsaverage5")
    assert str(volume.name) == f"sub-10159_task-rest_{SPACE}"
    assert volume.images[0].name == f"{stem}_{SPACE}_preproc.nii.gz"
    assert volume.mask.name == f"{stem}_{SPACE}_brainmask.nii.gz"
    assert [path.name[-10] for path in surface.images] == ["L", "R"]
    assert surface.confounds.name == f"{stem}_confounds.tsv"


def test_every_entity_is_kept_so_names_differ(tmp_path):
    describe(tmp_path)
    stems = [
        f"sub-01_ses-{ses}_task-rest_acq-{acq}_run-1_space-MNIPediatricAsym_cohort-2_res-2"
        for ses in (2, 10)
        for acq in "ab"
    ]
    touch(tmp_path, *(f"{stem}_desc-preproc_bold.nii" for stem in stems))
    assert names(tmp_path) == stems
    assert names(tmp_path, "--session-id", "ses-10") == stems[2:]
    assert found(tmp_path)[0].name.file("x", scale=1).name.endswith("cohort-2_scale-1_res-2_x")


def test_multi_echo_needs_a_combined_run(tmp_path, out):
    root = tmp_path / "bids"
    describe(root, "raw")
    touch(root, *(f"sub-01_task-rest_echo-{echo}_bold.nii.gz" for echo in (1, 2)))
    result = demand(root, out, "participant")
    assert result.code == 65
    assert "multi-echo" in result.log
    prepared = root / "derivatives" / "fmriprep"
    touch(prepared, "sub-01_task-rest_echo-1_desc-preproc_bold.nii.gz")
    touch(prepared, f"sub-01_task-rest_{SPACE}_desc-preproc_bold.nii.gz")
    assert names(root) == [f"sub-01_task-rest_{SPACE}"]


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ({"bold": {"run": 2, "suffix": "bold"}, "t1w": {"session": "x"}}, ["run-02"]),
        ({"bold": {"run": None}}, ["task-rest"]),
        ({"Run": "*"}, ["run-01", "run-02"]),
        ({"bold": {"task": "nback"}}, ["task-nback"]),
    ],
)
def test_filter_file(tmp_path, query, expected):
    describe(tmp_path, "raw")
    ends = ("rest", "rest_run-01", "rest_run-02", "nback")
    touch(tmp_path, *(f"sub-01_task-{end}_bold.nii" for end in ends))
    (tmp_path / "filter.json").write_text(json.dumps(query), encoding="utf-16")
    chosen = names(tmp_path, "--bids-filter-file", tmp_path / "filter.json")
    assert [name.split("_")[-2] for name in chosen] == expected


@pytest.mark.parametrize(
    ("words", "listed"),
    [
        (["--participant-label", "01", "02"], "01, 1, 10, 20"),
        (["--task-id", "rest", "motor"], "nback, rest"),
        (["--participant-label", "20"], "nback, rest"),
        (["--session-id", "1"], "(none)"),
        (["--space", "fsLR"], "MNI152NLin2009aSym"),
        (["--participant-filter", "diagnosis=A"], "participant_id, group, age"),
        (["--participant-filter", "group=D"], "A, B, C"),
    ],
)
def test_unknown_selection_lists_what_exists(raw, out, words, listed):
    result = demand(raw, out, "participant", *words)
    assert result.code == 18
    assert listed in result.log


def test_invalid_datasets(raw, out):
    assert demand(raw / "absent", out, "participant").code == 66
    misplaced = raw / "sub-01" / "func" / "sub-10_task-rest_run-01_bold.nii.gz"
    for fault, mend in [
        (misplaced.touch, misplaced.unlink),
        (lambda: (raw / "dataset_description.json").write_text("{"), lambda: None),
        ((raw / "dataset_description.json").unlink, lambda: None),
    ]:
        fault()
        assert demand(raw, out, "participant", "--dry-run").code == 16
        assert len(found(raw, "--skip-bids-validation")) == 3
        mend()


@pytest.mark.parametrize("folder", ["a [b] *?", "étude #1 100%", "a::b", "sub-01", "derivatives"])
def test_any_legal_folder_name(raw, folder):
    moved = raw.parent / folder / folder
    moved.parent.mkdir()
    Path(raw).rename(moved)
    runs = found(moved)
    assert len(runs) == 3
    assert all(run.images[0].exists() for run in runs)
