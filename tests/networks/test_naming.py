import numpy as np
import pytest
from scipy.spatial.distance import cdist

from demand_bids.networks.naming import hausdorff, match_templates, regions, upright

LINE = np.column_stack([2.0 * np.arange(100), np.zeros((100, 2))])


def stretch(start, stop):
    return ((np.arange(100) >= start) & (np.arange(100) < stop)).astype(np.float32)


def test_scores_are_those_worked_out_by_hand():
    templates = np.array([stretch(60, 80), stretch(10, 30)])
    match = match_templates(3 * stretch(15, 40)[None], templates, LINE)
    assert match.template.tolist() == [1]
    assert match.r[0] == pytest.approx(np.corrcoef(stretch(15, 40), stretch(10, 30))[0, 1])
    assert match.dice[0] == pytest.approx(2 * 15 / (25 + 20))
    assert match.hausdorff_mm[0] == 20


def test_an_empty_map_is_unnamed_and_an_empty_template_is_never_nearest():
    templates = np.array([stretch(0, 0), stretch(10, 30)])
    match = match_templates(np.array([stretch(0, 0), stretch(50, 60)]), templates, LINE)
    assert match.template.tolist() == [-1, -1] and match.nearest.tolist() == [1, 1]
    assert np.isnan(match.hausdorff_mm[0])


def test_hausdorff_is_the_brute_force_distance():
    points = np.random.default_rng(0).normal(size=(100, 3))
    first, second = stretch(0, 40) > 0, stretch(30, 90) > 0
    distances = cdist(points[first], points[second])
    expected = max(distances.min(axis=0).max(), distances.min(axis=1).max())
    assert hausdorff(first, second, points) == pytest.approx(expected)
    assert hausdorff(second, first, points) == pytest.approx(expected)
    assert hausdorff(first, first, points) == 0


def test_one_spike_does_not_shrink_a_region():
    values = np.zeros((1, 20_000), dtype=np.float32)
    values[0, :500], values[0, -1] = 1, 10
    assert regions(values).sum() == 501


def test_a_signed_map_is_turned_heavy_tail_up():
    values = 5 * stretch(0, 10) - 1
    assert np.array_equal(upright(np.array([values, -values])), [values, values])
