"""Both levels under the real DataLad and git-annex."""

import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from demand_bids.simulation.cohort import simulate_cohort
from tests.support.datasets import TINY, demand, only, succeed

SEARCH_PATH = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
POINTER = "/annex/objects/MD5E-s1234--0123456789abcdef0123456789abcdef.nii.gz\n"


@pytest.mark.parametrize(
    "pattern",
    ["*_bold.nii.gz", "*_mask.nii.gz", "*_timeseries.tsv", "*_timeseries.json", "*_bold.json"],
)
def test_a_pointer_file_is_unfetched_content(dataset, out, pattern):
    path = only(dataset, pattern)
    path.write_text(POINTER)
    result = demand(dataset, out, "participant")
    assert result.code == 66
    assert path.name in result.log and "datalad get" in result.log


def test_a_dropped_input_is_listed_without_content_and_is_no_changed_input(
    dataset, clean_output, out
):
    only(dataset, "*_bold.nii.gz").write_text(POINTER)
    assert "no content" in succeed(dataset, out, "participant", "--dry-run").printed
    log = succeed(dataset, shutil.copytree(clean_output, out), "participant").log
    assert "already finished" in log and "has changed" not in log


@pytest.mark.parametrize(
    "pattern", ["dataset_description.json", "*_decomposition.json", "*desc-demand_reduced.npz"]
)
def test_an_unfetched_result_is_asked_for_and_not_replaced(one_run, clean_output, out, pattern):
    path = only(shutil.copytree(clean_output, out), pattern)
    path.write_text(POINTER)
    demand(one_run, out, "participant")
    result = demand(one_run, out, "group")
    assert result.code == 66
    assert path.name in result.log and "datalad get" in result.log
    assert path.read_text() == POINTER


@pytest.fixture
def shell(tmp_path, monkeypatch):
    """Runs a command in a folder, as a user with a new home, and gives what it printed."""
    if not all(shutil.which(name, path=SEARCH_PATH) for name in ("datalad", "git-annex")):
        pytest.skip("DataLad and git-annex are not both installed")
    (tmp_path / ".gitconfig").write_text("[user]\nname = Test\nemail = test@example.invalid\n")
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("PATH", SEARCH_PATH)

    def run(folder, *words):
        done = subprocess.run(words, cwd=folder, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout + done.stderr

    return run


@pytest.mark.slow
@pytest.mark.parametrize("unlocked", [False, True], ids=["locked", "unlocked"])
def test_both_levels_twice_under_datalad_run(tmp_path, shell, unlocked):
    study = tmp_path / "study"
    bids, out = study / "bids", study / "out"
    shell(tmp_path, "datalad", "create", "study")
    simulate_cohort(bids, n_people=2, n_sessions=1, **TINY)
    shutil.rmtree(bids / "sourcedata")
    shell(study, "datalad", "save")
    if unlocked:
        shell(study, "git", "annex", "adjust", "--unlock")

    def datalad_run(*options):
        words = [sys.executable, "-m", "demand_bids", "bids", "out", *options, "--nprocs", "1"]
        return shell(study, "datalad", "run", "--input", "bids", shlex.join(words))

    for level in ("participant", "group"):
        datalad_run(level)
    assert only(out, "group.html").is_symlink() != unlocked
    finished = shell(study, "git", "rev-parse", "HEAD")
    for level in ("participant", "group"):
        assert "already finished" in datalad_run(level)
    assert shell(study, "git", "rev-parse", "HEAD") == finished
    assert "/." not in shell(study, "git", "ls-files", "out").replace("/.bidsignore", "")

    # The annexed results are replaced, and the annex keeps their content as it was.
    succeed(bids, out, "participant", "--ranks", "5", "--overwrite")
    succeed(bids, out, "group")
    assert not only(out, "group.html").is_symlink()
    assert not list(out.rglob("*scale-2*"))
    shell(study, "git", "annex", "fsck", "--all", "--quiet")

    shell(study, "git", "annex", "drop", "--force", only(bids, "sub-02*_bold.nii.gz"))
    result = demand(bids, tmp_path / "other", "participant", "--participant-label", "02")
    assert result.code == 66 and "datalad get" in result.log
