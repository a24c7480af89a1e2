"""An over-complete fit, merged down one map at a time. What each merge costs shows the rank."""

from dataclasses import dataclass

import numpy as np

from demand_bids.decomposition.activations import Activation
from demand_bids.decomposition.descent import descend
from demand_bids.decomposition.objective import Fit, Objective, column_lengths
from demand_bids.decomposition.reduction import Reduction
from demand_bids.decomposition.start import skew_start

ITERATIONS_PER_ROUND = 8
WHITENINGS = 2
# A course with more than this share of its variance in one volume is an artefact.
ONE_VOLUME_SHARE = 0.5


@dataclass(frozen=True)
class MergePath:
    """The fits of every size on the way down.

    Attributes:
        courses: for each size, dimension × size.
        strengths: entry k − 1 is the root of the energy that is lost from k maps to k − 1.
        likenesses: entry k − 1 is the correlation of the two courses that were merged there.
    """

    courses: dict[int, np.ndarray]
    strengths: np.ndarray
    likenesses: np.ndarray


def fit_overcomplete(
    reduction: Reduction, size: int, fewest: int, penalty: float, activation: Activation
) -> tuple[Reduction, Objective, Fit]:
    """Fit ``size`` maps, and learn from their residual how the noise is coloured in time.

    Maps of single volumes are dropped, while ``fewest`` remain. They then count as noise.
    """
    objective = Objective(reduction.encoder @ reduction.sample, penalty, activation)
    fit = skew_start(objective, size)
    descend(objective, fit, ITERATIONS_PER_ROUND)
    for _ in range(WHITENINGS):
        courses, maps = _drop_single_volumes(fit, reduction, fewest)
        reduction, change = reduction.whiten(objective.target - courses @ maps)
        objective = Objective(change @ objective.target, penalty, activation)
        courses = change @ courses
        lengths = column_lengths(courses)
        fit = Fit(courses / lengths, maps * lengths[:, None])
        descend(objective, fit, ITERATIONS_PER_ROUND)
    return reduction, objective, fit


def merge_down(objective: Objective, start: Fit) -> MergePath:
    """Merge the cheapest pair and refit, until one map is left."""
    fit = Fit(start.courses.copy(), start.maps.copy())
    courses, merges = {len(fit.maps): fit.courses.copy()}, []
    while len(fit.maps) > 1:
        fit, strength, likeness = _merge_cheapest(fit, objective.activation.signed)
        descend(objective, fit)
        courses[len(fit.maps)] = fit.courses.copy()
        merges.append((strength, likeness))
    merges.append((float(np.linalg.norm(fit.maps)), 0.0))
    strengths, likenesses = np.array(merges[::-1]).T
    return MergePath(courses, strengths / np.sqrt(fit.maps.shape[1]), likenesses)


def _merge_cheapest(fit: Fit, signed: bool) -> tuple[Fit, float, float]:
    """Give two maps one course: their first principal component. The second one is lost.

    Two parts of one network lose little, and so does a weak map, which simply disappears.
    """
    courses, maps = fit
    sizes = column_lengths(maps.T).astype(np.float64)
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
