"""The split-half and retest designs, each with independent and guided fits."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from demand_bids.decomposition.base import RankError
from demand_bids.decomposition.methods import layer_maps
from demand_bids.group import reproducibility
from demand_bids.group.guided import guide
from demand_bids.group.icc import RunningICC
from demand_bids.group.models import fit_folds, make_fold
from demand_bids.group.overlap import correlate_covered
from demand_bids.group.pairs import Pair
from demand_bids.group.similarities import guided_similarity, independent_similarity
from demand_bids.group.workspace import Workspace
from demand_bids.networks.matching import assign, correlate, matched_mean

Row = dict[str, Any]
_ICC_REGION = 0.25
_FEW_PEOPLE = 10


@dataclass
class DesignScores:
    """One design's rows for the reproducibility, people and reliability tables, and its arrays."""

    name: str
    pairs: Sequence[Pair]
    cohort_rows: list[Row] = field(default_factory=list)
    person_rows: list[Row] = field(default_factory=list)
    network_rows: list[Row] = field(default_factory=list)
    matrices: dict[str, np.ndarray] = field(default_factory=dict)
    icc: dict[int, np.ndarray] = field(default_factory=dict)

    def add(
        self, fit: str, layer: int, matrix: np.ndarray, null: np.ndarray, seed: int, note: str = ""
    ) -> None:
        n, key = len(self.pairs), {"design": self.name, "fit": fit, "layer": layer}
        motion = np.array([pair.mean_fd for pair in self.pairs])
        people = {**reproducibility.person_scores(matrix), "null": null, "mean_fd": motion}
        if n == 1:
            note += " With one person there is nobody to compare with, and no interval."
        elif n < _FEW_PEOPLE:
            note += f" With only {n} people, the intervals are likely too narrow."
        self.cohort_rows.append(
            {
                **key,
                **reproducibility.summarise(matrix, null, reproducibility.resample_counts(n, seed)),
                **reproducibility.relation_to_motion(people["within"], motion),
                "note": note.strip(),
            }
        )
        self.person_rows += [
            {"participant_id": f"sub-{pair.subject}", **key, **{k: v[i] for k, v in people.items()}}
            for i, pair in enumerate(self.pairs)
        ]
        self.matrices[f"{self.name}_{fit}_{layer}"] = matrix.astype(np.float32)

    def add_unknown(self, fit: str, depth: int, note: str) -> None:
        self.cohort_rows += [
            {"design": self.name, "fit": fit, "layer": layer, "n": len(self.pairs), "note": note}
            for layer in range(1, max(depth, 1) + 1)
        ]


def run_design(
    workspace: Workspace, name: str, pairs: Sequence[Pair], group_maps: Sequence[np.ndarray]
) -> DesignScores:
    design = DesignScores(name, pairs)
    if not pairs:
        for fit in ("independent", "guided"):
            design.add_unknown(fit, len(group_maps), "No run is long enough to fit its halves.")
        return design
    _independent(workspace, design)
    _guided(workspace, design, group_maps)
    return design


def _independent(workspace: Workspace, design: DesignScores) -> None:
    depths = np.array([[len(pair.test.ranks), len(pair.retest.ranks)] for pair in design.pairs])
    layers = range(1, depths.max() + 1)
    if not layers:
        design.add_unknown("independent", 1, "No network stood out from noise on either side.")
        return

    def store(person: int) -> list[tuple[list[Path], float]]:
        pair = design.pairs[person]
        sides = [workspace.align(side) for side in (pair.test, pair.retest)]
        results = []
        for layer in layers:
            test, retest = (side.maps(layer) for side in sides)
            null = matched_mean(correlate_covered(test, workspace.spun(retest, person)))
            results.append(([workspace.scratch.put(test), workspace.scratch.put(retest)], null))
        return results

    people = list(workspace.each(store, range(len(depths)), f"Reading maps ({design.name})"))
    for layer, entries in zip(layers, zip(*people, strict=True), strict=True):
        stored, null = zip(*entries, strict=True)
        lacking = int((depths < layer).any(axis=1).sum())
        note = f"{lacking} of {len(depths)} people lack this layer on a side, and score 0."
        matrix = independent_similarity(workspace, stored)
        design.add(
            "independent", layer, matrix, np.array(null), workspace.seed, note * bool(lacking)
        )


def _guided(workspace: Workspace, design: DesignScores, group_maps: Sequence[np.ndarray]) -> None:
    if not group_maps:
        design.add_unknown("guided", 1, "The group model has no network to guide by.")
        return
    # Only the number of maps comes from the cohort's model, which has seen the retest side.
    ranks = [len(maps) for maps in group_maps]
    test_side = make_fold(workspace, ([pair.test] for pair in design.pairs))
    try:
        found = layer_maps(fit_folds(workspace, [test_side], ranks)[0])
    except RankError as error:
        design.add_unknown("guided", len(ranks), f"The test side cannot hold the ranks: {error}")
        return
    orders = [assign(correlate(maps, own)) for maps, own in zip(group_maps, found, strict=True)]
    guides = [own[order] for own, (order, _) in zip(found, orders, strict=True)]

    def store(person: int) -> list[tuple[list[Path], np.ndarray]]:
        pair = design.pairs[person]
        test, retest = (workspace.align(side).reduced()[1] for side in (pair.test, pair.retest))
        spun = workspace.spun(retest, person)
        results = []
        for maps in guides:
            first, second, chance = (guide(maps, data)[0] for data in (test, retest, spun))
            null = np.diag(correlate_covered(first, chance))
            results.append(([workspace.scratch.put(first), workspace.scratch.put(second)], null))
        return results

    people = list(workspace.each(store, range(len(design.pairs)), f"Guiding ({design.name})"))
    counts = reproducibility.resample_counts(len(people), workspace.seed)
    for layer, entries in enumerate(zip(*people, strict=True), 1):
        stored, nulls = zip(*entries, strict=True)
        if len(people) > 1:
            design.icc[layer] = _icc(workspace, stored, guides[layer - 1].shape)
        matrices, null = guided_similarity(workspace, stored), np.array(nulls)
        design.add("guided", layer, matrices.mean(axis=0), null.mean(axis=1), workspace.seed)
        for k, strength in enumerate(np.abs(group_maps[layer - 1])):
            region = strength >= _ICC_REGION * strength.max()
            design.network_rows.append(
                {
                    **{"design": design.name, "layer": layer, "component": k + 1},
                    **reproducibility.summarise(matrices[k], null[:, k], counts),
                    "guide_r": orders[layer - 1][1][k],
                    "icc": design.icc[layer][k, region].mean() if design.icc else np.nan,
                }
            )


def _icc(
    workspace: Workspace, stored: Sequence[Sequence[Path]], shape: tuple[int, ...]
) -> np.ndarray:
    running = RunningICC(2, shape)
    for paths in stored:
        test, retest = map(workspace.scratch.get, paths)
        running.add(np.array([test.values, retest.values]), test.points & retest.points)
    return running.result().astype(np.float32)
