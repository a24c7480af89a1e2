import os
from pathlib import Path

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

settings.register_profile("seeded", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("seeded")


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
