"""The charts of a finding: each person as a point, and the effect with its interval."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from markupsafe import Markup

from demand_bids.derivatives.contrasts import ContrastInfo
from demand_bids.group.statistics.flips import ALPHA
from demand_bids.group.statistics.plans import PAIRED, SLOPE
from demand_bids.reports.figures.charts import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PURPLE,
    RED,
    Axis,
    Chart,
    jitter,
    shorten,
)

_COLOURS = (ORANGE, BLUE, GREEN, PURPLE, RED, GREY)
_SIZE = (330, 190)


def people_chart(info: ContrastInfo, compared: pd.Series, values: pd.Series, unit: str) -> Markup:
    """Black is each group's mean, or the fitted line."""
    y, radius = Axis.around(unit, values), 2.6 if len(values) < 80 else 1.6
    if info["Kind"] == SLOPE:
        x, known = compared.astype(float), values.notna()
        chart = Chart("Each person", Axis.around(shorten(info["Column"], 40), x), y, size=_SIZE)
        chart.dots(x, values, BLUE, radius)
        ends = [x.min(), x.max()]
        chart.line(ends, np.polyval(np.polyfit(x[known], values[known], 1), ends), INK, width=2)
        return chart.svg()
    groups = {level: values[compared == level] for level in info["Levels"]}
    if info["Kind"] == PAIRED:
        groups, y = {" − ".join(info["Levels"]): values}, Axis.around(unit, values, 0)
    names = Axis.of([shorten(name, 42 // len(groups)) for name in groups])
    chart = Chart("Each person", names, y, size=_SIZE)
    if info["Kind"] == PAIRED:
        chart.level(0)
    for position, members in enumerate(groups.values()):
        colour = _COLOURS[position % len(_COLOURS)]
        chart.dots(position + 0.25 * jitter(len(members)), members, colour, radius)
        chart.segments((position - 0.35, members.mean()), (position + 0.35, members.mean()), INK, 2)
    return chart.svg()


def effect_chart(rows: Sequence[Mapping[str, Any]], unit: str) -> Markup:
    """One interval for each way of treating motion; grey where it is no finding."""
    ends = [row[key] for row in rows for key in ("ci_low", "ci_high")]
    reach = Axis.around("", np.abs(ends), 0).high
    names = Axis.of([row["motion"] for row in rows], downwards=True)
    axis = Axis(f"Effect ({unit})", -reach, reach)
    chart = Chart("The effect", axis, names, size=(330, 52 + 24 * len(rows)))
    chart.cut(0, colour=INK)
    for position, row in enumerate(rows):
        colour = BLUE if row["p_fwe"] <= ALPHA else GREY
        chart.segments((row["ci_low"], position), (row["ci_high"], position), colour, 2)
        chart.dots(row["effect"], position, colour, 3.5)
    return chart.svg()
