"""How the people of a comparison differ in motion, noise and volumes kept."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from demand_bids.derivatives.records import RunRecord
from demand_bids.group.statistics.flips import ALPHA, FlipTest, corrected_p
from demand_bids.group.statistics.measured import Measured, Members
from demand_bids.group.statistics.plans import (
    ADJUSTED,
    GROUPS,
    PAIRED,
    UNADJUSTED,
    Plan,
    mean_motion,
)

# With fewer, hardly any pattern of signs is rare enough for a corrected p of 0.05.
FEW_PEOPLE = 7


def quality_table(
    plan: Plan, runs: Sequence[RunRecord], measured: Measured, n_flips: int, seed: int
) -> pd.DataFrame:
    """A row for each quality and level. Each gets the comparison's own test, uncorrected."""
    qualities: dict[str, Callable[[Members], float]] = {
        "mean_fd": lambda members: mean_motion(runs, members),
        "noise": measured.noise,
        "volumes_kept": lambda members: sum(runs[i].info["Preparation"]["Kept"] for i in members),
    }
    test, rows = FlipTest(plan.models[UNADJUSTED], n_flips, seed), []
    for name, measure in qualities.items():
        values = np.array([list(map(measure, sides)) for sides in plan.sides.values()], dtype=float)
        tested = test.run(-np.diff(values) if plan.kind == PAIRED else values)
        p = corrected_p(tested.score, tested.largest)[0]
        result = {"quality": name, "statistic": tested.statistic[0], "p": p}
        rows += [{**result, **row} for row in _summaries(plan, values)]
    return pd.DataFrame(rows)


def _summaries(plan: Plan, values: np.ndarray) -> Iterator[dict[str, Any]]:
    parts = dict(zip(plan.levels or ["all"], values.T, strict=False))
    if plan.kind == GROUPS:
        levels = np.array([plan.values[label] for label in plan.sides])
        parts = {level: values[levels == level, 0] for level in plan.levels}
    for level, part in parts.items():
        known = pd.Series(part).dropna()
        yield {"level": level, "n": len(known), "mean": known.mean(), "sd": known.std()}


def quality_warnings(plan: Plan, table: pd.DataFrame) -> list[str]:
    differing, column = set(table.loc[table["p"] <= ALPHA, "quality"]), plan.term.column
    warnings = []
    if "mean_fd" in differing:
        remedy = "Trust the findings that remain when it is adjusted for."
        warnings.append(
            f"Head motion goes with {column}, and its artefacts can pass for a finding. "
            + (remedy if ADJUSTED in plan.models else "It could not be adjusted for.")
        )
    if "noise" in differing:
        warnings.append(
            f"Noise goes with {column}. The measures are corrected for noise that is local, but "
            "not for noise that distant points share, which can change connectivity and maps."
        )
    fewest = int(table.loc[table["quality"] == "noise", "n"].min())
    if fewest < FEW_PEOPLE:
        who = "people in a group" if plan.kind == GROUPS else "people"
        warnings.append(
            f"With only {fewest} {who}, even a large effect "
            f"can seldom reach a corrected p of {ALPHA}, so finding nothing says little."
        )
    return warnings
