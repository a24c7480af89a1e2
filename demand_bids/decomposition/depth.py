"""Whether a layer's networks fall into families, and the problem of the layer that joins them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from demand_bids.decomposition.activations import Activation
from demand_bids.decomposition.criteria import qr_criteria
from demand_bids.decomposition.descent import solve_maps
from demand_bids.decomposition.evidence import Decision
from demand_bids.decomposition.families import correlations_of, find_families, separation
from demand_bids.decomposition.objective import (
    Fit,
    Objective,
    column_lengths,
    triangular_factor,
    unit_columns,
)
from demand_bids.decomposition.rule import RULE, RankRule

FLIPS = 200
# The share of uncoupled courses that beat the flipped ones by chance.
FALSE_ALARMS = 0.01
FEWEST_CHILDREN = 4
# A voxel belongs to a map's core where that map is this many times all others together.
CORE_DOMINANCE = 4.0
# The most that a network may weigh in another parent, relative to its own.
MOST_SHARED = 0.9


class Children(NamedTuple):
    """The networks of a fitted layer, as the next one sees them.

    Attributes:
        courses: dimension × rank, of unit length.
        maps: rank × voxel.
        cores: cosine × rank; the series of each map's core, which tell whether there are families.
        bodies: cosine × rank; the series of each whole map, which tell best who belongs to which.
    """

    courses: np.ndarray
    maps: np.ndarray
    cores: np.ndarray
    bodies: np.ndarray

    def only(self, kept: np.ndarray) -> "Children":
        courses, maps, cores, bodies = self
        return Children(courses[:, kept], maps[kept], cores[:, kept], bodies[:, kept])


def core_courses(target: np.ndarray, maps: np.ndarray) -> np.ndarray:
    """Each map's mean series (dimension × rank) over the voxels that it has nearly to itself.

    Where maps overlap, a sparse fit mixes their courses, which would pass for coupling.
    """
    sizes = np.abs(maps)
    cores = np.maximum(sizes - CORE_DOMINANCE * (sizes.sum(axis=0) - sizes), 0)
    # The small second term serves a map that has no voxel to itself.
    return target @ np.copysign(cores**2 + 1e-3 * sizes**2, maps).T


def next_rank(
    layer: int, above: Children, rng: np.random.Generator, rule: RankRule = RULE
) -> Decision:
    """The rank of ``layer``, or 0 for none."""
    count = len(above.maps)
    if count < FEWEST_CHILDREN:
        reason = f"Two families need at least {FEWEST_CHILDREN} networks, and there are {count}."
        return Decision(layer, 0, "too few", reason)
    cores = unit_columns(above.cores)
    correlations = correlations_of(cores)
    # Maps that share voxels share their noise and signal too, whether coupled or not.
    coupling = float(_spread(correlations - correlations_of(above.maps.T)))
    # Flipping the signs of a course's cosines keeps its spectrum, and ends any coupling.
    flipped = (
        cores * (1 - 2 * rng.integers(2, size=cores.shape, dtype=np.int8)) for _ in range(FLIPS)
    )
    chance = _spread(np.array([each.T @ each for each in flipped]))
    null = float(np.hypot(np.quantile(chance, 1 - FALSE_ALARMS), rule.least_coupling))
    spectrum = np.linalg.eigvalsh(correlations)[::-1]
    above_threshold = int((spectrum > rule.eigenvalue).sum())
    seen = Decision(
        layer,
        rank=0,
        rule="coupling",
        reason=f"The time courses are no more coupled ({coupling:.2f}) than chance ({null:.2f}).",
        criteria=qr_criteria(cores),
        spectrum=spectrum,
        spectrum_threshold=rule.eigenvalue,
        coupling=coupling,
        coupling_null=null,
    )
    if coupling <= null:
        return seen
    if above_threshold < 2:
        reason = "The time courses are coupled, but as one family."
        return replace(seen, rule="spectrum", reason=reason)
    rank = max(
        range(2, count // 2 + 1),
        key=lambda size: (
            separation(correlations, find_families(correlations, size))
            - rule.separation * abs(size - above_threshold)
        ),
    )
    reason = (
        f"The time courses are coupled ({coupling:.2f}, against {null:.2f} by chance), "
        f"and {above_threshold} eigenvalues lie above {rule.eigenvalue}"
    )
    if rank == above_threshold:
        return replace(seen, rank=rank, rule="spectrum", reason=f"{reason}.")
    reason += f", but {rank} families separate better."
    return replace(seen, rank=rank, rule="families", reason=reason)


def _spread(correlations: np.ndarray) -> np.ndarray:
    """How much the pairs of … × rank × rank correlations differ, on the scale of their deviation.

    Each network's own mean is taken out: a signal that all share, however unequally, is no family.
    Families add positive eigenvalues, and chance both signs alike, so only the former count.
    """
    count = correlations.shape[-1]
    apart = 1 - np.eye(count)
    pairs = correlations * apart
    own = pairs.sum(axis=-1, keepdims=True) / (count - 2)
    rest = pairs - own - own.swapaxes(-1, -2) + own.sum(axis=-2, keepdims=True) / (count - 1)
    positive = np.maximum(np.linalg.eigvalsh(rest * apart), 0)
    return np.sqrt(2 * np.square(positive).sum(axis=-1) / (count * (count - 3)))


class DeeperProblem:
    """Factorise what the layer above explains, with one map for each family of its networks.

    A parent's course starts as its family's mean, and may then take in any other network: maps of
    closed families recur less well than a flat fit's. The work is done inside the span of the
    courses above, so it costs only rank × voxels.
    """

    def __init__(self, above: Children, rank: int, penalty: float, activation: Activation) -> None:
        self._above = above
        self._triangle = triangle = triangular_factor(above.courses)
        self._families = find_families(correlations_of(above.bodies), rank)
        self.objective = Objective(triangle @ above.maps, penalty, activation, [triangle] * rank)
        members = np.eye(rank, dtype=np.float32)[self._families]
        means = unit_columns(triangle @ (members * column_lengths(above.maps.T)[:, None]))
        self.start = Fit(means, solve_maps(self.objective, means, sweeps=2))

    def weights(self, fit: Fit) -> np.ndarray:
        """X_k: rank above × rank."""
        return np.linalg.lstsq(self._triangle, fit.courses, rcond=1e-4)[0]

    def families(self, fit: Fit) -> np.ndarray:
        """Each network's strongest parent: the course that has stayed nearest to its family."""
        held = np.eye(len(fit.maps))[self._families].T @ self.weights(fit) ** 2
        return np.asarray(linear_sum_assignment(held, maximize=True)[1][self._families])

    def children(self, fit: Fit) -> Children:
        # Parents that share a child would look coupled, so each is judged by its own family.
        members = np.eye(len(fit.maps), dtype=np.float32)[self.families(fit)]
        courses, _, cores, bodies = self._above
        summed = (unit_columns(each) @ members for each in (cores, bodies))
        return Children(courses @ self.weights(fit), fit.maps, *summed)


def keep_families(weights: np.ndarray, families: np.ndarray, triangle: np.ndarray) -> np.ndarray:
    """The nearest non-negative X_k in which each network weighs most in its own family's parent.

    A free X_k drifts towards the largest networks, and its strongest links recur less often.
    ``triangle`` has the angles of the unit courses above; the new courses have unit length.
    """
    own = np.eye(weights.shape[1], dtype=bool)[families]
    weights = np.maximum(weights, 1e-3 * own)
    for _ in range(len(weights)):
        weights /= np.maximum(np.linalg.norm(triangle @ weights, axis=0), 1e-12)
        if (weights.argmax(axis=1) == families).all():
            break
        level = (weights[own] + weights.max(axis=1))[:, None] / 2
        weights = np.where(own, level, np.minimum(weights, MOST_SHARED * level))
    return weights.astype(np.float32)
