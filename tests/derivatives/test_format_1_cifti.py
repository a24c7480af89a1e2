"""The first release asked for 6 mm of smoothing on CIFTI, and applied none.

format-1-cifti.tar.xz was made by commit f421ebe and must never be made again. It holds the
simulated `patch_series` of two people, and both levels' output with `--ranks 4`, without reports.
"""

import tarfile
from pathlib import Path

import pytest

from tests.support.datasets import contents, demand, info, succeed, write_cifti
from tests.support.grayordinates import patch_series, patches


@pytest.fixture
def folders(tmp_path):
    with tarfile.open(Path(__file__).parent / "format-1-cifti.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path / "bids", tmp_path / "out"


def test_a_rerun_keeps_them_and_draws_them_on_the_cortex(folders):
    out = folders[1]
    before = {folder: contents(out / folder) for folder in ("sub-01/func", "group")}
    log = succeed(*folders, "participant", "--ranks", 4).log
    assert "Skipping 2 runs" in log and "analysed without smoothing" in log
    assert "already finished" in succeed(*folders, "group").log
    for folder, files in before.items():
        assert contents(out / folder).items() >= files.items()
    for page in ("sub-01.html", "group.html"):
        assert "inflated fsLR 32k surface" in (out / page).read_text()
    assert "were smoothed" not in (out / "sub-01.html").read_text()


@pytest.mark.slow
def test_they_are_pooled_with_unsmoothed_runs_alone(folders):
    write_cifti(folders[0], "03", patch_series(3), patches())
    newcomer = (*folders, "participant", "--ranks", 4, "--participant-label", "03")
    assert "smoothed by 6 mm along the fsLR 32k surface" in succeed(*newcomer).log
    refused = demand(*folders, "group")
    assert refused.code == 65
    assert "0 mm for sub-01" in refused.log and "6 mm for sub-03" in refused.log
    succeed(*newcomer, "--smoothing-fwhm", 0, "--overwrite")
    succeed(*folders, "group")
    assert info(folders[1] / "group", "*_decomposition.json")["Cohort"]["Runs"] == 3


@pytest.mark.slow
def test_they_are_not_compared_with_a_method_that_saw_smoothed_data(folders):
    succeed(*folders, "participant", "--ranks", 4, "--method", "dica")
    assert "dica is not compared with demand" in succeed(*folders, "group", "--method", "dica").log
