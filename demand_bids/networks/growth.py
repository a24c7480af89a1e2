"""How the agreement of independent fits grows with minutes of data."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from demand_bids.decomposition.base import RankError
from demand_bids.decomposition.methods import fit
from demand_bids.decomposition.whitening import FEWEST_VOXELS, spread_evenly
from demand_bids.networks.matching import agreement
from demand_bids.settings import ModelOptions

SHARES = (1 / 8, 1 / 4, 1 / 2, 1)


def agreement_by_minutes(
    runs: Sequence[np.ndarray], minutes: Sequence[float], rank: int, options: ModelOptions
) -> list[tuple[float, float]]:
    """Minutes on each side, and the agreement of the two sides' first layers at this rank.

    ``runs`` are row × point, and ``minutes`` long. The odd runs are one side and the even runs
    the other, so that no run is compared with itself.
    """
    points, curve = spread_evenly(runs[0].shape[1], FEWEST_VOXELS), []
    longest = min(sum(minutes[0::2]), sum(minutes[1::2]))
    for share in SHARES:
        sides = [_opening(runs[s::2], minutes[s::2], share * longest, points) for s in (0, 1)]
        if min(sum(map(len, side)) for side in sides) < 2 * rank:
            continue
        try:
            first, second = (
                fit(np.vstack(side), replace(options, ranks=(rank,)), runs=tuple(map(len, side)))
                for side in sides
            )
        except RankError:
            continue
        curve.append((share * longest, agreement(first.components_, second.components_)))
    return curve


def _opening(
    runs: Sequence[np.ndarray], minutes: Sequence[float], wanted: float, points: np.ndarray
) -> list[np.ndarray]:
    """The centred rows of the first ``wanted`` minutes, run by run."""
    pieces = []
    for rows, length in zip(runs, minutes, strict=True):
        piece = rows[: round(len(rows) * max(wanted, 0) / length)].take(points, axis=1)
        if len(piece) > 1:
            pieces.append(piece - piece.mean(axis=0))
        wanted -= length
    return pieces
