import os
import shutil
import tarfile
from pathlib import Path

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

from demand_bids.simulation.cohort import simulate_cohort
from tests.support.datasets import TINY, succeed
from tests.support.real_datasets import raw_dataset

settings.register_profile("seeded", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """These two markers follow from the fixtures of the same names."""
    for item in items:
        for name in {"browser", "real_data"}.intersection(item.fixturenames):
            item.add_marker(name)


@pytest.fixture(scope="session")
def real_data():
    """The folder of real test data, described in docs/contributing.md."""
    folder = os.environ.get("DEMAND_TEST_DATA")
    if not folder:
        pytest.skip("DEMAND_TEST_DATA is not set")
    return Path(folder).resolve()


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    # The tests already run on every core.
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def one_run(tmp_path_factory):
    """A simulated dataset of one small run. Do not change it: ``dataset`` is a copy."""
    root = tmp_path_factory.mktemp("one_run")
    # So short a run shows its two layers plainly only under some seeds.
    simulate_cohort(root, n_people=1, n_sessions=1, seed=1, snr=2.0, **TINY)
    return root


@pytest.fixture(scope="session")
def clean_output(one_run, tmp_path_factory):
    """Participant level's results for ``one_run``, with default settings."""
    root = tmp_path_factory.mktemp("clean_output")
    succeed(one_run, root, "participant")
    return root


@pytest.fixture
def dataset(one_run, tmp_path):
    return shutil.copytree(one_run, tmp_path / "bids", ignore=shutil.ignore_patterns("sourcedata"))


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def format_1(tmp_path):
    """A folder with bids/ and out/ as the first release left them; see test_format_1.py."""
    with tarfile.open(Path(__file__).parent / "derivatives" / "format-1.tar.xz") as archive:
        archive.extractall(tmp_path / "format-1", filter="data")
    return tmp_path / "format-1"


@pytest.fixture(scope="session")
def raw_output(real_data, tmp_path_factory):
    """Participant level's results for the real raw run."""
    root = tmp_path_factory.mktemp("raw")
    bids = raw_dataset(real_data, root / "bids")
    succeed(bids, root / "out", "participant", "--task-id", "oneback")
    return root / "out"
