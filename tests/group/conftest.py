import shutil

import pytest

from demand_bids.simulation.cohort import simulate_cohort
from tests.support.datasets import TINY, succeed


@pytest.fixture(scope="session")
def cohort(tmp_path_factory):
    """Four simulated people with two sessions, and their participant results. Do not change."""
    root, results = tmp_path_factory.mktemp("cohort"), tmp_path_factory.mktemp("results")
    simulate_cohort(root, **{**TINY, "n_volumes": 120, "voxel_size": 10}, individuality=1.5)
    succeed(root, results, "participant")
    return root, results


@pytest.fixture(scope="session")
def group_output(cohort, tmp_path_factory):
    results = shutil.copytree(cohort[1], tmp_path_factory.mktemp("group") / "out")
    succeed(cohort[0], results, "group")
    return results


@pytest.fixture
def copy(cohort, tmp_path):
    return tuple(shutil.copytree(folder, tmp_path / folder.name) for folder in cohort)
