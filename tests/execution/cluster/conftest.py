import pytest

from demand_bids.simulation.cohort import simulate_cohort
from tests.support.datasets import TINY


@pytest.fixture(scope="session")
def two_runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("two_runs")
    simulate_cohort(folder, n_people=2, n_sessions=1, **TINY)
    return folder
