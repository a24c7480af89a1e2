"""The statistics and their p values, against SciPy and nilearn."""

import numpy as np
import pytest
from nilearn.mass_univariate import permuted_ols
from scipy import stats

from demand_bids.group.statistics.flips import FlipTest, corrected_p
from demand_bids.group.statistics.linear_model import LinearModel, departures, precision_weights

N = 30
ONES, GROUP = np.ones((N, 1)), (np.arange(N) < 12)[:, None] * 1.0


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def values(rng):
    """More columns than one tile holds."""
    return rng.normal(size=(N, 1100)) + 5


def run(model, values, n_flips=20):
    tested = FlipTest(model, n_flips, 0).run(values)
    return tested, corrected_p(tested.score, tested.largest)


def test_two_groups_are_students_t(values):
    tested, _ = run(LinearModel(GROUP, ONES), values)
    np.testing.assert_allclose(tested.statistic, stats.ttest_ind(values[:12], values[12:])[0])
    np.testing.assert_allclose(tested.coefficients[0], values[:12].mean(0) - values[12:].mean(0))


def test_several_groups_are_an_analysis_of_variance(values):
    groups = np.equal.outer(np.arange(N) // 11, [0, 1]) * 1.0
    expected = stats.f_oneway(values[:11], values[11:22], values[22:]).statistic
    np.testing.assert_allclose(run(LinearModel(groups, ONES), values)[0].statistic, expected)


def test_a_slope_is_a_regression(values, rng):
    age = rng.uniform(20, 60, (N, 1))
    tested, line = run(LinearModel(age, ONES), values)[0], stats.linregress(age[:, 0], values[:, 7])
    assert tested.coefficients[0, 7] == pytest.approx(line.slope)
    assert tested.statistic[7] == pytest.approx(line.slope / line.stderr)


def test_pairs_get_the_exact_p_of_the_largest_t(rng):
    changes = rng.normal(size=(10, 6)) + np.linspace(0, 1.5, 6)
    tested, p = run(LinearModel(ONES[:10], ONES[:10, :0]), changes, 20_000)
    np.testing.assert_allclose(tested.statistic, stats.ttest_1samp(changes, 0).statistic)
    signs = 1 - 2 * np.indices([2] * 10).reshape(10, -1, 1)
    largest = np.abs(stats.ttest_1samp(signs * changes[:, None], 0).statistic).max(axis=1)
    exact = (largest[:, None] >= np.abs(tested.statistic) - 1e-9).mean(axis=0)
    np.testing.assert_allclose(p, exact, atol=0.01)


def test_covariates_give_nilearns_t_and_nearly_its_p(rng):
    group, covariates = np.arange(80)[:, None] % 2 * 1.0, rng.normal(size=(80, 2))
    covariates += 0.5 * group
    values = rng.normal(size=(80, 40)) + covariates[:, :1] + group * np.linspace(0, 1, 40)
    tested, p = run(LinearModel(group, np.c_[np.ones(80), covariates]), values, 4000)
    peer = permuted_ols(group, values, covariates, n_perm=4000, random_state=0, verbose=0)
    np.testing.assert_allclose(tested.statistic, peer["t"][0], rtol=1e-6)
    np.testing.assert_allclose(p, 10 ** -peer["logp_max_t"][0], atol=0.07)
    assert 0 < (p <= 0.05).sum() < 40


def test_the_interval_is_welchs_and_the_size_is_cohens(values):
    column = values[:, 0] * (1 + 2 * GROUP[:, 0])
    first, second = column[:12], column[12:]
    estimate = LinearModel(GROUP, ONES).estimate(column, np.ones(1))
    welch = stats.ttest_ind(first, second, equal_var=False).confidence_interval()
    assert estimate.high - estimate.effect == pytest.approx((welch.high - welch.low) / 2, rel=0.08)
    student = stats.ttest_ind(first, second).statistic
    assert estimate.standardised == pytest.approx(student * np.sqrt(1 / 12 + 1 / 18))


def test_a_column_is_tested_on_those_who_have_it_unless_too_few_do(values):
    values = values[:, :4].copy()
    values[[0, 20], 0], values[:8, 1], values[:, 2] = np.nan, np.nan, 3
    tested, p = run(LinearModel(GROUP, ONES), values)
    peer = stats.ttest_ind(values[:12, 0], values[12:, 0], nan_policy="omit").statistic
    assert tested.coefficients[0, 0] == pytest.approx(
        np.nanmean(values[:12, 0]) - np.nanmean(values[12:, 0])
    )
    assert tested.statistic[0] == pytest.approx(peer, rel=0.05)
    assert np.isnan(p).tolist() == [False, True, True, False]


def test_the_weights_of_pairs_do_not_know_which_way_they_changed(values, rng):
    flipped = values * rng.choice([-1, 1], (N, 1))
    np.testing.assert_allclose(
        *(precision_weights(departures(each, paired=True)) for each in (values, flipped))
    )
