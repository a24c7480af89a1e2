"""The cohort-split design: do two disjoint halves of the people give the same group model?"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from demand_bids.decomposition.base import Layer, RankError
from demand_bids.group.design_scores import Row
from demand_bids.group.models import Fold, HalfModels, draw_halves
from demand_bids.group.overlap import Covered, correlate_covered
from demand_bids.group.reproducibility import with_t_interval
from demand_bids.group.trees import matched_agreement, recurring_links
from demand_bids.group.workspace import Workspace
from demand_bids.networks.halves import pair_scores
from demand_bids.networks.matching import correlate, matched_mean

MIN_PEOPLE = 4
DESIGN = "cohort-split"


@dataclass(frozen=True)
class CohortSplit:
    """Rows of reproducibility.tsv, and by layer, figures for each of the group's networks.

    Attributes:
        network_scores: its agreement between the halves.
        support: the share of the halves in which it has the same parent; NaN without a parent.
    """

    rows: list[Row]
    network_scores: list[np.ndarray]
    support: list[np.ndarray]
    n_draws: int


class _Half(NamedTuple):
    """One layer of a half's model: its maps, their parents, and the group's links that it has."""

    maps: Covered
    parents: np.ndarray
    recurring: np.ndarray


class _Draw(NamedTuple):
    """One layer: its figures by column, and those of the group's networks."""

    figures: dict[str, float]
    network_scores: np.ndarray
    support: np.ndarray


def split_cohort(
    workspace: Workspace, folds: Sequence[Fold], layers: Sequence[Layer]
) -> CohortSplit:
    n_people, depth = len(workspace.cohort.people), max(len(layers), 1)
    rows: list[Row] = [
        {"design": DESIGN, "fit": "independent", "layer": layer, "n": n_people}
        for layer in range(1, depth + 1)
    ]

    def unknown(note: str) -> CohortSplit:
        scores = [np.full(len(layer.maps), np.nan) for layer in layers]
        return CohortSplit([{**row, "note": note} for row in rows], scores, scores, 0)

    if n_people < MIN_PEOPLE:
        return unknown(f"It needs {MIN_PEOPLE} people or more, and the cohort has {n_people}.")

    def fit_half(chosen: list[int]) -> list[_Half]:
        model, points = models.fit(chosen)
        return [_describe(model.layers_, points, layers, index) for index in range(depth)]

    def compare(draw: int) -> list[_Draw]:
        first, second = map(fit_half, draws[draw])
        return [
            _compare(workspace, first[index], second[index], group, draw)
            for index, group in enumerate(layers or [None])
        ]

    models, draws = HalfModels(workspace, folds), draw_halves(len(folds), workspace.seed)
    try:
        results = list(workspace.each(compare, range(len(draws)), "Splitting the cohort"))
    except RankError as error:
        return unknown(f"Half of the cohort cannot hold the ranks: {error}")
    scores, support = [], []
    for row, own in zip(rows, zip(*results, strict=True), strict=True):
        for name in own[0].figures:
            row |= mean_of_draws(name, np.array([draw.figures[name] for draw in own]), len(folds))
        row["note"] = (
            f"Over {len(draws)} draws. It compares groups, so between and identification do not "
            "apply."
        )
        scores.append(np.mean([draw.network_scores for draw in own], axis=0))
        support.append(np.mean([draw.support for draw in own], axis=0))
    return CohortSplit(rows, scores[: len(layers)], support[: len(layers)], len(draws))


def mean_of_draws(name: str, draws: np.ndarray, n_folds: int) -> dict[str, float]:
    """With a 95% interval for the mean in new cohorts of this size.

    The draws share their people, so more of them hardly narrow it (Nadeau and Bengio 2003).
    """
    error = draws.std(ddof=1) * np.sqrt(1 + 1 / len(draws))
    return with_t_interval(name, float(draws.mean()), error, min(len(draws), n_folds) - 1)


def _describe(
    own: Sequence[Layer], points: np.ndarray, group: Sequence[Layer], index: int
) -> _Half:
    maps = own[index].maps if index < len(own) else np.empty((0, len(points)), np.float32)
    links = own[index].links if index < len(own) else None
    wanted = group[index].links if group else None
    recurring = np.zeros(len(group[index].maps) if group else 0)
    if links and wanted:
        children, parents = (correlate(group[i].maps, own[i].maps) for i in (index, index + 1))
        recurring[:] = recurring_links(children, parents, wanted.parent, links.parent)
    recurring[wanted.parent < 0 if wanted else slice(None)] = np.nan
    return _Half(
        Covered(maps * points, points), links.parent if links else np.full(len(maps), -1), recurring
    )


def _compare(
    workspace: Workspace, first: _Half, second: _Half, group: Layer | None, draw: int
) -> _Draw:
    figures = {}
    for name, maps in (("within", second.maps), ("null", workspace.spun(second.maps, draw))):
        r = correlate_covered(first.maps, maps)
        figures[name] = matched_mean(r)
        if group and group.links:
            figures[f"tree_{name}"] = matched_agreement(r, first.parents, second.parents)
    scores = (
        pair_scores(group.maps, first.maps.values, second.maps.values) if group else np.empty(0)
    )
    return _Draw(figures, scores, (first.recurring + second.recurring) / 2)
