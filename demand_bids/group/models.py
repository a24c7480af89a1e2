"""Group models: of the whole cohort, of its test side, and of random halves of its people."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path

import numpy as np

from demand_bids.decomposition.base import HierarchicalDecomposition
from demand_bids.decomposition.methods import fit
from demand_bids.derivatives.provenance import model_options
from demand_bids.group.overlap import Covered
from demand_bids.group.pooling import BUFFER_ROWS, as_time_series, pool
from demand_bids.group.workspace import Side, Workspace
from demand_bids.networks.artefacts import Screen

N_FOLDS = 10
MAX_DRAWS = 20


@dataclass(frozen=True)
class Fold:
    """Some people's pooled loadings, on disk, and how many of them cover each point."""

    loadings: Path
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

    loadings = pool(blocks())
    return Fold(workspace.scratch.put(Covered(loadings, coverage > 0)), coverage)


def make_folds(workspace: Workspace) -> list[Fold]:
    """The cohort in random parts of near-equal size, which cohort-split then recombines."""
    people = [[Side(record) for record in runs] for runs in workspace.cohort.people.values()]
    order = np.random.default_rng(workspace.seed).permutation(len(people))
    parts = [[people[i] for i in order[start::N_FOLDS]] for start in range(N_FOLDS)]
    return list(
        workspace.each(lambda part: make_fold(workspace, part), parts[: len(people)], "Pooling")
    )


def fit_folds(
    workspace: Workspace, folds: Sequence[Fold], ranks: Sequence[int] | None, *, brief: bool = False
) -> tuple[HierarchicalDecomposition, np.ndarray]:
    """A model of these folds, and the points that they cover.

    ``brief`` takes only as many components of each fold as can be pooled in one step.
    """
    rows = BUFFER_ROWS // len(folds) if brief else None
    loadings = pool(workspace.scratch.get(fold.loadings).values[:rows].copy() for fold in folds)
    people = np.sum([fold.people for fold in folds], axis=0)
    series = as_time_series(loadings, people, workspace.seed)
    del loadings
    options = model_options({**workspace.recorded, "ranks": ranks}, workspace.cohort.method)
    screen = Screen(workspace.geometry, workspace.cohort.name.get("space"))
    return fit(series, options, leave_out=screen), people > 0


def draw_halves(n_folds: int, seed: int) -> list[tuple[list[int], list[int]]]:
    """Up to ``MAX_DRAWS`` different ways to split the folds in two."""
    firsts = [
        list(chosen)
        for chosen in combinations(range(n_folds), n_folds // 2)
        if n_folds % 2 or chosen[0] == 0
    ]
    drawn = np.random.default_rng(seed).permutation(len(firsts))[:MAX_DRAWS]
    return [(firsts[i], [fold for fold in range(n_folds) if fold not in firsts[i]]) for i in drawn]
