import numpy as np
import pytest

from demand_bids.reports.nodes import FIRM, MIDDLING, WEAK, Node, connect


def node(layer, component, template=None, **row):
    usual = {"role": "other", "artefact": None, "parent_share": 0.5}
    usual |= dict.fromkeys(["parent", "second_parent", "support"], np.nan)
    return Node(usual | row | {"layer": layer, "component": component, "template": template})


@pytest.mark.parametrize(
    ("supports", "name"),
    [
        ((0.6, 0.9, 0.5), "AUD + SM + BC"),
        ((0.9, 0.6, 0.15), "SM + AUD (+ BC)"),
        ((0.4, 0.3, 0.2), "(SM + AUD + BC)"),
    ],
)
def test_a_meta_networks_name_sets_weak_links_apart(supports, name):
    children = [
        node(1, component, template, parent=1, support=support)
        for component, template, support in zip(
            (1, 2, 3), ("SM", "AUD", "BC"), supports, strict=True
        )
    ]
    parent = node(2, 1, "SM", role="meta")
    connect([children, [parent]], [])
    assert parent.name == name


def test_a_link_is_as_weak_as_its_printed_support_says():
    links = [node(1, 1, support=support) for support in (0.797, 0.79, 0.5, 0.49, np.nan)]
    assert [link.weakness for link in links] == [FIRM, MIDDLING, MIDDLING, WEAK, MIDDLING]
    assert node(1, 1, parent_share=0.05).weakness == WEAK
