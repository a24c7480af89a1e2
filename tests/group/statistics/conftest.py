import shutil

import pytest

from tests.support.clinic import write_clinic
from tests.support.datasets import succeed


def hurry(patch):
    """Pages and halves of the cohort take most of the time, and few of these tests need them."""
    patch.setattr("demand_bids.workflows.jobs.write_participant_report", lambda *_: None)
    patch.setattr("demand_bids.workflows.group.write_group_report", lambda *_: None)
    patch.setattr("demand_bids.group.models.MAX_DRAWS", 2)


@pytest.fixture(autouse=True)
def hurried(monkeypatch):
    hurry(monkeypatch)


@pytest.fixture(scope="package")
def clinic(tmp_path_factory):
    """The dataset of tests/support/clinic.py, and its participant results. Do not change."""
    root, results = tmp_path_factory.mktemp("clinic"), tmp_path_factory.mktemp("results")
    write_clinic(root)
    with pytest.MonkeyPatch.context() as patch:
        hurry(patch)
        succeed(root, results, "participant", "--ranks", 4, 2)
    return root, results


@pytest.fixture
def bids(clinic, tmp_path):
    """All that group level reads of the dataset, to be edited."""
    return shutil.copytree(clinic[0], tmp_path / "bids", ignore=shutil.ignore_patterns("sub-*"))


@pytest.fixture(scope="package")
def compared(clinic, tmp_path_factory):
    """The output folder after a comparison of each kind, and the log. Do not change."""
    out = shutil.copytree(clinic[1], tmp_path_factory.mktemp("compared") / "out")
    terms = ["diagnosis=SCHZ,CONTROL", "diagnosis", "age", "session=post,pre"]
    options = ["--covariates", "age", "gender", "--permutations", 500, "--export-maps"]
    with pytest.MonkeyPatch.context() as patch:
        hurry(patch)
        return out, succeed(clinic[0], out, "group", "--compare", *terms, *options).log


@pytest.fixture
def again(compared, tmp_path):
    return shutil.copytree(compared[0], tmp_path / "again")
