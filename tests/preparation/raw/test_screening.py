import numpy as np
import pytest

from demand_bids.errors import BadDataError, RunExcluded
from demand_bids.preparation.raw.pipeline import preprocess
from demand_bids.preparation.raw.screening import mend_missing

AFFINE = np.diag([10.0, 10, 10, 1])
RUN = np.random.default_rng(0).uniform(1, 2, (10, 10, 10, 4))


@pytest.mark.parametrize(
    ("volumes", "affine", "dummy_scans", "error", "reason"),
    [
        (RUN[..., 0], AFFINE, 0, BadDataError, "four dimensions"),
        (RUN, np.diag([3.0, 0, 3, 1]), 0, BadDataError, "not invertible"),
        (RUN * 1j, AFFINE, 0, BadDataError, "not real numbers"),
        (RUN * [1, 1, 0, 1], AFFINE, 0, BadDataError, "volume 3 of 4 is blank"),
        (RUN * [1, np.nan, 1, 1], AFFINE, None, BadDataError, "volume 2 of 4 is blank"),
        (RUN, np.diag([0.003, 0.003, 0.003, 1]), 0, RunExcluded, "units"),
        (RUN[:, :, :3], AFFINE, 0, RunExcluded, "3 voxels thick"),
        (RUN, np.eye(4), 0, RunExcluded, "too small to hold a brain"),
        (RUN, AFFINE, 9, RunExcluded, "too few"),
    ],
)
def test_an_unusable_run_is_refused(volumes, affine, dummy_scans, error, reason):
    with pytest.raises(error, match=reason):
        preprocess(volumes, affine, repetition_time=2, dummy_scans=dummy_scans, seed=0)


def test_gaps_are_filled_from_time_then_neighbours_and_background_stays_empty():
    volumes = np.full((8, 8, 8, 3), 10, dtype=np.float32)
    volumes[:2] = np.nan
    volumes[5, 2, 2] = np.nan
    volumes[5, 6, 6] = [4, -np.inf, 8]
    damaged = mend_missing(volumes)
    assert damaged.sum() == 2 * 64 + 2
    assert not volumes[:2].any()
    np.testing.assert_allclose(volumes[5, 2, 2], 10, rtol=1e-5)
    np.testing.assert_array_equal(volumes[5, 6, 6], [4, 6, 8])
