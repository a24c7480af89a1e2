"""Deep semi-non-negative matrix factorisation."""

from functools import reduce

import numpy as np

from demand_bids.decomposition.base import Factors, least_squares
from demand_bids.decomposition.peers.dica import spatial_ica
from demand_bids.decomposition.peers.peer import DensePeer

# Nothing in the objective favours sparse maps, and they fill in as it converges. Stopping early
# is this method's regularisation.
PRETRAINING_STEPS = 5
FINE_TUNING_STEPS = 5
# Multiplicative updates cannot leave zero. In standard deviations of a map.
START_FLOOR = 0.01


class DeepSemiNMF(DensePeer):
    """data ≈ X_1 … X_k H_k with signed weights and non-negative maps.

    Each layer is pretrained on the maps above it, from the positive part of an ICA, with the
    multiplicative updates of semi-NMF. Fine-tuning then lowers the sum of all layers' squared
    errors. (On the last layer's error alone, X_1 would collapse to the last rank.) The loss curves
    are those of fine-tuning.
    """

    def _factorise(
        self, data: np.ndarray, ranks: tuple[int, ...], rng: np.random.Generator
    ) -> list[Factors]:
        weights: list[np.ndarray] = []
        maps: list[np.ndarray] = []
        for rank in ranks:
            target = maps[-1] if maps else data
            layer = np.maximum(spatial_ica(target, [rank], rng)[0].maps, 0) + START_FLOOR
            for _ in range(PRETRAINING_STEPS):
                _update_maps(layer, least_squares(target, layer), target)
            weights.append(least_squares(target, layer))
            maps.append(layer)
        energy = np.einsum("tv,tv->v", data, data).sum(dtype=np.float64)
        curves = np.array(
            [energy + _fine_tune(data, weights, maps) for _ in range(FINE_TUNING_STEPS)]
        )
        return [Factors(*layer) for layer in zip(weights, maps, curves.T / 2, strict=True)]


def _update_maps(maps: np.ndarray, courses: np.ndarray, target: np.ndarray) -> None:
    """One multiplicative step in place, which cannot raise ‖target − courses @ maps‖."""
    projected, gram = courses.T @ target, courses.T @ courses
    gain = np.maximum(projected, 0) + np.maximum(-gram, 0) @ maps
    loss = np.maximum(-projected, 0) + np.maximum(gram, 0) @ maps
    maps *= np.sqrt(gain / (loss + 1e-12))
    # Products of smaller values are subnormal, which makes every later step slow.
    np.maximum(maps, 1e-10, out=maps)


def _fine_tune(data: np.ndarray, weights: list[np.ndarray], maps: list[np.ndarray]) -> np.ndarray:
    """One pass over all factors in place. Returns each layer's squared error less ‖data‖²."""
    for depth, layer in enumerate(maps, 1):
        _update_maps(layer, reduce(np.matmul, weights[:depth]), data)
    crossed = [(data @ layer.T).astype(np.float64) for layer in maps]
    grams = [(layer @ layer.T).astype(np.float64) for layer in maps]
    above = np.eye(len(data))
    for depth in range(len(maps)):
        # Least squares in X_k over every layer that it is a factor of.
        link, summed_cross, summed_gram = np.eye(len(maps[depth])), crossed[depth], grams[depth]
        for deeper in range(depth + 1, len(maps)):
            link = link @ weights[deeper]
            summed_cross = summed_cross + crossed[deeper] @ link.T
            summed_gram = summed_gram + link @ grams[deeper] @ link.T
        wanted = summed_cross @ np.linalg.pinv(summed_gram, hermitian=True)
        solved = np.linalg.lstsq(above, wanted)[0] if depth else wanted
        weights[depth] = solved.astype(np.float32)
        above = above @ solved
    courses = [reduce(np.matmul, weights[: depth + 1]) for depth in range(len(maps))]
    return np.array(
        [
            np.sum(course.T @ course * gram) - 2 * np.sum(course * cross)
            for course, cross, gram in zip(courses, crossed, grams, strict=True)
        ]
    )
