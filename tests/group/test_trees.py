import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import adjusted_rand_score

from demand_bids.group.trees import matched_agreement, rand_indices, recurring_links
from demand_bids.networks.matching import assign, correlate
from tests.support.datasets import table, volumes


@given(st.integers(0, 1000))
def test_rand_indices_are_scikit_learns_on_the_networks_that_both_have(seed):
    first, *others = np.random.default_rng(seed).integers(-1, 4, (4, 30))
    for other, found in zip(others, rand_indices(first, np.array(others)), strict=True):
        both = (first >= 0) & (other >= 0)
        assert found == pytest.approx(adjusted_rand_score(first[both], other[both]))


def test_one_cluster_or_no_tree_is_no_agreement():
    assert not rand_indices(np.zeros(4, int), np.array([[0] * 4, [-1] * 4])).any()


def test_trees_are_compared_over_paired_maps_whatever_their_numbers():
    order, parents = [2, 0, 3, 1], np.array([0, 0, 1, 1])
    assert matched_agreement(np.eye(4)[:, order], parents, 1 - parents[order]) == 1
    assert matched_agreement(np.eye(4), parents, parents[order]) < 0


def test_a_link_recurs_only_under_its_own_parents_counterpart():
    wanted, swapped = np.array([0, 0, 1, 1]), np.array([[0.1, 0.9], [0.9, 0.1]])
    found = recurring_links(np.eye(4), swapped, wanted, np.array([1, 0, 0, 0]))
    assert list(found) == [True, False, True, True]
    merged = recurring_links(np.eye(4), swapped[:, :1], wanted, np.zeros(4, int))
    assert list(merged) == [False, False, True, True]


def test_peoples_trees_are_the_planted_one(cohort, group_output):
    truth, mask = cohort[0] / "sourcedata", volumes(group_output / "group", "*_mask.nii.gz") > 0
    planted, found = (
        volumes(folder, pattern)[mask].T
        for folder, pattern in [
            (truth, "group_scale-1*"),
            (group_output / "group", "*scale-1*comp*"),
        ]
    )
    parents = table(truth, "networks.tsv")["parent"].to_numpy()[
        assign(correlate(found, planted))[0]
    ]
    people = table(group_output, "*_trees.tsv").query("layer == 1").groupby("participant_id")
    scores = [adjusted_rand_score(parents, own["parent"]) for _, own in people]
    assert len(scores) == 4
    assert np.mean(scores) > 0.7


def test_trees_agree_beyond_their_null_and_add_no_rows(group_output):
    rows = table(group_output, "*reproducibility.tsv").set_index(["design", "fit", "layer"])
    assert rows.index.is_unique
    for key in [("retest", "guided"), ("retest", "independent"), ("cohort-split", "independent")]:
        first, last = rows.loc[*key, 1], rows.loc[*key, 2]
        assert first["tree_within"] > first["tree_null"] + 0.3
        assert np.isnan(last["tree_within"])
