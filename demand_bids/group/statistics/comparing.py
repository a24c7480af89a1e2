"""One comparison: every measure, with and without motion, as tables and maps in memory."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from demand_bids.derivatives.contrasts import statistic_label, value_column
from demand_bids.group.statistics.families import (
    AMPLITUDE,
    MAPS,
    Family,
    Sample,
    run_family,
)
from demand_bids.group.statistics.flips import ALPHA
from demand_bids.group.statistics.measuring import CohortMeasures
from demand_bids.group.statistics.plans import Plan
from demand_bids.group.workspace import Workspace

Row = dict[str, Any]


@dataclass
class Outcome:
    """``values`` holds each person's value for each finding, and ``maps`` is network × point."""

    rows: list[Row] = field(default_factory=list)
    values: dict[str, np.ndarray] = field(default_factory=dict)
    maps: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def tests(self) -> pd.DataFrame:
        return pd.DataFrame(self.rows)


def compare(workspace: Workspace, measures: CohortMeasures, plan: Plan, n_flips: int) -> Outcome:
    sample, outcome = Sample(measures.measured, list(plan.sides.values())), Outcome()
    for measure in measures.available:
        for motion, model in plan.models.items():
            family = run_family(
                sample,
                measure,
                model,
                n_flips,
                workspace.seed,
                tfce=measures.neighbours,
                each=workspace.each,
            )
            columns = (
                _peaks(workspace, sample, family) if measure == MAPS else _all(sample, measure)
            )
            for place, block, column, values in columns:
                row = {"measure": measure, "motion": motion, **place}
                row |= _describe(plan, family, block, column, values)
                outcome.rows.append(row)
                if row["p_fwe"] <= ALPHA:
                    outcome.values[value_column(row)] = family.model.adjusted(values)
            if measure == MAPS:
                outcome.maps |= _maps(plan, family, motion)
    return outcome


Column = tuple[Row, int, int, np.ndarray]


def _all(sample: Sample, measure: str) -> Iterator[Column]:
    """Each column's place in the table, its block and position, and everyone's values."""
    places = [{"layer": layer, "component": k} for layer, k in sample.measured.networks]
    if measure != AMPLITUDE:
        keys = ("correlation", "layer", "component", "partner")
        places = [dict(zip(keys, pair, strict=True)) for pair in sample.measured.pairs]  # type: ignore[arg-type]
    for column, (place, values) in enumerate(zip(places, sample.values(measure).T, strict=True)):
        yield place, 0, column, values


def _peaks(workspace: Workspace, sample: Sample, family: Family) -> Iterator[Column]:
    """The same for each network's strongest point."""
    geometry = workspace.geometry
    coordinates, labels = geometry.coordinates(), getattr(geometry, "labels", None)
    for block, (layer, component) in enumerate(sample.measured.networks):
        tested = family.blocks[block]
        peak = int(np.lexsort(np.nan_to_num([np.abs(tested.statistic), tested.score]))[-1])
        cell = int(geometry.cells[peak])
        place: Row = {"layer": layer, "component": component}
        place["point"] = cell if labels is None else labels[cell]
        place["n_points"] = int((family.p[block] <= ALPHA).sum())
        if coordinates is not None:
            place |= dict(zip("xyz", np.round(coordinates[peak], 1), strict=True))
        yield place, block, peak, sample.values(MAPS, block)[:, peak].astype(np.float64)


def _describe(plan: Plan, family: Family, block: int, column: int, values: np.ndarray) -> Row:
    tested = family.blocks[block]
    row = {
        "statistic": tested.statistic[column],
        "p_fwe": family.p[block][column],
        "n": int(np.isfinite(values).sum()),
    }
    if np.isnan(row["p_fwe"]):
        return row
    contrasts = plan.contrasts
    name = max(contrasts, key=lambda name: abs(contrasts[name] @ tested.coefficients[:, column]))
    estimate = family.model.estimate(values, contrasts[name])
    return row | {
        "levels": name,
        "effect": estimate.effect,
        "ci_low": estimate.low,
        "ci_high": estimate.high,
        "standardised": estimate.standardised * (1 if plan.levels else family.model.tested.std()),
    }


def _rounded_down(p: np.ndarray) -> np.ndarray:
    """The nearest float32 to 0.05 is above it, and would fail a user's threshold."""
    nearest = p.astype(np.float32)
    return np.where(nearest > p, np.nextafter(nearest, np.float32(0)), nearest)


def _maps(plan: Plan, family: Family, motion: str) -> dict[str, np.ndarray]:
    """With several groups, the effect is the distance between the highest and the lowest."""
    contrasts = np.array(list(plan.contrasts.values()))
    effects = [contrasts @ tested.coefficients for tested in family.blocks]
    several = len(contrasts) > 1
    maps = {
        "effect": [np.abs(each).max(axis=0) if several else each[0] for each in effects],
        "F" if several else "t": [tested.statistic for tested in family.blocks],
        "p": list(map(_rounded_down, family.p)),
    }
    return {
        statistic_label(name, motion): np.array(rows, np.float32) for name, rows in maps.items()
    }
