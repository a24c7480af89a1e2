"""An over-complete fit, merged down one map at a time. What each merge costs shows the rank."""

from dataclasses import dataclass, replace

import numpy as np

from demand_bids.decomposition.activations import Activation
from demand_bids.decomposition.descent import descend, improve
from demand_bids.decomposition.objective import (
    Fit,
    Objective,
    column_lengths,
    triangular_factor,
    unit_columns,
)
from demand_bids.decomposition.start import skew_start
from demand_bids.decomposition.whitening import Reduction

# Iterations in each round. Between rounds, the noise is evened out.
ROUNDS = (5, 5, 8)
# A course with more than this share of its variance in one volume is an artefact.
ONE_VOLUME_SHARE = 0.5


@dataclass(frozen=True)
class MergePath:
    """The fits of every size on the way down.

    Attributes:
        courses: for each size, dimension × size.
        strengths: entry k − 1 is the root of the energy that is lost from k maps to k − 1.
        likenesses: entry k − 1 is the correlation of the two courses that were merged there.
        weakest: entry k − 1 is the k-th singular value of the fit of k maps. It is small if one
            course is a mixture of others, as that of a map of two networks' overlap is.
    """

    courses: dict[int, np.ndarray]
    strengths: np.ndarray
    likenesses: np.ndarray
    weakest: np.ndarray


def fit_overcomplete(
    reduction: Reduction, size: int, fewest: int, penalty: float, activation: Activation
) -> tuple[Reduction, Objective, Fit]:
    """Fit ``size`` maps, and learn from their residual how the noise is coloured in time.

    Maps of single volumes are dropped, while ``fewest`` remain. They then count as noise.
    """
    objective = Objective(reduction.encoder @ reduction.sample, penalty, activation)
    fit = skew_start(objective, size)
    descend(objective, fit, ROUNDS[0])
    for iterations in ROUNDS[1:]:
        fit = _drop_single_volumes(fit, reduction, fewest)
        reduction, change = reduction.whiten(_residual_covariance(objective.target, fit))
        target = np.matmul(reduction.encoder, reduction.sample, out=objective.target)
        objective = Objective(target, penalty, activation)
        courses, maps = change @ fit.courses, fit.maps
        maps *= column_lengths(courses)[:, None]
        fit = Fit(unit_columns(courses), maps)
        descend(objective, fit, iterations)
    return reduction, objective, fit


def merge_down(objective: Objective, start: Fit) -> MergePath:
    """Merge the cheapest pair and refit, until one map is left."""
    # Merged courses stay in the span of the first ones, and voxels in no map stay in none.
    span, courses = np.linalg.qr(start.courses)
    used = start.maps.any(axis=0)
    objective = replace(objective, target=(span.T @ objective.target).compress(used, axis=1))
    fit = Fit(courses, start.maps.compress(used, axis=1))
    sizes, merges = {len(fit.maps): start.courses.copy()}, []
    overlap = fit.maps @ fit.maps.T
    while len(fit.maps) > 1:
        weakest = _last_singular_value(fit.courses, overlap)
        fit, strength, likeness = _merge_cheapest(fit, overlap, objective.activation.signed)
        _, overlap = improve(objective, fit)
        sizes[len(fit.maps)] = span @ fit.courses
        merges.append((strength, likeness, weakest))
    last = float(np.linalg.norm(fit.maps))
    merges.append((last, 0.0, last))
    strengths, likenesses, weakests = np.array(merges[::-1]).T
    unit = np.sqrt(start.maps.shape[1])
    return MergePath(sizes, strengths / unit, likenesses, weakests / unit)


def _last_singular_value(courses: np.ndarray, overlap: np.ndarray) -> float:
    triangle = triangular_factor(courses.astype(np.float64))
    energies = np.linalg.eigvalsh(triangle @ overlap @ triangle.T)
    return float(np.sqrt(max(energies[0], 0)))


def _residual_covariance(target: np.ndarray, fit: Fit) -> np.ndarray:
    courses, maps = fit.courses.astype(np.float64), fit.maps
    crossed = courses @ (maps @ target.T)
    products = target @ target.T - crossed - crossed.T + courses @ (maps @ maps.T) @ courses.T
    return products / target.shape[1]


def _merge_cheapest(fit: Fit, overlap: np.ndarray, signed: bool) -> tuple[Fit, float, float]:
    """Give two maps one course: their first principal component. The second one is lost.

    Two parts of one network lose little, and so does a weak map, which simply disappears.
    """
    courses, maps = fit
    sizes = np.sqrt(overlap.diagonal(), dtype=np.float64)
    products = (courses.T @ courses) * np.outer(sizes, sizes)
    if not signed:
        products = np.maximum(products, 0)
    energies = sizes**2
    contrast = np.hypot(np.subtract.outer(energies, energies), 2 * products)
    costs = np.maximum(np.add.outer(energies, energies) - contrast, 0) / 2
    np.fill_diagonal(costs, np.inf)
    pair = sorted(divmod(int(costs.argmin()), len(costs)), key=lambda k: -sizes[k])
    kept, lost = pair
    likeness = float(courses[:, kept] @ courses[:, lost])
    if products[kept, lost] != 0:
        shares = np.linalg.eigh(products[np.ix_(pair, pair)])[1][:, 1] * sizes[pair]
        merged = courses[:, pair] @ shares * np.sign(shares[0])
        merged /= np.linalg.norm(merged)
        maps[kept] = merged @ courses[:, pair] @ maps[pair]
        courses[:, kept] = merged
    courses[:, lost], maps[lost] = courses[:, -1], maps[-1]
    smaller = Fit(courses[:, :-1].copy(), maps[:-1])
    return smaller, float(np.sqrt(costs[kept, lost])), abs(likeness) if signed else likeness


def _drop_single_volumes(fit: Fit, reduction: Reduction, fewest: int) -> Fit:
    power = np.square(reduction.decoder @ fit.courses)
    shares = power.max(axis=0) / power.sum(axis=0)
    count = max(fewest, int((shares <= ONE_VOLUME_SHARE).sum()))
    kept = np.sort(np.argsort(shares)[:count])
    return Fit(fit.courses[:, kept], fit.maps[kept])
