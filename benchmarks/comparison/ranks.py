"""The ranks that a run gets by itself, and how they move with each tuned constant."""

import warnings
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.comparison.measures import Dataset
from demand_bids import DEMAND
from demand_bids.decomposition.depth import Children, next_rank
from demand_bids.decomposition.rank import first_rank
from demand_bids.decomposition.rule import RULE
from demand_bids.decomposition.search import Search

FACTORS = (0.8, 1.2)
DEPTH_CONSTANTS = ("least_coupling", "eigenvalue", "separation")


class Observed(DEMAND):
    """DEMAND, keeping what the rules of its first two layers saw."""

    children: Children | None = None

    def _first_rank(self, search: Search, given: int | None) -> int:
        self.symptoms = search.symptoms
        return super()._first_rank(search, given)

    def _next_rank(self, layer: int, above: Children, *others: Any) -> int:
        if layer == 2:
            self.children = above
        return super()._next_rank(layer, above, *others)

    def rank_under(self, constant: str, factor: float) -> int:
        """The rank of the layer that this constant is about, with all else as it was."""
        rule = replace(RULE, **{constant: factor * getattr(RULE, constant)})
        if constant not in DEPTH_CONSTANTS:
            return first_rank(self.symptoms, rule).rank
        rng = np.random.default_rng(0)
        return next_rank(2, self.children, rng, rule).rank if self.children else 0


def observe(data: np.ndarray) -> tuple[Observed, dict[str, int]]:
    """A default fit; and its ranks, with the rank under each constant times each factor."""
    with warnings.catch_warnings(action="ignore"):
        model = Observed().fit(data, with_support=False)
    first, second, *_ = (*model.ranks_, 0, 0)
    row = {"depth": len(model.ranks_), "found_1": first, "found_2": second}
    for constant in asdict(RULE):
        row |= {f"{constant} × {f}": model.rank_under(constant, f) for f in (1, *FACTORS)}
    return model, row


def automatic_ranks(dataset: Dataset) -> pd.DataFrame:
    """A row for each whole run."""
    runs = dataset.runs or [side.data for side in dataset.sides]
    return pd.DataFrame({"dataset": dataset.name, **observe(data)[1]} for data in runs)


def sensitivity(real: pd.DataFrame | None, planted: pd.DataFrame | None) -> pd.DataFrame:
    """A row for each constant. Each cell holds what a fifth less, and a fifth more, does."""
    rows = []
    for constant, value in asdict(RULE).items():
        row, columns = {"Constant": f"`{constant}`", "Value": f"{value:g}"}, [1, *FACTORS]
        for kind, table in (("Real", real), ("Simulated", planted)):
            if table is None:
                continue
            usual, *varied = (table[f"{constant} × {factor}"] for factor in columns)
            row[f"{kind} runs that change"] = "; ".join(str((v != usual).sum()) for v in varied)
            if kind == "Real":
                row["Their mean rank"] = "; ".join(f"{(v - usual).mean():+.1f}" for v in varied)
            else:
                truth = table["true_2" if constant in DEPTH_CONSTANTS else "true_1"]
                gains = ((v == truth).sum() - (usual == truth).sum() for v in varied)
                row["Exactly right"] = "; ".join(f"{gain:+d}" for gain in gains)
        rows.append(row)
    return pd.DataFrame(rows)
