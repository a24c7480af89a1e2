import numpy as np
import pandas as pd
import pytest

from demand_bids.decomposition.links import find_links
from demand_bids.networks.hierarchy import with_roles
from demand_bids.networks.matching import correlate
from demand_bids.networks.table import set_aside


def stretches(*spans):
    points = np.arange(200)
    return np.array([(points >= start) & (points < stop) for start, stop in spans], np.float32)


TEMPLATES = stretches((0, 40), (40, 80), (80, 120))


def roles_of(layers, parents, flagged=()):
    """Each layer's rows, with names that go by correlation."""
    r = correlate(np.vstack(layers), TEMPLATES)
    links = [parent + 1 for layer in parents for parent in layer]
    table = pd.DataFrame(
        {
            "layer": [number for number, maps in enumerate(layers, 1) for _ in maps],
            "component": [row + 1 for maps in layers for row in range(len(maps))],
            "template": ["ABC"[row.argmax()] if row.max() > 0.25 else None for row in r],
            "r": r.max(axis=1),
            "parent": links + [np.nan] * len(layers[-1]),
            "artefact": ["edge" if row in flagged else None for row in range(len(r))],
        }
    ).assign(second_parent=np.nan, parent_share=np.nan, support=np.nan)
    table = with_roles(set_aside(table), layers, dict(zip("ABC", TEMPLATES, strict=True)))
    return [rows.reset_index() for _, rows in table.groupby("layer")]


def test_parents_do_not_depend_on_the_scale_or_sign_of_a_factor():
    children, deeper = stretches((0, 10), (10, 20), (20, 30)), stretches((0, 20), (20, 30))
    weights = np.array([[0.5, 0.1], [0.4, 0.1], [0.1, 0.9]])
    for scale in (np.array([1, 1]), np.array([-100, 0.01])):
        kept = np.zeros(3, dtype=bool)
        parents, shares, *_ = find_links(children, deeper * scale[:, None], weights / scale, kept)
        assert parents.tolist() == [0, 0, 1]
        assert shares == pytest.approx([0.5, 0.4, 0.9])


def test_each_role():
    first = stretches((0, 38), (5, 15), (42, 80), (80, 118), (150, 170), (0, 30))
    second = stretches((0, 80), (80, 120), (100, 110))
    finest, deeper = roles_of([first, second], [[0, 0, 0, 1, 1, 0]])
    # The last lies inside a canonical network, but is most of it.
    assert list(finest.role) == ["canonical", "sub", "canonical", "canonical", "other", "other"]
    assert list(deeper.role) == ["meta", "canonical", "sub"]
    assert (finest.part_of[1], deeper.part_of[2]) == ("A", "C")


def test_joining_parts_of_one_network_is_not_meta():
    _, deeper = roles_of([stretches((0, 25), (25, 40)), stretches((0, 40))], [[0, 0]])
    assert list(deeper.role) == ["canonical"]


def test_names_reach_a_third_layer_through_an_unnamed_second():
    layers = [TEMPLATES[:2], stretches((150, 160), (160, 170)), stretches((150, 170))]
    assert list(roles_of(layers, [[0, 1], [0, 0]])[2].role) == ["meta"]


def test_a_part_needs_its_network_to_have_been_found():
    assert list(roles_of([stretches((0, 40), (50, 52))], [])[0].role) == ["canonical", "other"]


def test_a_flagged_map_has_no_role_and_makes_no_parent_meta():
    first = stretches((0, 40), (0, 30), (40, 80), (5, 15))
    finest, deeper = roles_of([first, stretches((0, 50))], [[0, 0, 0, 0]], flagged=(0, 2, 3))
    assert list(finest.role) == ["other", "canonical", "other", "other"]
    assert list(deeper.role) == ["canonical"]
