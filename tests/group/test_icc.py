import numpy as np
import pytest

from demand_bids.group.icc import RunningICC

# Table 2 of Shrout and Fleiss (1979): six targets, four judges.
RATINGS = np.array(
    [[9, 2, 5, 8], [6, 1, 3, 2], [8, 4, 6, 8], [7, 1, 2, 6], [10, 5, 6, 9], [6, 2, 4, 7]], float
)


def test_published_example():
    running = RunningICC(4, (1,))
    for target in RATINGS:
        running.add(target[:, None], np.array([True]))
    assert running.result()[0] == pytest.approx(0.71, abs=0.005)


def test_absent_cells_are_left_out_and_flat_ones_are_zero():
    running = RunningICC(2, (3,))
    for person, (first, second, *_) in enumerate(RATINGS):
        running.add(
            np.array([[first, first, 5], [second, second, 5]]), np.array([1, person > 1, 1])
        )

    def consistency(pairs):
        covariance = np.cov(pairs.T)
        return 2 * covariance[0, 1] / np.trace(covariance)

    expected = [consistency(RATINGS[:, :2]), consistency(RATINGS[2:, :2]), 0]
    np.testing.assert_allclose(running.result(), expected)


def test_people_with_fewer_occasions_give_the_variances_of_a_two_way_regression():
    occasions = [4, 2, 3, 4, 2, 3]
    running = RunningICC(4, (1,))
    for target, count in zip(RATINGS, occasions, strict=True):
        running.add(target[:count, None], np.array([True]))
    person, judge = np.nonzero(np.arange(4) < np.array(occasions)[:, None])
    ratings, judges = RATINGS[person, judge], np.eye(4)[judge]

    def mean_square(design):
        weights, _, rank, _ = np.linalg.lstsq(design, ratings)
        return np.sum((ratings - design @ weights) ** 2) / (len(ratings) - rank)

    error = mean_square(np.hstack([judges, np.eye(6)[person]]))
    assert running.result()[0] == pytest.approx(1 - error / mean_square(judges))
