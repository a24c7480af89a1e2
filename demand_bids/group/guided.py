"""A person's own version of each group network: dual regression with an empirical prior.

The maps minimise, at each point,

    ½‖data − A h‖² + Σₖ [ θₖ |hₖ| + ½ λₖ (hₖ − gₖ)² ]

where A holds the person's time courses of the group's maps g. θ removes noise far from the group's
network. λ is the noise over the variance of true departures from the group, which is measured in
this person alone; clean data is therefore hardly pulled towards the group.
"""

import numpy as np

from demand_bids.group.overlap import Covered

# θ in standard deviations of the noise, and the share of a group map's peak that halves it.
PENALTY, HALVING_LEVEL = 2.0, 0.03
# People depart from the group most on a network's flanks, so each band of levels has its own λ.
LEVEL_BANDS = (0.02, 0.1, 0.25, 0.5)
# A departure of three standard deviations is the person's own, whatever its band says.
EVIDENT_VARIANCES = 9
# Noise is stronger at the slow frequencies of networks than in the residual that measures it.
NOISE_MARGIN = 1.15
# At most this much pull, in multiples of the data's weight, however noisy the person is.
STRONGEST_PULL = 4
SWEEPS = 6
_CHUNK_POINTS = 4096


def guide(group_maps: np.ndarray, loadings: Covered) -> tuple[Covered, np.ndarray]:
    """The person's rank × point maps, and their component × rank time courses of unit length.

    ``loadings`` is the person's data as component × point. Maps are signed if the group's are.
    """
    data, maps = loadings.values, group_maps * loadings.points
    courses = (data @ maps.T) @ _inverse(maps @ maps.T)
    lengths = np.linalg.norm(courses, axis=0)
    courses /= np.where(lengths > 0, lengths, 1)
    gram, products = courses.T @ courses, courses.T @ data
    inverse = _inverse(gram)
    plain = inverse @ products
    residual = np.einsum("cv,cv->v", data, data) - np.einsum("kv,kv->v", plain, products)
    noise = np.maximum(residual, 0) / max(len(data) - len(maps), 1)

    level = np.abs(maps)
    level /= np.maximum(level.max(axis=1, keepdims=True), 1e-30)
    prior = maps * lengths[:, None]
    variance = _departure_variance(plain - prior, np.diag(inverse)[:, None] * noise, level)
    pull = noise / np.maximum(variance, 1e-30)
    threshold = PENALTY * np.sqrt(noise) / (1 + level / HALVING_LEVEL)
    products += pull * prior
    signed, own = bool(group_maps.min() < 0), np.empty_like(prior)
    for start in range(0, own.shape[1], _CHUNK_POINTS):
        chunk = np.s_[:, start : start + _CHUNK_POINTS]
        own[chunk] = _descend(
            gram, products[chunk], prior[chunk].copy(), threshold[chunk], pull[chunk], signed
        )
    return Covered(own, loadings.points), courses


def _inverse(gram: np.ndarray) -> np.ndarray:
    """Pseudo-inverse, after scaling so that a faint map does not count as a repeated one."""
    scale = np.sqrt(np.diag(gram), dtype=np.float64)
    scale = np.divide(1, scale, out=np.zeros_like(scale), where=scale > 0)
    scaling = np.outer(scale, scale)
    return (np.linalg.pinv(gram * scaling, rcond=1e-5, hermitian=True) * scaling).astype(np.float32)


def _departure_variance(departure: np.ndarray, error: np.ndarray, level: np.ndarray) -> np.ndarray:
    """How far the true maps lie from the group's: what is seen, less its sampling ``error``."""
    squared, variance = np.square(departure), np.zeros_like(departure)
    seen = error > 0
    for low, high in zip((-1, *LEVEL_BANDS), (*LEVEL_BANDS, 1), strict=True):
        band = (level > low) & (level <= high) & seen
        size = max(int(np.count_nonzero(band)), 1)
        observed, expected = (float((values * band).sum()) / size for values in (squared, error))
        variance += band * np.float32(
            max(observed - NOISE_MARGIN * expected, expected / STRONGEST_PULL)
        )
    return np.maximum(variance, (squared - EVIDENT_VARIANCES * error) / 2)


def _descend(
    gram: np.ndarray,
    products: np.ndarray,
    maps: np.ndarray,
    threshold: np.ndarray,
    pull: np.ndarray,
    signed: bool,
) -> np.ndarray:
    coupling = gram - np.diag(np.diag(gram))
    for _ in range(SWEEPS):
        for k in range(len(maps)):
            free = products[k] - coupling[k] @ maps
            shrunk = np.maximum(free - threshold[k], 0)
            if signed:
                shrunk += np.minimum(free + threshold[k], 0)
            maps[k] = shrunk / (1 + pull[k])
    return maps
