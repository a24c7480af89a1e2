import numpy as np
import pytest

from demand_bids.preparation.head_motion import framewise_displacement
from demand_bids.preparation.raw.motion import estimate_motion
from demand_bids.simulation import scans

MOTION = scans.planted_motion(6)


def estimate(run):
    return estimate_motion(run.data, run.affine, 0, np.random.default_rng(0)).matrices


@pytest.mark.parametrize("contrast", ["t1", "flat"])
def test_planted_motion_of_a_simulated_head_is_recovered(contrast):
    run = scans.moving_run(scans.template_head(contrast), *scans.DS000030_GRID, MOTION)
    assert max(scans.motion_errors(estimate(run), MOTION, run.centre())) < 0.1


def test_planted_motion_of_a_real_head_is_recovered(real_head):
    run = scans.moving_run(real_head, real_head.data.shape, real_head.affine, MOTION)
    assert max(scans.motion_errors(estimate(run), MOTION, run.centre())) < 0.1


def test_a_spoilt_volume_does_not_mislead_the_others():
    run = scans.moving_run(scans.template_head("bold"), *scans.DS000030_GRID, MOTION)
    run.data[..., 1] = np.roll(run.data[..., 1], 32, axis=1)
    run.data[..., 4] = np.random.default_rng(0).uniform(0, 2000, run.data.shape[:3])
    sound = [0, 2, 3, 5]
    assert max(scans.motion_errors(estimate(run)[sound], MOTION[sound], run.centre())) < 0.1


def test_framewise_displacement_is_powers():
    parameters = np.array([[0, 0, 0, 0, 0, 0], [0.1, -0.2, 0, 0.01, 0, -0.002]])
    np.testing.assert_allclose(framewise_displacement(parameters), [np.nan, 0.9])
