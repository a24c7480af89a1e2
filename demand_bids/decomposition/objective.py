"""What a layer minimises: ½‖target − courses @ maps‖² + penalty · ‖maps‖₁."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import optimize

from demand_bids.decomposition.activations import Activation


class Fit(NamedTuple):
    """Courses (dimension × rank, columns of unit length) and maps (rank × voxel)."""

    courses: np.ndarray
    maps: np.ndarray


@dataclass(frozen=True)
class Objective:
    """One layer's problem, in standard deviations of the noise.

    Attributes:
        target: dimension × voxel; the dimensions are directions in time.
        penalty: μ.
        activation: N. The maps are ``scale * N(Y)``.
        cones: if given, course k must be a non-negative mixture of the columns of ``cones[k]``.
    """

    target: np.ndarray
    penalty: float
    activation: Activation
    cones: Sequence[np.ndarray] | None = None

    @cached_property
    def scale(self) -> np.ndarray:
        """The length of each voxel's series: a bounded map claims no more than a voxel has."""
        return np.maximum(column_lengths(self.target), 1e-6)

    @cached_property
    def energy(self) -> float:
        return float(np.square(self.scale, dtype=np.float64).sum())

    def point(self, courses: np.ndarray, k: int, direction: np.ndarray) -> None:
        """Turn course k as near to a direction as is allowed, in place."""
        if self.cones is not None:
            direction = self.cones[k] @ optimize.nnls(self.cones[k], direction)[0]
        length = math.sqrt(direction.dot(direction))
        if length > 0:
            courses[:, k] = direction / length

    def loss(self, courses: np.ndarray, maps: np.ndarray) -> float:
        return self.loss_from(courses, maps, self.target @ maps.T, maps @ maps.T)

    def loss_from(
        self, courses: np.ndarray, maps: np.ndarray, crossed: np.ndarray, overlap: np.ndarray
    ) -> float:
        """The loss without forming the residual, given target @ maps.T and maps @ maps.T."""
        precise = courses.astype(np.float64)
        error = self.energy + np.sum(precise * (precise @ overlap - 2 * crossed))
        return float(error / 2 + self.cost(courses, maps))

    def map_gradient(self, courses: np.ndarray, maps: np.ndarray) -> np.ndarray:
        error = (courses.T @ courses) @ maps - courses.T @ self.target
        return error + self.cost_by_maps(courses, maps)

    def course_gradient(self, courses: np.ndarray, maps: np.ndarray) -> np.ndarray:
        error = courses @ (maps @ maps.T) - self.target @ maps.T
        return error + self.cost_by_courses(courses, maps)

    def cost(self, courses: np.ndarray, maps: np.ndarray) -> float:
        """The penalty. It counts each course's length, so that rescaling cannot dodge it."""
        return self.penalty * float(column_lengths(courses) @ self._sums(maps).astype(np.float64))

    def cost_by_maps(self, courses: np.ndarray, maps: np.ndarray) -> np.ndarray:
        """The penalty's gradient; for a non-negative map at 0, the one from above."""
        slopes = self.penalty * column_lengths(courses)[:, None]
        return (
            slopes * np.sign(maps)
            if self.activation.signed
            else np.broadcast_to(slopes, maps.shape)
        )

    def cost_by_courses(self, courses: np.ndarray, maps: np.ndarray) -> np.ndarray:
        return self.penalty * self._sums(maps) * unit_columns(courses)

    def _sums(self, maps: np.ndarray) -> np.ndarray:
        return (np.abs(maps) if self.activation.signed else maps).sum(axis=1)


def column_lengths(matrix: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("ij,ij->j", matrix, matrix))


def unit_columns(matrix: np.ndarray) -> np.ndarray:
    """Each column scaled to length 1; a column of zeros stays as it is."""
    lengths = column_lengths(matrix)
    return matrix / np.where(lengths > 0, lengths, 1)


def triangular_factor(matrix: np.ndarray) -> np.ndarray:
    """R of a tall matrix's QR: a square matrix whose columns have the same lengths and angles."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))
