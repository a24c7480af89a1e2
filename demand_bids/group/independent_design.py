"""Scoring each side's own fit, whose maps must first be paired with the other side's."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from demand_bids.derivatives.schema import WHOLE
from demand_bids.group.design_scores import DesignScores
from demand_bids.group.overlap import correlate_covered
from demand_bids.group.reproducibility import Roster
from demand_bids.group.similarities import StoredMaps, discard, independent_similarity
from demand_bids.group.trees import matched_agreement
from demand_bids.group.workspace import Side, Workspace
from demand_bids.networks.matching import matched_mean


class _Person(NamedTuple):
    """One layer: the maps and parents of each side, and each retest's null for maps and trees."""

    maps: list[StoredMaps]
    parents: list[np.ndarray]
    nulls: list[tuple[float, float]]


def score_independent(workspace: Workspace, design: DesignScores, roster: Roster) -> None:
    depths = [[len(side.ranks) for side in pair.sides] for pair in design.pairs]
    layers = range(1, max(map(max, depths)) + 1)
    if not layers:
        design.add_unknown("independent", 1, "No network stood out from noise on either side.")
        return

    def read(person: int) -> list[_Person]:
        return _read(workspace, design.pairs[person].sides, layers, person)

    everyone = list(workspace.each(read, range(len(depths)), f"Reading maps ({design.name})"))
    for layer, people in zip(layers, zip(*everyone, strict=True), strict=True):
        tests, retests = [p.maps[0] for p in people], [m for p in people for m in p.maps[1:]]
        parents = [p.parents[0] for p in people], [own for p in people for own in p.parents[1:]]
        has_trees = any((own >= 0).any() for side in parents for own in side)
        matrices = independent_similarity(workspace, tests, retests, parents if has_trees else None)
        discard(tests + retests)
        nulls = np.array([null for person in people for null in person.nulls]).T
        maps, *trees = map(roster.score, matrices, nulls)
        lacking = sum(min(own) < layer for own in depths)
        note = f"{lacking} of {len(depths)} people lack this layer on a side, and score 0."
        design.add("independent", layer, maps, trees[0] if trees else None, note * bool(lacking))


def _read(workspace: Workspace, sides: Sequence[Side], layers: range, spin: int) -> list[_Person]:
    results = [_Person([], [], []) for _ in layers]
    test = None
    for side in sides:
        aligned = workspace.align(side)
        own = [aligned.maps(layer) for layer in layers]
        trees = _parents(side)
        for depth, (result, maps) in enumerate(zip(results, own, strict=True)):
            parents = trees[depth] if depth < len(trees) else np.full(len(maps.values), -1)
            result.maps.append(StoredMaps.of(maps, workspace.scratch))
            result.parents.append(parents)
            if test:
                r = correlate_covered(test[depth], workspace.spun(maps, spin))
                chance = matched_agreement(r, result.parents[0], parents)
                result.nulls.append((matched_mean(r), chance))
        test = test or own
    return results


def _parents(side: Side) -> list[np.ndarray]:
    """Of each layer but the last: rows of the next layer, or -1. Format 1 has none for halves."""
    if side.part != WHOLE:
        numbers = side.record.info["Halves"][side.part].get("Parents", [])
    elif len(side.ranks) > 1:
        layers = side.record.networks.groupby("layer")["parent"]
        numbers = [list(parents) for _, parents in layers][:-1]
    else:
        numbers = []
    return [np.nan_to_num(np.array(own, dtype=float)).astype(int) - 1 for own in numbers]
