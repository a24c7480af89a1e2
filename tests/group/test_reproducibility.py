import numpy as np
import pytest
from scipy import stats

from demand_bids.group.outliers import deviations
from demand_bids.group.reproducibility import Roster, person_scores
from demand_bids.networks.halves import held_out_variance, pair_scores
from demand_bids.networks.matching import agreement, recovery


def score(similarity, counts=None, quality=None, **options):
    n = len(similarity)
    roster = Roster.of(
        np.ones(n, int) if counts is None else np.array(counts),
        np.arange(n)[:, None] if quality is None else quality,
    )
    return roster.score(similarity, np.zeros(similarity.shape[1]), **options)


def covers(scores, name, truth):
    return scores[f"{name}_ci_low"] <= truth <= scores[f"{name}_ci_high"]


def test_scores_of_a_small_matrix():
    scores = score(np.array([[0.9, 0.1, 0.2], [0.3, 0.5, 0.6], [0.0, 0.4, 0.7]])).cohort
    assert scores["within"] == pytest.approx(0.7)
    assert scores["between"] == pytest.approx(1.6 / 6)
    assert scores["difference"] == pytest.approx(0.7 - 1.6 / 6)
    assert scores["identification"] == pytest.approx(5 / 6)


def test_ties_identify_at_chance():
    assert person_scores(np.ones((4, 4)))["identification"].mean() == 0.25


def test_people_with_more_retests_weigh_the_same_and_are_no_easier_to_find():
    similarity = np.array([[0.9, 0.3, 0.2], [0.1, 0.4, 0.5]])
    scores = score(similarity, counts=[2, 1])
    np.testing.assert_allclose(scores.matrix, [[0.6, 0.2], [0.25, 0.5]])
    assert scores.cohort["within"] == pytest.approx(0.55)
    # The first person's second retest is nearer to the other's test, which their mean would hide.
    np.testing.assert_allclose(scores.people["identification"], [0.75, 1])


def test_the_cleanest_scan_is_not_everybodys_nearest():
    clarity = np.linspace(0.3, 0.9, 10)
    similarity = np.outer(clarity, clarity) * (1 + 0.05 * np.eye(10))
    assert score(similarity).cohort["identification"] < 0.2
    assert score(similarity, evened=True).cohort["identification"] == 1


@pytest.mark.parametrize("found", [0, 12, 19])
def test_the_interval_of_identification_is_scipys_exact_one(found):
    order = [*range(found), *np.roll(np.arange(found, 19), 1)]
    scores = score(np.eye(19)[order]).cohort
    ends = scores["identification_ci_low"], scores["identification_ci_high"]
    np.testing.assert_allclose(ends, stats.binomtest(found, 19).proportion_ci())


@pytest.mark.parametrize(("n", "least"), [(6, 0.85), (20, 0.9)])
@pytest.mark.parametrize("own", [0, 0.05])
def test_intervals_cover_the_truth_when_quality_is_a_lasting_trait(n, least, own):
    rng, covered = np.random.default_rng(0), []
    for _ in range(150):
        quality = rng.random((n, 1))
        # Clean scans resemble everybody more, and like resembles like.
        similarity = 0.3 + 0.1 * (quality + quality.T) - 0.2 * (quality - quality.T) ** 2
        similarity += np.diag(own * rng.uniform(0.5, 1.5, n)) + rng.normal(0, 0.02, (n, n))
        scores = score(similarity, quality=quality).cohort
        truths = {"within": 0.4 + own, "between": 0.4 - 0.2 / 6, "difference": own}
        covered.append([covers(scores, name, truth) for name, truth in truths.items()])
    assert np.mean(covered, axis=0).min() >= least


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
