"""Comparing everyone's test maps with everyone's retest maps, a few people at a time."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from demand_bids.group.overlap import MapStack, correlate_counterparts, correlate_stacks
from demand_bids.group.workspace import Workspace
from demand_bids.networks.matching import matched_mean

_BLOCK_BYTES = 64 * 2**20
_MOST_IN_A_BLOCK = 24


def independent_similarity(workspace: Workspace, stored: Sequence[Sequence[Path]]) -> np.ndarray:
    """Person × person agreement under optimal assignment; ``stored`` is person × (test, retest)."""

    def compare(tests: MapStack, retests: MapStack) -> np.ndarray:
        r = correlate_stacks(tests, retests)
        return np.array([[matched_mean(r[i, j]) for j in retests.rows] for i in tests.rows])

    return _blockwise(workspace, stored, compare)


def guided_similarity(workspace: Workspace, stored: Sequence[Sequence[Path]]) -> np.ndarray:
    """Network × person × person correlations of maps that are in the same order."""
    return _blockwise(workspace, stored, correlate_counterparts)


def _blockwise(
    workspace: Workspace,
    stored: Sequence[Sequence[Path]],
    compare: Callable[[MapStack, MapStack], np.ndarray],
) -> np.ndarray:
    # Stored values take half the bytes of those in memory.
    largest = 2 * max(path.stat().st_size for paths in stored for path in paths)
    size = int(np.clip(_BLOCK_BYTES // largest, 2, _MOST_IN_A_BLOCK))
    starts = range(0, len(stored), size)

    def stack(start: int, side: int) -> MapStack:
        return MapStack(
            [workspace.scratch.get(paths[side]) for paths in stored[start : start + size]]
        )

    def strip(start: int) -> np.ndarray:
        tests = stack(start, 0)
        blocks = [compare(tests, stack(other, 1)) for other in starts]
        return np.concatenate(blocks, axis=-1, dtype=np.float32)

    matrix = np.concatenate(list(workspace.each(strip, starts, "Comparing people")), axis=-2)
    for paths in stored:
        for path in paths:
            path.unlink()
    return matrix
