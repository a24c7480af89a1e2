"""Comparing everyone's test maps with everyone's retest maps, a block of people at a time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np
from scipy.optimize import linear_sum_assignment

from demand_bids.group.overlap import Covered, MapStack, correlate_stacks
from demand_bids.group.scratch import Scratch, StoredRows
from demand_bids.group.trees import rand_indices
from demand_bids.group.workspace import Workspace

# Of float32 maps. Every retest is read once for each block of tests, so those blocks are larger.
_TEST_BYTES, _RETEST_BYTES = 160 * 2**20, 64 * 2**20
_MOST_MAPS = 1500


@dataclass(frozen=True)
class StoredMaps:
    """One side's centred maps on disk, and the points that it covers, as bits."""

    rows: StoredRows
    packed_points: np.ndarray

    @classmethod
    def of(cls, maps: Covered, scratch: Scratch) -> StoredMaps:
        return cls(scratch.put(maps.centred()), np.packbits(maps.points))


def independent_similarity(
    workspace: Workspace,
    tests: Sequence[StoredMaps],
    retests: Sequence[StoredMaps],
    parents: tuple[Sequence[np.ndarray], Sequence[np.ndarray]] | None,
) -> list[np.ndarray]:
    """Test × retest agreement under optimal assignment, and that of the trees over the pairs.

    ``parents`` holds those of each test's and each retest's maps; without it there are no trees.
    """

    def compare(rows: slice, first: MapStack, columns: slice, second: MapStack) -> np.ndarray:
        r = correlate_stacks(first, second)
        scores = np.zeros((len(matrices), len(first.rows), len(second.rows)))
        theirs = np.concatenate([*parents[1][columns], [-1]]) if parents else None
        for i, own in enumerate(first.rows):
            partners, scores[0, i] = _pair(r[own], second.rows)
            if parents and theirs is not None:
                scores[1, i] = rand_indices(parents[0][rows][i], theirs[partners])
        return scores

    matrices = [np.empty((len(tests), len(retests)), np.float32) for _ in range(1 + bool(parents))]

    def strip(rows: slice) -> None:
        first = _read(tests[rows])
        for columns in _blocks(retests, _RETEST_BYTES):
            scores = compare(rows, first, columns, _read(retests[columns]))
            for matrix, block in zip(matrices, scores, strict=True):
                matrix[rows, columns] = block

    list(workspace.each(strip, _blocks(tests, _TEST_BYTES), "Comparing people"))
    return matrices


def _pair(r: np.ndarray, people: Sequence[slice]) -> tuple[np.ndarray, np.ndarray]:
    """Person × map: the column of each row's partner, or -1; and each person's ``matched_mean``."""
    costs, partners = np.negative(r, dtype=np.float64), np.full((len(people), len(r)), -1)
    for person, columns in enumerate(people):
        paired, partner = linear_sum_assignment(costs[:, columns])
        partners[person, paired] = partner + columns.start
    padded = np.column_stack([costs, np.zeros(len(r))])
    sizes = np.array([max(len(r), columns.stop - columns.start, 1) for columns in people])
    return partners, -padded[np.arange(len(r)), partners].sum(axis=1) / sizes


def network_similarity(
    tests: Sequence[StoredMaps], retests: Sequence[StoredMaps], network: int
) -> np.ndarray:
    """Test × retest correlations of one network, where everyone's maps are in the same order."""
    matrix = np.empty((len(tests), len(retests)), np.float32)
    for rows in _blocks(tests, _TEST_BYTES, 1):
        first = _read(tests[rows], network)
        for columns in _blocks(retests, _RETEST_BYTES, 1):
            matrix[rows, columns] = correlate_stacks(first, _read(retests[columns], network))
    return matrix


def _blocks(sides: Sequence[StoredMaps], limit: int, rank: int | None = None) -> list[slice]:
    maps = min(limit // (4 * sides[0].rows.n_points), _MOST_MAPS)
    size = max(maps // (rank or max(1, *(len(side.rows) for side in sides))), 1)
    return [slice(start, start + size) for start in range(0, len(sides), size)]


def _read(sides: Sequence[StoredMaps], network: int | None = None) -> MapStack:
    """All their maps, or that of one network."""
    rows = slice(None) if network is None else slice(network, network + 1)
    sizes = [len(side.rows) if network is None else 1 for side in sides]
    values = np.empty((sum(sizes), sides[0].rows.n_points), np.float32)
    for side, size, end in zip(sides, sizes, accumulate(sizes), strict=True):
        side.rows.read(rows, values[end - size : end])
    masks = np.unpackbits([side.packed_points for side in sides], axis=1, count=values.shape[1])
    return MapStack(values, sizes, masks.view(bool))


def discard(sides: Sequence[StoredMaps]) -> None:
    for side in sides:
        side.rows.path.unlink()
