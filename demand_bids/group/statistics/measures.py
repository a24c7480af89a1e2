"""One run's unshrunk maps, amplitudes and connectivity, by dual regression in signal units.

Shrunken maps and z-scores both change with the amount of noise, so a noisier group would seem to
have other networks. Least squares in signal units only gets less precise.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from demand_bids.group.dual_regression import scaled_inverse, spatial_filters
from demand_bids.group.statistics.smoothness import Neighbours

# No mixture of the courses is taken to be more than this share of noise.
MOST_NOISE = 0.75
# Added to the diagonal of a correlation matrix before it is inverted.
PARTIAL_RIDGE = 0.1


@dataclass(frozen=True)
class Signal:
    """A cleaned run, scaled so that a column's sum of squares is that point's variance.

    ``loadings`` is component × point, and may lack the weakest components; ``variances`` is the
    whole variance. Both are 0 where ``points`` is false.
    """

    loadings: np.ndarray
    variances: np.ndarray
    points: np.ndarray
    degrees_of_freedom: int

    @classmethod
    def of(
        cls, z_loadings: np.ndarray, n_volumes: int, deviations: np.ndarray, degrees_of_freedom: int
    ) -> "Signal":
        """From the loadings of z-scores, and each point's standard deviation (0 if not covered)."""
        scale = (deviations / np.sqrt(n_volumes)).astype(np.float32)
        return cls(z_loadings * scale, np.square(deviations), deviations > 0, degrees_of_freedom)


@dataclass(frozen=True)
class Networks:
    """One layer in one run: the courses' rank × rank covariance, and rank × point maps.

    A map is the signal for one standard deviation of its course. NaN marks what the run does not
    cover.
    """

    covariance: np.ndarray
    maps: np.ndarray


def measure_run(
    signal: Signal, layers: Sequence[np.ndarray], neighbours: Neighbours | None = None
) -> tuple[list[Networks], float]:
    """The run's version of each layer's rank × point maps, and its noise's standard deviation.

    Noise is what the first layer and the global signal leave. It is taken to be as smooth as it
    is between ``neighbours``, and without them to be independent between points.
    """
    filters = [spatial_filters(maps, signal.points) for maps in layers]
    courses = signal.loadings @ np.vstack([filters[0], signal.points], dtype=np.float32).T
    products = courses.T @ signal.loadings
    fitted = scaled_inverse(courses.T @ courses) @ products
    left = np.maximum(signal.variances - np.einsum("kv,kv->v", fitted, products), 0)
    noise = np.sqrt(left / max(1 - courses.shape[1] / signal.degrees_of_freedom, 0.1), dtype="f4")
    reach = [each * noise for each in filters]
    if neighbours:
        ends = [signal.loadings[:, end] - courses @ fitted[:, end] for end in neighbours.sample]
        reach = [neighbours.correlate(each, _mean_correlation(*ends)) for each in reach]
    # A point's own noise is in the courses, so the fit has taken up this share of it.
    taken = np.einsum("kv,kv->v", reach[0], layers[0]) / np.maximum(noise, 1e-30)
    restored = 1 / (1 - np.clip(taken, 0, 0.5))
    networks = [
        _regress(signal, each, spread * noise * restored)
        for each, spread in zip(filters, reach, strict=True)
    ]
    return networks, float(np.median((noise * np.sqrt(restored))[signal.points]))


def _mean_correlation(first: np.ndarray, second: np.ndarray) -> float:
    """Between matching columns, leaving out those of zeros."""
    lengths = np.linalg.norm(first, axis=0) * np.linalg.norm(second, axis=0)
    products = np.einsum("cv,cv->v", first, second)[lengths > 0] / lengths[lengths > 0]
    return float(products.mean()) if products.size else 0.0


def _regress(signal: Signal, filters: np.ndarray, leaked: np.ndarray) -> Networks:
    """The second stage, less ``leaked``: the covariance of each course's noise with each point."""
    rank, seen = len(filters), filters.any(axis=1)
    covariance = np.full((rank, rank), np.nan)
    maps = np.full(filters.shape, np.nan, dtype=np.float32)
    if not seen.any():
        return Networks(covariance, maps)
    filters, leaked = filters[seen], leaked[seen]
    courses = (signal.loadings @ filters.T).astype(np.float64)
    gram, noise_gram = courses.T @ courses, _symmetric((leaked @ filters.T).astype(np.float64))
    damping = _damping(gram, noise_gram)
    gram = _symmetric(gram - damping @ noise_gram)
    products = courses.T.astype(np.float32) @ signal.loadings - damping.astype(np.float32) @ leaked
    amplitudes = np.sqrt(np.diag(gram), dtype=np.float32)
    covariance[np.ix_(seen, seen)] = gram
    maps[seen] = (amplitudes[:, None] * scaled_inverse(gram)) @ products
    maps[:, ~signal.points] = np.nan
    return Networks(covariance, maps)


def _symmetric(matrix: np.ndarray) -> np.ndarray:
    return (matrix + matrix.T) / 2


def _damping(gram: np.ndarray, noise_gram: np.ndarray) -> np.ndarray:
    """The identity, except in directions where the noise would exceed ``MOST_NOISE``."""
    scale = np.sqrt(np.diag(gram))
    sizes, directions = np.linalg.eigh(gram / np.outer(scale, scale))
    directions, sizes = directions[:, sizes > 1e-5], np.sqrt(sizes[sizes > 1e-5])
    whiten, colour = (directions / sizes).T / scale, scale[:, None] * directions * sizes
    shares, axes = np.linalg.eigh(whiten @ noise_gram @ whiten.T)
    factors = MOST_NOISE / np.maximum(shares, MOST_NOISE)
    return colour @ (axes * factors) @ axes.T @ whiten


def typical_deviations(runs: Iterable[np.ndarray]) -> np.ndarray:
    """How the standard deviation varies over the points in the cohort, whatever each run's gain.

    Dividing everyone by this one profile puts signal units on the scale of the group's maps, which
    come from z-scores. In each of ``runs``, 0 marks a point that is not covered.
    """
    total, n_runs = np.zeros(1), np.zeros(1)
    for deviations in runs:
        covered = deviations > 0
        total = total + np.log(np.where(covered, deviations / np.median(deviations[covered]), 1))
        n_runs = n_runs + covered
    return np.exp(total / np.maximum(n_runs, 1)).astype(np.float32)


def correlations(covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The full and the partial correlation of each pair, in the order of ``np.triu_indices``."""
    deviations = np.sqrt(np.diag(covariance))
    full = covariance / np.outer(deviations, deviations)
    known = np.ix_(*[np.isfinite(deviations)] * 2)
    precision = np.linalg.inv(full[known] + PARTIAL_RIDGE * np.eye(len(full[known])))
    partial = np.full_like(full, np.nan)
    partial[known] = -precision / np.sqrt(np.outer(np.diag(precision), np.diag(precision)))
    pairs = np.triu_indices(len(full), 1)
    return full[pairs], partial[pairs]


def fisher_z(correlation: np.ndarray) -> np.ndarray:
    return np.arctanh(np.clip(correlation, -0.9999, 0.9999))
