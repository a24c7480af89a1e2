"""A person's own version of each group network."""

import numpy as np

from demand_bids.analysis.overlap import Covered

PENALTY = 2.0
FREE_ABOVE = 0.1
SWEEPS = 8
PRIOR = 1.0


def guide(group_maps: np.ndarray, loadings: Covered) -> tuple[Covered, np.ndarray]:
    data = loadings.values
    maps = group_maps * loadings.points
    courses = _regress(data, maps)
    lengths = np.linalg.norm(courses, axis=0)
    courses /= np.where(lengths > 0, lengths, 1)
    gram, products = courses.T @ courses, courses.T @ data
    own = np.linalg.pinv(gram, rcond=1e-5, hermitian=True) @ products
    residual = max(float(np.vdot(data, data) - np.vdot(own, products)), 0)
    noise = np.sqrt(residual / (max(len(data) - len(maps), 1) * max(loadings.points.sum(), 1)))
    peaks = np.maximum(np.abs(maps).max(axis=1, keepdims=True), 1e-30)
    thresholds = PENALTY * noise / (1 + np.abs(maps) / (FREE_ABOVE * peaks))
    prior = maps * lengths[:, None]
    own = prior.copy()
    signed = group_maps.min() < 0
    for _ in range(SWEEPS):
        for k in range(len(own)):
            free = products[k] - gram[k] @ own + gram[k, k] * own[k]
            own[k] = np.maximum(free - thresholds[k], 0)
            if signed:
                own[k] += np.minimum(free + thresholds[k], 0)
    return Covered(own, loadings.points), courses


def _regress(data: np.ndarray, maps: np.ndarray) -> np.ndarray:
    inverse = np.linalg.pinv((maps @ maps.T).astype(np.float64), rcond=1e-6, hermitian=True)
    return (data @ maps.T @ inverse).astype(np.float32)
