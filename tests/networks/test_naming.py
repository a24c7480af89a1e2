import numpy as np
import pytest
from scipy.spatial.distance import cdist

from demand_bids.networks.naming import hausdorff, nearest_templates, regions, score_pairs, upright
from demand_bids.networks.templates import Templates

LINE = np.column_stack([2.0 * np.arange(100), np.zeros((100, 2))])


def stretch(start, stop):
    return ((np.arange(100) >= start) & (np.arange(100) < stop)).astype(np.float32)


def nearest(maps, *templates):
    return nearest_templates(np.array(maps), Templates.from_mapping(dict(enumerate(templates))))


def test_scores_are_those_worked_out_by_hand():
    scores = score_pairs(3 * stretch(15, 40)[None], stretch(10, 30)[None], LINE)
    assert scores.r[0] == pytest.approx(np.corrcoef(stretch(15, 40), stretch(10, 30))[0, 1])
    assert scores.dice[0] == pytest.approx(2 * 15 / (25 + 20))
    assert scores.hausdorff_mm[0] == 20


def test_the_core_names_a_map_and_its_skirt_does_not():
    values = stretch(0, 6) + 0.28 * stretch(20, 60)
    rows, confidence = nearest([values], stretch(0, 20), stretch(20, 60))
    assert rows[0] == 0 and confidence[0] > 0.5


def test_a_map_that_is_twice_as_like_another_template_gets_no_name():
    templates = stretch(0, 12), stretch(20, 70)
    rows, confidence = nearest([stretch(0, 2) + 0.29 * stretch(20, 70), stretch(0, 2)], *templates)
    assert rows.tolist() == [0, 0]
    assert confidence[0] < 0.5 < confidence[1]


def test_confidence_falls_as_a_map_straddles_two_templates():
    maps = [stretch(start, start + 20) for start in (10, 19, 20)]
    rows, confidence = nearest(maps, stretch(10, 30), stretch(30, 50))
    assert rows[:2].tolist() == [0, 0]
    assert confidence[0] == 1 and 0 < confidence[1] < 0.7 and confidence[2] < 0.01


def test_an_empty_map_is_unnamed_and_an_empty_template_is_never_nearest():
    rows, confidence = nearest([stretch(0, 0), stretch(50, 60)], stretch(0, 0), stretch(10, 30))
    assert rows.tolist() == [1, 1] and confidence.tolist() == [0, 0]
    assert np.isnan(score_pairs(stretch(0, 0)[None], stretch(10, 30)[None], LINE).hausdorff_mm[0])


def test_hausdorff_is_the_brute_force_distance():
    points = np.random.default_rng(0).normal(size=(100, 3))
    first, second = stretch(0, 40) > 0, stretch(30, 90) > 0
    distances = cdist(points[first], points[second])
    both_ways = distances.min(axis=0), distances.min(axis=1)
    expected = [max(np.quantile(way, level) for way in both_ways) for level in (1, 0.95)]
    assert hausdorff(first, second, points) == pytest.approx(expected)
    assert hausdorff(second, first, points) == pytest.approx(expected)
    assert hausdorff(first, first, points) == (0, 0)


def test_a_stray_point_sets_only_the_plain_hausdorff_distance():
    assert hausdorff(stretch(0, 40) + stretch(99, 100) > 0, stretch(0, 40) > 0, LINE) == (120, 0)


def test_one_spike_does_not_shrink_a_region():
    values = np.zeros((1, 20_000), dtype=np.float32)
    values[0, :500], values[0, -1] = 1, 10
    assert regions(values).sum() == 501


def test_a_signed_map_is_turned_heavy_tail_up():
    values = 5 * stretch(0, 10) - 1
    assert np.array_equal(upright(np.array([values, -values])), [values, values])
