"""A coarse non-linear refinement: a cubic B-spline displacement of the template's points."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.interpolate import BSpline
from scipy.sparse.linalg import LinearOperator, cg

from demand_bids.preparation.raw.affine import FINE
from demand_bids.preparation.raw.geometry import transform_points
from demand_bids.preparation.raw.masking import Brain
from demand_bids.preparation.raw.tissue_model import Comparison, Mismatch, template_level
from demand_bids.spaces.raw_grid import GRID_ORIGIN, GRID_SHAPE, VOXEL_MM, grid_points

KNOT_MM = 24.0
# A cubic spline needs one knot before the grid and two after it.
KNOT_ORIGIN = tuple(start - 1.25 * KNOT_MM for start in GRID_ORIGIN)
KNOT_SHAPE = tuple(int((size - 1) * VOXEL_MM / KNOT_MM + 0.25) + 4 for size in GRID_SHAPE)
STIFFNESS = 2e-5
N_STEPS = 8
N_CONJUGATE_STEPS = 15


@dataclass(frozen=True)
class Registration:
    """A template point x lies at `matrix` · (x + displacement(x)) in the scanner."""

    matrix: np.ndarray
    coefficients: np.ndarray  # 3 × KNOT_SHAPE, mm

    def displacement(self) -> np.ndarray:
        """3 × x × y × z, in template millimetres."""
        return _along_axes(self.coefficients, _bases(1))

    def scanner_points(self) -> np.ndarray:
        """Where each voxel of the grid lies in the scanner, 3 × x × y × z in mm."""
        return transform_points(self.matrix, grid_points() + self.displacement())


def register_warp(brain: Brain, matrix: np.ndarray) -> Registration:
    """Bend an affine registration by Gauss-Newton steps under a membrane penalty."""
    level = template_level(*FINE)
    comparison = Comparison(brain, level)
    spline = _Spline(_bases(level.stride), level.selected)
    coefficients = np.zeros((3, *KNOT_SHAPE))
    for _ in range(N_STEPS):
        moved = level.points + spline.evaluate(coefficients)
        mismatch = comparison.mismatch(transform_points(matrix, moved))
        if mismatch is None:
            break
        coefficients += _step(spline, mismatch, coefficients)
    return Registration(matrix, coefficients)


class _Spline:
    """The linear map from coefficients to displacements at a level's points, and its transpose."""

    def __init__(self, bases: list[np.ndarray], selected: np.ndarray):
        self._bases = bases
        self._shape = selected.shape
        self._indices = np.flatnonzero(selected)

    def evaluate(self, coefficients: np.ndarray) -> np.ndarray:
        return _along_axes(coefficients, self._bases).reshape(3, -1).take(self._indices, axis=1)

    def gather(self, forces: np.ndarray) -> np.ndarray:
        field = np.zeros((3, *self._shape))
        field.reshape(3, -1)[:, self._indices] = forces
        return _along_axes(field, [basis.T for basis in self._bases])


def _step(spline: _Spline, mismatch: Mismatch, coefficients: np.ndarray) -> np.ndarray:
    weighted = mismatch.gradient * mismatch.weights

    def curvature(direction: np.ndarray) -> np.ndarray:
        direction = direction.reshape(coefficients.shape)
        change = (mismatch.gradient * spline.evaluate(direction)).sum(axis=0)
        return (spline.gather(weighted * change) + _tension(direction)).ravel()

    slope = spline.gather(weighted * mismatch.residual) + _tension(coefficients)
    system = LinearOperator((slope.size, slope.size), curvature, dtype=np.float64)
    step, _ = cg(system, -slope.ravel(), maxiter=N_CONJUGATE_STEPS)
    return step.reshape(coefficients.shape)


def _tension(coefficients: np.ndarray) -> np.ndarray:
    """The gradient of the penalty on differences between neighbouring knots."""
    return -STIFFNESS * np.array([ndimage.laplace(axis, mode="nearest") for axis in coefficients])


def _bases(stride: int) -> list[np.ndarray]:
    """For each axis, the weight of every knot at every `stride`-th voxel: voxel × knot."""
    bases = []
    for start, size, first, count in zip(
        GRID_ORIGIN, GRID_SHAPE, KNOT_ORIGIN, KNOT_SHAPE, strict=True
    ):
        positions = (start + VOXEL_MM * np.arange(0, size, stride) - first) / KNOT_MM
        bases.append(BSpline.design_matrix(positions, np.arange(-2.0, count + 2), 3).toarray())
    return bases


def _along_axes(field: np.ndarray, matrices: list[np.ndarray]) -> np.ndarray:
    """Multiply each spatial axis of a 3 × x × y × z field by its matrix."""
    for matrix in matrices:
        field = np.tensordot(field, matrix, (1, 1))
    return field
