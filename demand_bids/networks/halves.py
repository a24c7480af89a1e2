"""What the two halves of some data say about each other's maps."""

import numpy as np

from demand_bids.decomposition.base import inverse_gram
from demand_bids.networks.matching import correlate


def pair_scores(maps: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """For each map of the whole, the correlation between its nearest maps in the two halves.

    A half has less data and often fewer maps, so one of its maps may stand for two of the whole's.
    The score is capped by how well each half's map resembles the whole's: a network that a half
    lacks cannot borrow the score of another.
    """
    if not len(first) or not len(second):
        return np.zeros(len(maps))
    to_first, to_second = correlate(maps, first), correlate(maps, second)
    between = correlate(first, second)[to_first.argmax(axis=1), to_second.argmax(axis=1)]
    return np.minimum.reduce([between, to_first.max(axis=1), to_second.max(axis=1)])


def held_out_variance(maps: np.ndarray, data: np.ndarray) -> float:
    """The share of time × point data that lies in the span of rank × point maps."""
    inverse = inverse_gram(maps)
    products = (data @ maps.T).astype(np.float64)
    total = np.einsum("tv,tv->v", data, data).sum(dtype=np.float64)
    return float(np.sum((products @ inverse) * products) / total)
