import pickle

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

from demand_bids import DEMAND
from demand_bids.decomposition.base import DecompositionWarning
from demand_bids.decomposition.links import relabel, tree_over
from demand_bids.decomposition.methods import make_estimator
from demand_bids.networks.matching import correlate

# Three families of four; then a network between the first two families, and one in none.
FAMILIES = np.repeat(np.arange(3), 4)
MEMBERSHIP = np.vstack([np.eye(3)[FAMILIES], [0.75, 0.75, 0], [0, 0, 0]])
BRIDGE, LONER = 12, 13
MAPS = np.repeat(np.eye(14), 60, axis=1)


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    courses = rng.standard_normal((300, 3)) @ MEMBERSHIP.T + rng.standard_normal((300, 14))
    return courses @ MAPS + rng.standard_normal((300, MAPS.shape[1]))


def rows_of(model):
    """For each planted network, its row in layer 1."""
    return correlate(MAPS, model.layers_[0].maps).argmax(axis=1)


def test_links_show_the_families_the_bridge_and_the_loner(data):
    model = DEMAND((14, 3)).fit(data)
    first, second = model.layers_
    parent, share, other, support = (values[rows_of(model)] for values in first.links)
    assert adjusted_rand_score(FAMILIES, parent[:12]) == 1
    assert {parent[BRIDGE], other[BRIDGE]} == {parent[0], parent[4]}
    assert np.all(other[:12] == -1)
    assert support[:12].min() >= 0.8 > max(support[BRIDGE], support[LONER])
    assert share[:12].min() > share[LONER]
    assert np.array_equal(first.links.parent, second.weights.argmax(axis=1))
    assert second.links is None


def test_leaving_out_the_support_changes_nothing_else(data):
    with_it, without = (DEMAND((14, 3)).fit(data, with_support=s).layers_ for s in (True, False))
    assert np.isnan(without[0].links.support).all()
    assert np.array_equal(with_it[0].links.parent, without[0].links.parent)
    assert np.array_equal(with_it[1].maps, without[1].maps)


def test_three_planted_layers_are_found_and_each_link_is_supported():
    rng = np.random.default_rng(0)
    courses = sum(rng.standard_normal((400, n)).repeat(18 // n, axis=1) for n in (18, 6, 2))
    model = DEMAND((18, 6, 2)).fit(courses.repeat(40, axis=1) + rng.standard_normal((400, 720)))
    first, second, _ = model.layers_
    planted = first.maps.argmax(axis=1) // 40
    assert adjusted_rand_score(planted // 3, first.links.parent) == 1
    assert adjusted_rand_score(planted // 9, second.links.parent[first.links.parent]) == 1
    assert min(first.links.support.mean(), second.links.support.mean()) >= 0.8


def flag_bridge(maps, time_courses):
    assert time_courses.shape[1] == len(maps)
    return correlate(maps, MAPS).argmax(axis=1) == BRIDGE


def test_a_map_that_is_left_out_shapes_no_parent(data):
    model = pickle.loads(pickle.dumps(DEMAND().fit(data, leave_out=lambda *a: flag_bridge(*a))))
    first, second = model.layers_
    row, inside = rows_of(model)[BRIDGE], MAPS[BRIDGE] > 0
    assert np.flatnonzero(model.left_out_).tolist() == [row]
    assert first.links.parent[row] == -1
    assert np.isnan(first.links.support[row])
    assert not second.weights[row].any()
    assert (
        second.maps[:, inside].mean() < 0.1 * DEMAND().fit(data).layers_[1].maps[:, inside].mean()
    )


def test_a_peer_gives_a_left_out_map_no_parent_and_no_link_a_support(data):
    model = make_estimator("dica", ranks=(14, 3)).fit(data, leave_out=flag_bridge)
    links = model.layers_[0].links
    assert np.flatnonzero(links.parent < 0).tolist() == [rows_of(model)[BRIDGE]]
    assert np.isnan(links.support).all()


def test_given_ranks_are_kept_with_a_warning_when_nearly_all_maps_are_artefacts(data):
    with pytest.warns(DecompositionWarning, match="Only 2 maps"):
        model = DEMAND((14, 3)).fit(data, leave_out=lambda maps, _: np.arange(len(maps)) > 1)
    assert model.ranks_ == (14, 3)
    assert DEMAND().fit(data, leave_out=lambda maps, _: np.ones(len(maps), bool)).ranks_ == (14,)


def test_flags_of_the_wrong_kind_are_refused(data):
    with pytest.raises(ValueError, match="True or False for each of the 14"):
        DEMAND((14, 3)).fit(data, leave_out=lambda *_: [3, 5])


def test_a_persons_tree_over_given_maps_can_be_numbered_like_another(data):
    left_out = np.arange(14) >= 12
    own = tree_over(MAPS, data, 3, left_out=left_out, runs=(100, 200))
    like = np.append((FAMILIES + 1) % 3, [-1, -1])
    assert np.array_equal(relabel(own, like).parent, like)
    assert own.support[:12].min() >= 0.8
