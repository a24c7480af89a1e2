import numpy as np
import pytest

from demand_bids.networks.artefacts import (
    Signs,
    autocorrelation,
    is_telling,
    motion_correlation,
    outer_rim,
)


@pytest.mark.parametrize(("voxel_mm", "depth"), [(1, 4), (2, 2), (3, 1), (6, 1)])
def test_the_rim_is_the_outside_not_a_hole_or_the_end_of_the_view(voxel_mm, depth):
    mask = np.zeros((24, 24, 24), dtype=bool)
    mask[2:22, 2:22] = True
    mask[12, 12, 12] = False
    rim = outer_rim(mask, np.full(3, voxel_mm))
    assert rim[:, 12, 12].sum() == 2 * depth
    assert not rim[12, 12].any()


def test_the_rim_tells_nothing_in_a_tiny_image_or_a_thin_mask():
    assert is_telling(np.arange(5000) < 1000)
    assert not is_telling(np.arange(400) < 80) and not is_telling(np.arange(5000) < 3000)


def test_a_course_may_follow_a_parameter_or_its_change():
    rng = np.random.default_rng(0)
    steps = rng.normal(size=(200, 2))
    motion = np.column_stack([steps.cumsum(axis=0), np.zeros(200), np.full(200, np.nan)])
    courses = np.column_stack([-motion[:, 0], steps[:, 1], rng.normal(size=200)])
    following, changing, free = motion_correlation(courses, motion)
    assert following > 0.99 and changing > 0.99 and free < 0.25


def signs(**measures):
    return Signs(*(np.array(measures.get(name, [np.nan] * 4)) for name in Signs._fields))


def test_motion_must_beat_chance_in_a_short_run():
    moving = signs(motion_r=[0.7, 0.1, 0.1, 0.1])
    assert moving.flags(0.1, n_volumes=150) == ["motion", None, None, None]
    assert moving.flags(0.1, n_volumes=30) == [None] * 4


def test_a_fast_course_is_odd_only_among_slow_ones():
    assert signs(autocorrelation=[0, 0.6, 0.6, 0.6]).flags(0.1, 150) == ["fast", None, None, None]
    assert signs(autocorrelation=[0, 0.1, 0.1, 0.1]).flags(0.1, 150) == [None] * 4


def test_a_speckled_map_is_odd_only_among_smooth_ones():
    assert signs(smoothness=[0.5, 0.9, 0.9, 0.9]).flags(0.1, 150) == ["speckled", None, None, None]
    assert signs(smoothness=[0.5, 0.6, 0.6, 0.6]).flags(0.1, 150) == [None] * 4


def test_a_map_that_the_fit_left_out_keeps_its_nearest_sign():
    near = signs(edge_share=[0.1] * 4, non_grey_share=[0.44, 0.44, 0.5, 0.1])
    left_out = np.array([True, False, False, False])
    assert near.flags(0.1, 150, left_out) == ["non-grey", None, "non-grey", None]


def test_no_lag_or_change_crosses_the_join_of_two_runs():
    spike = np.eye(20)[:, [10]]
    step = spike.cumsum(axis=0)
    assert motion_correlation(spike, step)[0] == pytest.approx(1)
    assert motion_correlation(spike, step, runs=(10, 10))[0] < 0.3
    assert autocorrelation(step) == pytest.approx(17 / 20)
    assert autocorrelation(step, runs=(10, 10)) == pytest.approx(18 / 20)


def test_a_map_outside_grey_matter_is_odd_only_if_another_is_inside():
    assert signs(non_grey_share=[0.6, 0.4, 0.4, 0.1]).flags(0.1, 150) == ["non-grey", *[None] * 3]
    assert signs(non_grey_share=[0.6, 0.4, 0.4, 0.4]).flags(0.1, 150) == [None] * 4
