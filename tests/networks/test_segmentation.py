import re

import numpy as np
import pandas as pd
import pytest

from demand_bids.networks.segmentation import COLOURS, label_table, winners


def test_the_strongest_map_wins_and_nothing_wins_where_all_are_off():
    assert winners(np.array([[2.0, 0, 1, -1], [1, 0, 3, -2]])).tolist() == [1, 0, 2, 0]


def test_a_template_keeps_its_colour_whichever_others_there_are():
    networks = pd.DataFrame({"template": ["DMN", None, "DMN"], "r": [0.3, 0.1, 0.8]})
    table = label_table(networks, ["SM", "DMN"])
    assert table["name"].tolist() == ["DMN (1)", "network 2", "DMN (3)"]
    assert table["color"][2] == COLOURS["DMN"] != table["color"][0]


@pytest.mark.parametrize("names", [[], list(COLOURS), [f"own {n}" for n in range(40)]])
def test_names_and_colours_are_distinct(names):
    rng = np.random.default_rng(0)
    given = rng.choice(np.array([None, *names], dtype=object), 100)
    table = label_table(pd.DataFrame({"template": given, "r": rng.random(100)}), names)
    assert table["name"].is_unique and table["color"].is_unique
    assert all(re.fullmatch("#[0-9a-f]{6}", colour) for colour in table["color"])
