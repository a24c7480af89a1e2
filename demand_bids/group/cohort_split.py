"""The cohort-split design: do two disjoint halves of the people give the same group model?"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from demand_bids.decomposition.base import RankError
from demand_bids.decomposition.methods import layer_maps
from demand_bids.group.models import Fold, draw_halves, fit_folds
from demand_bids.group.overlap import Covered, correlate_covered
from demand_bids.group.reproducibility import with_interval
from demand_bids.group.workspace import Workspace
from demand_bids.networks.halves import pair_scores
from demand_bids.networks.matching import matched_mean

MIN_PEOPLE = 4
DESIGN = "cohort-split"


@dataclass(frozen=True)
class CohortSplit:
    """Rows of reproducibility.tsv, and each group network's agreement between the halves."""

    rows: list[dict[str, Any]]
    network_scores: list[np.ndarray]
    n_draws: int


def split_cohort(
    workspace: Workspace, folds: Sequence[Fold], group_maps: Sequence[np.ndarray]
) -> CohortSplit:
    n_people, depth = len(workspace.cohort.people), max(len(group_maps), 1)
    rows: list[dict[str, Any]] = [
        {"design": DESIGN, "fit": "independent", "layer": layer, "n": n_people}
        for layer in range(1, depth + 1)
    ]

    def unknown(note: str) -> CohortSplit:
        scores = [np.full(len(maps), np.nan) for maps in group_maps]
        return CohortSplit([{**row, "note": note} for row in rows], scores, 0)

    if n_people < MIN_PEOPLE:
        return unknown(f"It needs {MIN_PEOPLE} people or more, and the cohort has {n_people}.")

    def fit_half(chosen: list[int]) -> list[Covered]:
        model, points = fit_folds(
            workspace, [folds[i] for i in chosen], workspace.recorded["ranks"], brief=True
        )
        empty = np.empty((0, len(points)), np.float32)
        return [Covered(maps * points, points) for maps in (layer_maps(model) + [empty] * depth)]

    def compare(draw: int) -> list[tuple[float, float, np.ndarray]]:
        first, second = map(fit_half, draws[draw])
        return [
            (
                matched_mean(correlate_covered(one, other)),
                matched_mean(correlate_covered(one, workspace.spun(other, draw))),
                pair_scores(maps, one.values, other.values),
            )
            for maps, one, other in zip(
                group_maps or [first[0].values[:0]], first, second, strict=False
            )
        ]

    draws = draw_halves(len(folds), workspace.seed)
    try:
        results = list(workspace.each(compare, range(len(draws)), "Splitting the cohort"))
    except RankError as error:
        return unknown(f"Half of the cohort cannot hold the ranks: {error}")
    scores = []
    for depth_index, row in enumerate(rows):
        within, null, networks = map(np.array, zip(*(r[depth_index] for r in results), strict=True))
        row |= with_interval("within", within.mean(), within)
        row |= with_interval("null", null.mean(), null)
        row["note"] = (
            f"Over {len(draws)} draws. It compares groups, so between and identification do not "
            "apply."
        )
        scores.append(networks.mean(axis=0))
    return CohortSplit(rows, scores[: len(group_maps)], len(draws))
