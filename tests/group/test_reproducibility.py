import numpy as np
import pytest
from scipy import stats

from demand_bids.group import reproducibility
from demand_bids.group.outliers import deviations
from demand_bids.networks.halves import held_out_variance, pair_scores
from demand_bids.networks.matching import agreement, recovery


def test_scores_of_a_small_matrix():
    similarity = np.array([[0.9, 0.1, 0.2], [0.3, 0.5, 0.6], [0.0, 0.4, 0.7]])
    scores = reproducibility.summarise(similarity, np.zeros(3), np.ones((5, 3)))
    assert scores["within"] == pytest.approx(0.7)
    assert scores["between"] == pytest.approx(1.6 / 6)
    assert scores["identification"] == pytest.approx(5 / 6)


def test_ties_identify_at_chance():
    assert reproducibility.person_scores(np.ones((4, 4)))["identification"].mean() == 0.25


def test_intervals_agree_with_scipy_and_keep_people_from_meeting_themselves():
    rng = np.random.default_rng(0)
    within = rng.normal(0.8, 0.1, 30)
    similarity = np.full((30, 30), 0.2) + np.diag(within - 0.2)
    scores = reproducibility.summarise(similarity, within, reproducibility.resample_counts(30, 0))
    expected = stats.bootstrap((within,), np.mean, method="percentile", random_state=rng)
    interval = scores["within_ci_low"], scores["within_ci_high"]
    np.testing.assert_allclose(interval, expected.confidence_interval, atol=0.005)
    assert scores["between_ci_high"] == pytest.approx(0.2)


def test_a_map_without_a_partner_scores_zero():
    maps = np.random.default_rng(0).standard_normal((4, 500))
    assert agreement(maps, maps[[2, 0, 1]]) == pytest.approx(0.75)
    assert agreement(maps[:3], maps) == pytest.approx(0.75)
    assert recovery(maps[:3], maps) == pytest.approx(1)


def test_a_network_that_the_halves_lack_cannot_borrow_a_score():
    maps = np.random.default_rng(0).standard_normal((3, 5000))
    np.testing.assert_allclose(pair_scores(maps, maps[:2], maps[1::-1]), [1, 1, 0], atol=0.05)


def test_held_out_variance_equals_least_squares():
    rng = np.random.default_rng(0)
    maps, data = rng.standard_normal((3, 40)), rng.standard_normal((10, 40))
    residual = np.linalg.lstsq(maps.T, data.T)[1].sum()
    assert held_out_variance(maps, data) == pytest.approx(1 - residual / np.sum(data**2))


def test_outliers():
    values = np.array([0.1, 0.12, 0.11, np.nan, 0.13, 0.9, 0.1])
    assert list(deviations(values, 0.03)) == [0, 0, 0, 0, 0, 1, 0]
