"""Scoring everyone's versions of the networks of a model that has seen the test side alone."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from demand_bids.decomposition.base import Layer, RankError
from demand_bids.decomposition.methods import layer_maps
from demand_bids.group.design_scores import DesignScores
from demand_bids.group.icc import RunningICC
from demand_bids.group.models import fit_folds, make_fold
from demand_bids.group.overlap import Covered, correlate_covered
from demand_bids.group.personal_trees import TreeFinder, tree_finders
from demand_bids.group.reproducibility import Roster, Scores
from demand_bids.group.similarities import StoredMaps, discard, network_similarity
from demand_bids.group.trees import rand_indices
from demand_bids.group.unshrunk import above_noise, data_quality, unshrunk_maps
from demand_bids.group.workspace import Workspace
from demand_bids.networks.matching import assign, correlate

_ICC_REGION = 0.25


class _Side(NamedTuple):
    """Its maps by layer, and its trees by layer but the last."""

    maps: list[Covered]
    trees: list[np.ndarray]


class _Person(NamedTuple):
    """One layer. ``maps`` and ``trees`` hold each side's, and the nulls each retest's."""

    maps: list[StoredMaps]
    nulls: list[np.ndarray]
    trees: list[np.ndarray]
    tree_nulls: list[float]


class GuidedDesign:
    """Fits the guides. Call ``read_people``, and then ``score``."""

    def __init__(self, workspace: Workspace, design: DesignScores, layers: Sequence[Layer]) -> None:
        self._workspace, self._design, self._layers = workspace, design, layers
        self._guides: list[np.ndarray] = []
        self._matches: list[np.ndarray] = []
        self._finders: list[TreeFinder] = []
        self._people: list[list[_Person]] = []
        self._failure = "The group model has no network to guide by."
        try:
            if layers:
                self._fit_guides()
        except RankError as error:
            self._failure = f"The test side cannot hold the ranks: {error}"

    def _fit_guides(self) -> None:
        # The cohort's model has seen the retests, so it gives only the ranks and the maps' order.
        ranks = [len(layer.maps) for layer in self._layers]
        tests = make_fold(self._workspace, ([pair.test] for pair in self._design.pairs))
        model = fit_folds(self._workspace, [tests], ranks)
        for layer, own in zip(self._layers, layer_maps(model), strict=True):
            order, matches = assign(correlate(layer.maps, own))
            self._guides.append(own[order])
            self._matches.append(matches)
        self._finders = tree_finders(model.layers_, self._workspace.seed)

    def read_people(self) -> Roster:
        """Store everyone's maps and measure their ICC. The roster serves independent fits too."""
        design, qualities = self._design, []
        counts = np.array([len(pair.retests) for pair in design.pairs])
        # An occasion that only one person has says nothing about how people differ.
        occasions = 1 + np.sort(counts)[-2] if len(counts) > 1 else 0
        sums = [RunningICC(occasions, maps.shape) for maps in self._guides if occasions]
        regions = list(map(_regions, self._guides))
        people = self._workspace.each(self._read, range(len(counts)), f"Guiding ({design.name})")
        for person, sides, quality in people:
            self._people.append(person)
            qualities.append(quality)
            for depth, running in enumerate(sums):
                _add_shapes(running, [side.maps[depth] for side in sides], regions[depth])
        design.icc = {layer: own.result().astype(np.float32) for layer, own in enumerate(sums, 1)}
        return Roster.of(counts, np.array(qualities))

    def _read(self, person: int) -> tuple[list[_Person], list[_Side], np.ndarray]:
        workspace, rank = self._workspace, len(self._layers[0].maps) if self._layers else 1
        results = [_Person([], [], [], []) for _ in self._guides]
        sides, qualities = list[_Side](), []
        for side in self._design.pairs[person].sides:
            basis, loadings = workspace.align(side).reduced()
            qualities.append(data_quality(loadings, len(basis), rank))
            sides.append(own := self._fit(basis, loadings))
            for result, maps in zip(results, own.maps, strict=True):
                result.maps.append(StoredMaps.of(above_noise(maps), workspace.scratch))
            for result, tree in zip(results, own.trees, strict=False):
                result.trees.append(tree)
            if len(sides) > 1:
                _add_nulls(results, sides[0], self._fit(basis, workspace.spun(loadings, person)))
        return results, sides, (qualities[0] + np.mean(qualities[1:], axis=0)) / 2

    def _fit(self, basis: np.ndarray, loadings: Covered) -> _Side:
        trees = [finder.parents(basis, loadings) for finder in self._finders]
        return _Side(unshrunk_maps(self._guides, loadings, len(basis)), trees)

    def score(self, roster: Roster) -> None:
        if not self._guides:
            self._design.add_unknown("guided", len(self._layers), self._failure)
        for layer, people in enumerate(zip(*self._people, strict=True), 1):
            maps = self._score_maps(layer, people, roster)
            trees = _score_trees(people, roster) if people[0].trees else None
            self._design.add("guided", layer, maps, trees)

    def _score_maps(self, layer: int, people: Sequence[_Person], roster: Roster) -> Scores:
        """Adds a row for each network, and returns the layer's scores."""
        design, icc = self._design, self._design.icc.get(layer)
        tests, retests = [p.maps[0] for p in people], [m for p in people for m in p.maps[1:]]
        nulls = np.array([null for person in people for null in person.nulls])
        total = np.zeros((len(tests), len(retests)), np.float32)
        for k, region in enumerate(_regions(self._layers[layer - 1].maps)):
            matrix = network_similarity(tests, retests, k)
            total += matrix
            design.network_rows.append(
                {
                    **{"design": design.name, "layer": layer, "component": k + 1},
                    **roster.score(matrix, nulls[:, k], evened=True).cohort,
                    "guide_r": self._matches[layer - 1][k],
                    "icc": np.nan if icc is None else icc[k, region].mean(),
                }
            )
        discard(tests + retests)
        total /= nulls.shape[1]
        return roster.score(total, nulls.mean(axis=1), evened=True)


def _regions(maps: np.ndarray) -> np.ndarray:
    strength = np.abs(maps)
    return strength >= _ICC_REGION * strength.max(axis=1, keepdims=True)


def _add_shapes(running: RunningICC, sides: Sequence[Covered], regions: np.ndarray) -> None:
    """Each map at the same size within its network, since the size follows the data's quality."""
    shared = np.logical_and.reduce([side.points for side in sides])
    inside, values = regions & shared, np.array([side.values for side in sides])
    energies = np.einsum("skv,skv->sk", values * inside, values) / inside.sum(axis=1).clip(1)
    values /= np.sqrt(np.where(energies > 0, energies, np.inf), dtype=np.float32)[..., None]
    running.add(values, shared)


def _add_nulls(results: Sequence[_Person], test: _Side, spun: _Side) -> None:
    for result, own, chance in zip(results, test.maps, spun.maps, strict=True):
        result.nulls.append(np.diag(correlate_covered(above_noise(own), above_noise(chance))))
    for result, tree, other in zip(results, test.trees, spun.trees, strict=False):
        result.tree_nulls.append(rand_indices(tree, other[None])[0])


def _score_trees(people: Sequence[_Person], roster: Roster) -> Scores:
    retests = np.array([tree for person in people for tree in person.trees[1:]])
    matrix = np.empty((len(people), len(retests)), np.float32)
    for row, person in zip(matrix, people, strict=True):
        row[:] = rand_indices(person.trees[0], retests)
    return roster.score(matrix, np.array([null for person in people for null in person.tree_nulls]))
