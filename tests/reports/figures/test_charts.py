import re
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from demand_bids.reports.figures.charts import BLUE, Axis, Chart
from demand_bids.reports.figures.time_series import power_spectrum


def drawn_points(chart):
    (path,) = (e for e in ElementTree.fromstring(chart.svg()).iter() if e.get("stroke") == BLUE)
    return path.get("d"), np.array(re.findall(r"[ML](\S+) ([\d.]+)", path.get("d")), dtype=float)


def test_a_point_lies_at_the_ticks_that_name_it():
    chart = Chart("", Axis("x", 0, 50), Axis("y", -2, 2))
    chart.dots([30], [-1], BLUE)
    ticks = {element.text: element for element in ElementTree.fromstring(chart.svg()).iter()}
    ((x, y),) = drawn_points(chart)[1]
    assert x == pytest.approx(float(ticks["30"].get("x")), abs=0.1)
    assert y == pytest.approx(float(ticks["−1.0"].get("y")) - 4, abs=0.1)


@given(st.floats(-1e4, 1e4), st.floats(1e-4, 1e4))
def test_any_scale_has_ticks_that_say_where_they_are(low, span):
    ticks = Axis("", low, low + span).ticks(4)
    assert 2 <= len(ticks) <= 6
    for value, text in ticks:
        assert float(text.replace("−", "-")) == pytest.approx(value, abs=1e-3 * span)


def test_a_line_breaks_at_gaps_and_a_long_one_keeps_its_spike():
    values = np.zeros(20_000)
    values[12_345], values[5000:6000] = 1, np.nan
    chart = Chart("", Axis("", 0, 20_000), Axis("", 0, 1))
    chart.line(np.arange(20_000), values, BLUE)
    path, points = drawn_points(chart)
    assert path.count("M") == 2 and len(points) < 1000 and len(set(points[:, 1])) == 2


def test_censoring_does_not_move_a_spectral_peak():
    course = np.sin(2 * np.pi * 0.05 * 2.0 * np.arange(200))
    course[np.random.default_rng(0).choice(200, 60, replace=False)] = np.nan
    frequencies, power = power_spectrum(course, 2.0)
    assert frequencies[power.argmax()] == pytest.approx(0.05)
