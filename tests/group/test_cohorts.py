import shutil

import nibabel as nib
import numpy as np
import pytest

from demand_bids.networks.matching import recovery
from demand_bids.simulation.cohort import simulate_cohort
from tests.support.datasets import (
    SPACE,
    TINY,
    demand,
    info,
    only,
    rewrite_image,
    succeed,
    table,
    volumes,
)


def rename(folder, old, new):
    for path in list(folder.rglob(f"*{old}*")):
        path.rename(path.with_name(path.name.replace(old, new)))


@pytest.fixture
def three(tmp_path):
    simulate_cohort(tmp_path / "bids", n_people=3, n_sessions=1, **TINY)
    return tmp_path / "bids"


def test_no_participant_results(one_run, out):
    result = demand(one_run, out, "group")
    assert result.code == 66
    assert "participant level first" in result.log


def test_missing_people_are_named_and_one_session_gives_halves(three, out):
    succeed(three, out, "participant", "--participant-label", "01", "03")
    assert "Missing, with no results: sub-02" in succeed(three, out, "group").log
    assert list(table(out, "*runs.tsv")["status"]) == ["complete", "missing", "complete"]
    assert set(table(out, "*reproducibility.tsv")["design"]) == {"split-half", "cohort-split"}
    assert "not from a second visit" in (out / "group.html").read_text()
    first, second = (table(out, f"sub-01*scale-1*GuidedHalf{n}_mixing.tsv") for n in (1, 2))
    assert first.last_valid_index() < second.first_valid_index()
    assert demand(three, out, "group", "--participant-label", "09").code == 18
    assert demand(three, out, "group", "--participant-label", "02").code == 66


def test_mixed_settings_are_named(copy):
    succeed(*copy, "participant", "--participant-label", "02", "--high-pass", "0", "--overwrite")
    result = demand(*copy, "group")
    assert result.code == 65
    assert "--high-pass" in result.log
    assert "sub-02_ses-1" in result.log


@pytest.mark.parametrize("spaces", [("T1w", "T1w"), ("MNI152Lin", "MNI152NLin6Asym")])
def test_unshared_spaces_are_named(three, out, spaces):
    shutil.rmtree(three / "sub-03")
    for person, space in zip(("sub-01", "sub-02"), spaces, strict=True):
        rename(three / person, SPACE, f"space-{space}")
    succeed(three, out, "participant")
    result = demand(three, out, "group")
    assert result.code == 65
    assert all(space in result.log for space in spaces)
    assert not (out / "group").exists()


def test_tasks_are_not_pooled_and_runs_are_repeats(three, out):
    for target, entities in [("sub-02", "task-rest_run-2"), ("sub-03", "task-film")]:
        for path in (three / target / "func").iterdir():
            name = path.name.replace(f"{target}_task-rest", f"sub-01_{entities}")
            path.rename(three / "sub-01" / "func" / name)
    succeed(three, out, "participant", "--task-id", "rest", "film")
    succeed(three, out, "group")
    rest, film = (info(out, f"task-{task}*decomposition.json") for task in ("rest", "film"))
    assert (rest["Cohort"]["Runs"], film["Cohort"]["Runs"]) == (2, 1)
    assert rest["Designs"]["retest"]["Repeats"] == "runs"
    assert "retest" not in film["Designs"]


def test_grids_are_aligned_and_poor_coverage_costs_nobody_else(three, out):
    brain = volumes(three / "sub-02", "*brain_mask.nii.gz")
    rewrite_image(
        only(three / "sub-01", "*brain_mask.nii.gz"),
        lambda mask: mask * (np.arange(mask.shape[2]) > 6),
    )
    path = only(three / "sub-03", "*_bold.nii.gz")
    image = nib.load(path).slicer[::-1, 1:]
    nib.Nifti1Image(image.get_fdata(), image.affine + np.eye(4, k=3)).to_filename(path)
    succeed(three, out, "participant")
    succeed(three, out, "group")
    assert (volumes(out / "group", "*_mask.nii.gz") != brain).sum() < 0.01 * brain.sum()
    assert "low coverage" in table(out, "*runs.tsv")["outlier"][0]
    planted = volumes(three / "sourcedata", "sub-03_scale-1*")[brain > 0].T
    guided = volumes(out / "sub-03", "*scale-1*Guided_components*")[brain > 0].T
    assert recovery(planted, guided) > 0.8


@pytest.mark.slow
def test_all_five_methods_go_through_both_levels_and_are_compared(three, out):
    for method in ("demand", "dica", "sddl", "dnmf", "dbn"):
        succeed(three, out, "participant", "--method", method, "--participant-label", "01", "02")
    succeed(three, out, "group")
    rows = table(out, "*comparison.tsv").query("measure == 'held_out_variance' and layer == 1")
    assert list(rows["method"]) == ["dica", "sddl", "dnmf", "dbn"]
    peer, own = (table(out, f"*-{m}_accuracy.tsv").query("layer == 1") for m in ("dica", "demand"))
    assert list(peer["rank"]) == list(own["rank"])
    change = np.mean(peer["held_out_variance"] - own["held_out_variance"])
    assert rows["difference"].iloc[0] == pytest.approx(change, abs=1e-5)
