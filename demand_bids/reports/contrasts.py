"""A stored comparison between people, as group.html shows it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from markupsafe import Markup

from demand_bids.derivatives.contrasts import ContrastRecord, find_contrasts, value_column
from demand_bids.derivatives.group_records import GroupRecord
from demand_bids.group.statistics.families import AMPLITUDE, CONNECTIVITY, MAPS
from demand_bids.group.statistics.flips import ALPHA
from demand_bids.group.statistics.plans import GROUPS, SLOPE
from demand_bids.networks.naming import REGION_LEVEL
from demand_bids.reports.contrast_methods import describe_contrast
from demand_bids.reports.figures.contrasts import effect_chart, people_chart
from demand_bids.reports.networks import Model, Network
from demand_bids.reports.page import anchor, known, number
from demand_bids.reports.pictures import Picture, paint

Row = dict[str, Any]
# Of each measure. Further findings are only in the table, which keeps the page light.
MOST_CARDS = {MAPS: 40, CONNECTIVITY: 16, AMPLITUDE: 16}
_UNITS = {MAPS: "SD of the signal", CONNECTIVITY: "Fisher's z", AMPLITUDE: "log amplitude"}
_QUALITIES = {
    "mean_fd": ("Mean framewise displacement (mm)", 3),
    "noise": ("Noise (SD, relative to the networks)", 2),
    "volumes_kept": ("Volumes kept", 0),
}
_PLACE = ["measure", "correlation", "layer", "component", "partner"]


@dataclass
class Finding:
    """``rows`` are its rows of tests.tsv, without and with motion; ``shown`` is the one drawn."""

    rows: list[Row]
    shown: Row
    networks: list[Network]
    whereabouts: str = ""
    picture: Picture | None = None
    charts: Sequence[Markup] = ()

    @property
    def title(self) -> str:
        kind = self.shown["correlation"]
        titles = {MAPS: "Spatial map", AMPLITUDE: "Amplitude"}
        return titles.get(self.shown["measure"]) or f"{kind.capitalize()} correlation"

    @property
    def fragile(self) -> bool:
        return any(not row["p_fwe"] <= ALPHA for row in self.rows)


@dataclass
class ContrastSection:
    record: ContrastRecord
    tests: pd.DataFrame
    findings: list[Finding]

    @property
    def anchor(self) -> str:
        return anchor(self.record.name.but(desc=self.record.method))

    @property
    def question(self) -> str:
        info = self.record.info
        if info["Kind"] == SLOPE:
            return f"the slope over {info['Column']}"
        if len(info["Levels"]) > 2:
            return f"any difference between {', '.join(info['Levels'])}"
        return " less ".join(info["Levels"]) + ", within each person" * (info["Kind"] != GROUPS)

    @property
    def summary(self) -> list[Row]:
        """For each measure and way of treating motion, the findings and the smallest p."""
        grouped = self.tests.groupby(["measure", "motion"], sort=False)["p_fwe"]
        return [
            {"measure": measure, "motion": motion, "found": (p <= ALPHA).sum(), "p": p.min()}
            | {"tests": p.notna().sum()}
            for (measure, motion), p in grouped
        ]

    @property
    def quality(self) -> list[Row]:
        table = self.record.table("quality")
        return [
            {
                "name": name,
                "digits": digits,
                "levels": rows.to_dict("records"),
                "p": rows["p"].max(),
            }
            for quality, (name, digits) in _QUALITIES.items()
            for rows in [table[table["quality"] == quality]]
        ]

    @property
    def methods(self) -> str:
        return describe_contrast(self.record.info)


def draw_contrasts(group: GroupRecord, model: Model) -> list[ContrastSection]:
    return [_draw(record, model) for record in find_contrasts(group)]


def _draw(record: ContrastRecord, model: Model) -> ContrastSection:
    tests, values = record.table("tests"), record.table("values")
    findings = []
    for _, table in tests.groupby(_PLACE, dropna=False, sort=False):
        found = table[table["p_fwe"] <= ALPHA].to_dict("records")
        if found:
            layer = model.layers[int(found[0]["layer"]) - 1]
            numbers = filter(known, (found[0]["component"], found[0]["partner"]))
            networks = [layer[int(each) - 1] for each in numbers]
            findings.append(Finding(table.to_dict("records"), found[0], networks))
    order = list(MOST_CARDS)
    findings.sort(key=lambda f: (order.index(f.shown["measure"]), -abs(f.shown["statistic"])))
    for measure, most in MOST_CARDS.items():
        for finding in [f for f in findings if f.shown["measure"] == measure][:most]:
            column, unit = values[value_column(finding.shown)], _UNITS[measure]
            finding.charts = [
                people_chart(record.info, values["level"], column, unit),
                effect_chart(finding.rows, unit),
            ]
            if measure == MAPS:
                _paint(finding, record, model)
    return ContrastSection(record, tests, findings)


def _paint(finding: Finding, record: ContrastRecord, model: Model) -> None:
    """The points that pass the correction, with the network's outline."""
    row, network = finding.shown, finding.networks[0]
    statistic, p = (
        record.statmap(name, row["motion"], int(row["layer"]))[int(row["component"]) - 1]
        for name in ("F" if len(record.info["Levels"]) > 2 else "t", "p")
    )
    passed = np.where(p <= np.float32(ALPHA), statistic / np.abs(statistic).max(), 0)
    # Every such point must show, however much weaker than the strongest it is.
    shown = np.sign(passed) * (REGION_LEVEL + (1 - REGION_LEVEL) * np.abs(passed))
    layout, _ = model.view.detail(np.abs(shown))
    outline = network.region.astype(np.float32) if model.view.anatomical else None
    finding.picture = paint(layout, shown, outline=outline, smooth=False)
    place = ", ".join(number(row[axis], 0) for axis in "xyz") + " mm" if known(row["x"]) else ""
    named = f"{model.view.point} {row['point']}" if not place or not row["point"].isdigit() else ""
    finding.whereabouts = ", ".join(filter(None, (named, place)))
