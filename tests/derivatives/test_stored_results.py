"""Stored results keep users' edits, notice changes, and outlast other cohorts."""

import gzip
import json
import shutil

import nibabel as nib
import numpy as np
import pytest

from demand_bids.derivatives.provenance import record_settings
from demand_bids.settings import AnalysisOptions
from tests.support.datasets import (
    contents,
    demand,
    describe,
    info,
    only,
    rewrite_table,
    succeed,
    table,
    write_cifti,
    write_gifti_pair,
)


@pytest.fixture
def finished(clean_output, out):
    return shutil.copytree(clean_output, out)


def annotate(folder):
    path = only(folder, "*desc-demand_networks.tsv")
    rewrite_table(path, lambda rows: rows.assign(verdict="mine")[::-1])
    return path, path.read_bytes()


def test_an_edited_table_is_named_kept_and_still_drawn(one_run, clean_output, finished):
    path, edited = annotate(finished)
    assert path.name in succeed(one_run, finished, "participant").log
    succeed(one_run, finished, "participant", "--reports-only")
    name = str(path.relative_to(finished))
    assert contents(finished) == contents(clean_output) | {name: edited}
    succeed(one_run, finished, "participant", "--overwrite")
    assert contents(finished) == contents(clean_output)


def test_an_edit_of_the_same_size_is_not_lost_to_a_missing_file(one_run, finished):
    path = only(finished, "*_networks.tsv")
    path.write_text(path.read_text().replace("canonical", "Canonical"))
    only(finished, "*desc-demand_background.nii.gz").unlink()
    result = demand(one_run, finished, "participant")
    assert result.code == 73
    assert path.name in result.log
    assert "Canonical" in path.read_text()


@pytest.mark.parametrize(("pattern", "code"), [("*Half1_reduced.npz", 0), ("*_quality.npz", 66)])
def test_a_report_needs_only_its_own_files_and_is_never_emptied(one_run, finished, pattern, code):
    path = only(finished, pattern)
    path.unlink()
    before = contents(finished)
    result = demand(one_run, finished, "participant", "--reports-only")
    assert result.code == code
    assert (path.name in result.log) == bool(code)
    assert contents(finished) == before


@pytest.mark.slow
def test_a_missing_guided_file_hides_nothing(format_1):
    bids, out = format_1 / "bids", format_1 / "out"
    path = only(out, "sub-01_ses-1*scale-1*Guided_relmat.tsv")
    path.unlink()
    succeed(bids, out, "group", "--reports-only")
    assert "task-rest space-MNI" in (out / "group.html").read_text()
    assert path.name in succeed(bids, out, "group").log
    assert path.exists()


def test_new_names_of_templates_are_a_new_setting(one_run, out, tmp_path):
    atlas = shutil.copy(only(one_run, "sub-01_scale-1*.nii.gz"), tmp_path / "own.nii.gz")
    names = tmp_path / "own.tsv"
    names.write_text("name\n" + "\n".join("ABCDEFGH"))
    succeed(one_run, out, "participant", "--templates", atlas)
    names.write_text("name\n" + "\n".join("HGFEDCBA"))
    assert demand(one_run, out, "participant", "--templates", atlas).code == 73
    # The first release stored the image's digest alone.
    stored = info(out)
    stored["Settings"]["templates"] = {
        key: stored["Settings"]["templates"][key] for key in ("Name", "Sha256")
    }
    only(out, "*decomposition.json").write_text(json.dumps(stored))
    assert demand(one_run, out, "participant", "--templates", atlas).code == 73
    names.write_text("name\n" + "\n".join("ABCDEFGH"))
    assert "Skipping" in succeed(one_run, out, "participant", "--templates", atlas).log


def test_both_hemispheres_of_templates_are_hashed(tmp_path):
    def write(side, values):
        array = nib.gifti.GiftiDataArray(np.float32(values))
        nib.GiftiImage(darrays=[array]).to_filename(tmp_path / f"own_hemi-{side}.func.gii")

    options = AnalysisOptions(templates=tmp_path / "own_hemi-L.func.gii")
    for side in "LR":
        write(side, [0, 0.5, 1])
    before = record_settings(options)
    write("R", [1, 0.5, 0])
    assert record_settings(options) != before


def test_an_option_that_a_result_lacks_had_its_default(one_run, finished):
    stored = info(finished)
    del stored["Settings"]["high_pass"]
    only(finished, "*decomposition.json").write_text(json.dumps(stored))
    assert demand(one_run, finished, "participant", "--high-pass", "0").code == 73
    assert "Skipping" in succeed(one_run, finished, "participant").log


def test_a_corrected_repetition_time_is_pointed_out(dataset, finished):
    only(dataset, "*_bold.json").write_text('{"RepetitionTime": 2.5}')
    assert "input has changed" in succeed(dataset, finished, "participant").log


@pytest.mark.slow
def test_gifti_and_cifti_cohorts_of_one_space_stand_side_by_side(tmp_path, out):
    bids, rng = tmp_path / "bids", np.random.default_rng(0)
    describe(bids)
    models = nib.cifti2.BrainModelAxis.from_surface(np.arange(200), 200, "cortex_left")
    for person in range(1, 5):
        series = rng.normal(size=(60, 4)).repeat(50, axis=1) + rng.normal(size=(60, 200))
        if person < 3:
            write_gifti_pair(bids, f"0{person}", series, space="fsLR_den-91k")
        else:
            write_cifti(bids, f"0{person}", series, models)
    for level in ("participant", "group"):
        succeed(bids, out, level, "--ranks", "4")
    assert len(list(out.glob("sub-*/func/*Guided_mixing.tsv"))) == 4
    assert all(f"rec-{kind}" in (out / "group.html").read_text() for kind in ("gifti", "cifti"))


def test_a_new_version_alone_replaces_nothing(format_1, monkeypatch):
    for module in ("demand_bids", "demand_bids.workflows.group"):
        monkeypatch.setattr(f"{module}.__version__", "9.9", raising=False)
    assert "already finished" in succeed(format_1 / "bids", format_1 / "out", "group").log


def test_a_corrupt_mask_is_refused(dataset, out):
    path = only(dataset, "*_mask.nii.gz")
    # Uncompressed blocks and a long tail: every byte inflates, and only the checksum can tell.
    content = bytearray(gzip.compress(gzip.decompress(path.read_bytes()) + bytes(2**18), 0))
    content[2000] ^= 1
    path.write_bytes(content)
    result = demand(dataset, out, "participant")
    assert result.code == 65
    assert path.name in result.log


@pytest.mark.slow
def test_a_second_cohort_keeps_the_first_as_an_output_folder(format_1):
    bids, out = format_1 / "bids", format_1 / "out"
    rows = "".join(f"sub-0{n}\t{'CONTROL' if n < 3 else 'SCHZ'}\n" for n in range(1, 5))
    (bids / "participants.tsv").write_text("participant_id\tdiagnosis\n" + rows)
    shutil.rmtree(out / "group")
    succeed(bids, out, "group", "--participant-filter", "diagnosis=CONTROL")
    first = {n: c for n, c in contents(out).items() if "Guided" in n or n.startswith("group")}
    log = succeed(bids, out, "group", "--participant-filter", "diagnosis=SCHZ").log
    [kept] = (out / "earlier").glob("diagnosis-CONTROL_*")
    assert str(kept) in log
    assert contents(kept).items() >= first.items()
    assert set(table(out / "group", "*_runs.tsv")["participant_id"]) == {"sub-03", "sub-04"}
    assert not list((out / "sub-01").rglob("*Guided*"))
    succeed(bids, kept, "group", "--reports-only")


def test_additions_to_the_description_and_the_ignore_file_stay(one_run, finished):
    description, ignored = finished / "dataset_description.json", finished / ".bidsignore"
    description.write_text(json.dumps(json.loads(description.read_text()) | {"License": "CC0"}))
    ignored.write_text(ignored.read_text() + "notes\n")
    succeed(one_run, finished, "participant")
    assert json.loads(description.read_text())["License"] == "CC0"
    assert "notes" in ignored.read_text().split()
