from dataclasses import replace

import pytest

from demand_bids.simulation import scans


@pytest.fixture(scope="session")
def real_opening(real_data):
    """The first volumes of the real raw run."""
    return scans.real_run(real_data, n_volumes=10)


@pytest.fixture(scope="session")
def real_head(real_opening):
    return replace(real_opening, data=real_opening.data.mean(axis=3))
