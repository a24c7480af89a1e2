"""Group models: of the whole cohort, of its test side, and of random halves of its people."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from demand_bids.decomposition.base import HierarchicalDecomposition
from demand_bids.decomposition.methods import fit
from demand_bids.derivatives.provenance import model_options
from demand_bids.derivatives.reduction import leading_axes
from demand_bids.group.pooling import BUFFER_ROWS, GROUP_COMPONENTS, as_time_series, pool
from demand_bids.group.scratch import StoredRows
from demand_bids.group.workspace import Side, Workspace
from demand_bids.networks.artefacts import Screen

N_FOLDS = 10
MAX_DRAWS = 20


@dataclass(frozen=True)
class Fold:
    """Some people's pooled loadings, on disk, and how many of them cover each point."""

    loadings: StoredRows
    people: np.ndarray


def make_fold(workspace: Workspace, people: Iterable[Sequence[Side]]) -> Fold:
    """Every person weighs the same, however many runs and volumes they have."""
    coverage = np.zeros(workspace.geometry.n_points, dtype=np.float32)

    def blocks() -> Iterator[np.ndarray]:
        for sides in people:
            for side in sides:
                basis, loadings = workspace.align(side).reduced()
                coverage[loadings.points] += 1 / len(sides)
                yield loadings.values / np.float32(np.sqrt(len(basis) * len(sides)))

    return Fold(workspace.scratch.put(pool(blocks())), coverage)


def make_folds(workspace: Workspace) -> list[Fold]:
    """The cohort in random parts of near-equal size, which cohort-split then recombines."""
    people = [[Side(record) for record in runs] for runs in workspace.cohort.people.values()]
    order = np.random.default_rng(workspace.seed).permutation(len(people))
    parts = [[people[i] for i in order[start::N_FOLDS]] for start in range(N_FOLDS)]
    return list(
        workspace.each(lambda part: make_fold(workspace, part), parts[: len(people)], "Pooling")
    )


def fit_folds(
    workspace: Workspace, folds: Sequence[Fold], ranks: Sequence[int] | None
) -> HierarchicalDecomposition:
    loadings = pool(fold.loadings.read() for fold in folds)
    series = as_time_series(loadings, _people(folds), workspace.seed)
    del loadings
    return _fit(workspace, series, ranks)


class HalfModels:
    """Models of about half of the folds, each with as many components as one step can pool.

    Every half's Gram matrix is a part of that of all folds, which is computed once.
    """

    def __init__(self, workspace: Workspace, folds: Sequence[Fold]) -> None:
        self._workspace, self._folds = workspace, folds
        rows = slice(BUFFER_ROWS // (len(folds) // 2))

        def strip(number: int) -> list[np.ndarray]:
            own = folds[number].loadings.read(rows)
            return [own @ fold.loadings.read(rows).T for fold in folds[:number]] + [own @ own.T]

        self._products = list(workspace.each(strip, range(len(folds)), "Comparing folds"))

    def fit(self, chosen: Sequence[int]) -> tuple[HierarchicalDecomposition, np.ndarray]:
        """The model of the folds with these rising numbers, and the points that they cover."""
        workspace, folds = self._workspace, [self._folds[number] for number in chosen]
        rows, products = slice(BUFFER_ROWS // len(folds)), self._products
        blocks = [
            [(products[i][j] if i >= j else products[j][i].T)[rows, rows] for j in chosen]
            for i in chosen
        ]
        axes = leading_axes(np.block(blocks), GROUP_COMPONENTS)
        stacked = np.empty((len(axes), workspace.geometry.n_points), np.float32)
        ends = np.cumsum([len(strip[0]) for strip in blocks])
        for fold, place in zip(folds, np.split(stacked, ends[:-1]), strict=True):
            fold.loadings.read(rows, place)
        series = as_time_series(stacked, _people(folds), workspace.seed, axes)
        del stacked, place
        return _fit(workspace, series, workspace.recorded["ranks"]), _people(folds) > 0


def _people(folds: Sequence[Fold]) -> np.ndarray:
    return np.sum([fold.people for fold in folds], axis=0)


def _fit(
    workspace: Workspace, series: np.ndarray, ranks: Sequence[int] | None
) -> HierarchicalDecomposition:
    options = model_options({**workspace.recorded, "ranks": ranks}, workspace.cohort.method)
    screen = Screen(workspace.geometry, workspace.cohort.name.get("space"))
    return fit(series, options, leave_out=screen, pooled=True)


def draw_halves(n_folds: int, seed: int) -> list[tuple[list[int], list[int]]]:
    """Up to ``MAX_DRAWS`` different ways to split the folds in two."""
    firsts = [
        list(chosen)
        for chosen in combinations(range(n_folds), n_folds // 2)
        if n_folds % 2 or chosen[0] == 0
    ]
    drawn = np.random.default_rng(seed).permutation(len(firsts))[:MAX_DRAWS]
    return [(firsts[i], [fold for fold in range(n_folds) if fold not in firsts[i]]) for i in drawn]
