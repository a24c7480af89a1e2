"""Whether a layer's networks fall into families, into which, and the next layer's problem."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from demand_bids.decomposition.activations import Activation
from demand_bids.decomposition.criteria import qr_criteria
from demand_bids.decomposition.descent import solve_maps
from demand_bids.decomposition.evidence import Decision
from demand_bids.decomposition.objective import Fit, Objective, triangular_factor, unit_columns

SHIFTS = 300
NULL_QUANTILE = 0.99
# In a long run or a cohort, a correlation can beat chance and still be too weak to mean anything.
LEAST_COUPLING = 0.2
FEWEST_CHILDREN = 4
EIGENVALUE_THRESHOLD = 1.3
# The gain in silhouette that justifies each step away from the count of eigenvalues.
SEPARATION_PER_FAMILY = 0.025
# Beyond what the overlap of their maps explains, fitted courses still look this much too coupled.
LEAKAGE = 0.04
# A voxel belongs to a map's core where that map is this many times all others together.
CORE_DOMINANCE = 4.0
# Every member has at least this share, relative to the one that counts most, in its family.
LEAST_SHARE = 0.25


def core_courses(target: np.ndarray, maps: np.ndarray) -> np.ndarray:
    """Each map's mean series (dimension × rank) over the voxels that it has nearly to itself.

    Where maps overlap, a sparse fit mixes their courses, which would pass for coupling.
    """
    sizes = np.abs(maps)
    cores = np.maximum(sizes - CORE_DOMINANCE * (sizes.sum(axis=0) - sizes), 0)
    # The small second term serves a map that has no voxel to itself.
    return target @ np.copysign(cores**2 + 1e-3 * sizes**2, maps).T


def next_rank(
    layer: int, courses: np.ndarray, maps: np.ndarray, rng: np.random.Generator
) -> Decision:
    """The rank of ``layer`` (0 for none), from the courses (time × rank) and maps above it."""
    count = courses.shape[1]
    if count < FEWEST_CHILDREN:
        reason = f"Two families need at least {FEWEST_CHILDREN} networks, and there are {count}."
        return Decision(layer, 0, "too few", reason)
    courses = unit_columns(courses - courses.mean(axis=0))
    correlations = (courses.T @ courses).astype(np.float64)
    # Maps that share voxels share their noise and signal too, whether coupled or not.
    footprints = unit_columns(maps.T)
    coupling = float(_closest_partner(correlations - footprints.T @ footprints))
    chance = float(np.quantile(_shifted_coupling(courses, rng), NULL_QUANTILE))
    null = max(chance, LEAST_COUPLING) + LEAKAGE
    spectrum = np.linalg.eigvalsh(correlations)[::-1]
    above = int((spectrum > EIGENVALUE_THRESHOLD).sum())
    seen = Decision(
        layer,
        rank=0,
        rule="coupling",
        reason=f"The time courses are no more coupled ({coupling:.2f}) than chance ({null:.2f}).",
        criteria=qr_criteria(courses),
        spectrum=spectrum,
        spectrum_threshold=EIGENVALUE_THRESHOLD,
        coupling=coupling,
        coupling_null=null,
    )
    if coupling <= null:
        return seen
    if above < 2:
        reason = "The time courses are coupled, but as one family."
        return replace(seen, rule="spectrum", reason=reason)
    rank = max(
        range(2, count // 2 + 1),
        key=lambda size: (
            _separation(correlations, find_families(correlations, size))
            - SEPARATION_PER_FAMILY * abs(size - above)
        ),
    )
    reason = (
        f"The time courses are coupled ({coupling:.2f}, against {null:.2f} by chance), "
        f"and {above} eigenvalues lie above {EIGENVALUE_THRESHOLD}"
    )
    if rank == above:
        return replace(seen, rank=rank, rule="spectrum", reason=f"{reason}.")
    reason += f", but {rank} families separate better."
    return replace(seen, rank=rank, rule="families", reason=reason)


def find_families(correlations: np.ndarray, size: int) -> np.ndarray:
    """Labels from 0 to ``size`` − 1: Ward's clusters, then each network moved to its best one."""
    distances = np.sqrt(np.maximum(1 - squareform(correlations, checks=False), 0))
    labels = np.arange(len(correlations))
    merges = hierarchy.linkage(distances, "ward")[: len(labels) - size]
    for step, (one, other, *_) in enumerate(merges):
        labels[(labels == one) | (labels == other)] = len(labels) + step
    labels = np.unique(labels, return_inverse=True)[1]
    for _ in range(len(labels)):
        affinities = _affinities(correlations, labels)
        gains = affinities.max(axis=1) - affinities[np.arange(len(labels)), labels]
        gains[np.bincount(labels)[labels] == 1] = 0
        if gains.max() <= 0:
            break
        labels[gains.argmax()] = affinities[gains.argmax()].argmax()
    return labels


def _affinities(correlations: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Network × family: the mean correlation with the family's other members."""
    members = np.eye(labels.max() + 1)[labels]
    others = members.sum(axis=0) - members
    return (correlations @ members - members * np.diag(correlations)[:, None]) / others.clip(1)


def _separation(correlations: np.ndarray, labels: np.ndarray) -> float:
    """The mean silhouette (Rousseeuw 1987), with one minus the correlation as the distance."""
    distances = 1 - _affinities(correlations, labels)
    rows = np.arange(len(labels))
    own = distances[rows, labels]
    distances[rows, labels] = np.inf
    other = distances.min(axis=1)
    widths = (other - own) / np.maximum(np.maximum(own, other), 1e-9)
    return float(np.mean(widths * (np.bincount(labels)[labels] > 1)))


def _closest_partner(correlations: np.ndarray) -> np.ndarray:
    """The mean of each course's largest correlation with another; for … × rank × rank."""
    return (correlations - 3 * np.eye(correlations.shape[-1])).max(axis=-1).mean(axis=-1)


def _shifted_coupling(courses: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The coupling of copies that are shifted circularly, which keeps their autocorrelation."""
    volumes, count = courses.shape
    spectra = fft.rfft(courses, axis=0)
    lagged = fft.irfft(spectra[:, :, None] * spectra[:, None].conj(), volumes, axis=0)
    shifts = rng.integers(volumes, size=(SHIFTS, count))
    lags = (shifts[:, :, None] - shifts[:, None]) % volumes
    return _closest_partner(lagged[lags, np.arange(count)[:, None], np.arange(count)])


class Level(NamedTuple):
    """A fitted layer, as the next one sees it.

    Attributes:
        courses: time × rank.
        maps: rank × voxel.
        cores: time × rank; like ``courses``, but with less leakage between neighbours.
    """

    courses: np.ndarray
    maps: np.ndarray
    cores: np.ndarray


class DeeperProblem:
    """Factorise what the layer above explains, with one map for each family of its networks.

    The work is done inside the span of the courses above, so it costs only rank × voxels.
    """

    def __init__(self, above: Level, rank: int, penalty: float, activation: Activation) -> None:
        self._above = above
        self._triangle = triangular_factor(above.courses)
        cores = unit_columns(above.cores)
        labels = find_families(cores.T @ cores, rank)
        self._cores = cores @ np.eye(rank, dtype=np.float32)[labels]
        families = [unit_columns(self._triangle)[:, labels == k] for k in range(rank)]
        cones = [own + LEAST_SHARE * own.sum(axis=1, keepdims=True) for own in families]
        self.objective = Objective(self._triangle @ above.maps, penalty, activation, cones)
        means = unit_columns(np.column_stack([own.sum(axis=1) for own in families]))
        self.start = Fit(means, solve_maps(self.objective, means, sweeps=1))

    def weights(self, fit: Fit) -> np.ndarray:
        """X_k: rank above × rank."""
        return np.linalg.lstsq(self._triangle, fit.courses, rcond=1e-4)[0]

    def level(self, fit: Fit) -> Level:
        return Level(self._above.courses @ self.weights(fit), fit.maps, self._cores)
