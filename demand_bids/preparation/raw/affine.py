"""Affine registration. Every matrix takes template millimetres to scanner millimetres."""

import numpy as np
from scipy.spatial.transform import Rotation

from demand_bids.preparation.raw.geometry import about, centroid, transform_points
from demand_bids.preparation.raw.masking import Brain
from demand_bids.preparation.raw.template import load_template
from demand_bids.preparation.raw.tissue_model import Comparison, template_level
from demand_bids.spaces.raw_grid import grid_affine

# Stride in voxels and Gaussian sigma in mm.
COARSE = (4, 6.0)
MEDIUM = (3, 4.0)
FINE = (2, 2.0)
# The template is larger than most heads.
TYPICAL_SCALE = 0.92
# Heads differ far more in size than in proportions. The pull towards equal stretch along all
# axes is what holds the fit together where the field of view cuts the brain off.
SHAPE_STIFFNESS = 1.5
START_PITCHES = (0.0, -30.0, 30.0)
# A brain that is cut off above or below has its centre elsewhere than the template's.
START_HEIGHTS_MM = (0.0, -18.0, 18.0)
MAX_STEPS = 25
TOLERANCE_MM = 0.05
BRAIN_RADIUS_MM = 70.0


def register_affine(brain: Brain) -> np.ndarray:
    """Fit twelve parameters from several starts near the header's orientation; keep the best."""
    coarse = Comparison(brain, template_level(*COARSE))
    starts = [
        _starting_matrix(brain, Rotation.from_euler("x", pitch, degrees=True).as_matrix(), height)
        for pitch in START_PITCHES
        for height in START_HEIGHTS_MM
    ]
    matrix, _ = min((_refine(coarse, start) for start in starts), key=lambda fit: fit[1])
    for level in (COARSE, MEDIUM, FINE):
        matrix, _ = _refine(Comparison(brain, template_level(*level)), matrix)
    return matrix


def outline_misfits(brain: Brain, matrix: np.ndarray) -> tuple[float, float]:
    """The blurred image's unexplained variance at `matrix`, and at best after a half turn."""
    coarse = Comparison(brain, template_level(*COARSE))
    centre = centroid(load_template().brain, grid_affine())
    half_turns = [about(centre, np.diag(signs), np.zeros(3)) for signs in 2 * np.eye(3) - 1]
    _, upright = _refine(coarse, matrix, max_steps=1)
    fits = [_refine(coarse, matrix @ turn) for turn in half_turns]
    # A fit that has rolled back to the upright one is no rival.
    rivals = [misfit for fit, misfit in fits if np.trace(np.linalg.solve(matrix, fit)[:3, :3]) < 1]
    return upright, min(rivals, default=np.inf)


def _starting_matrix(brain: Brain, rotation: np.ndarray, height_mm: float) -> np.ndarray:
    """Put the point `height_mm` above the template's centre on the brain's centre."""
    anchor = centroid(load_template().brain, grid_affine()) + np.array([0, 0, height_mm])
    centre = centroid(brain.mask & brain.acquired, brain.affine)
    return about(anchor, TYPICAL_SCALE * rotation, centre - anchor)


def _refine(
    comparison: Comparison, matrix: np.ndarray, max_steps: int = MAX_STEPS
) -> tuple[np.ndarray, float]:
    """Gauss-Newton steps from `matrix`; also gives the share of variance left unexplained."""
    points = comparison.level.points
    centre = points.mean(axis=1)
    levers = np.vstack([(points - centre[:, None]) / BRAIN_RADIUS_MM, np.ones(points.shape[1])])
    unexplained = np.inf
    for _ in range(max_steps):
        mismatch = comparison.mismatch(transform_points(matrix, points))
        if mismatch is None:
            return matrix, np.inf
        unexplained = mismatch.unexplained
        jacobian = (mismatch.gradient[:, None] * levers).reshape(12, -1)
        weighted = jacobian * mismatch.weights
        distortion, distortion_jacobian = _distortion(matrix[:3, :3])
        stiff = SHAPE_STIFFNESS * distortion_jacobian.T
        step = -np.linalg.lstsq(
            weighted @ jacobian.T + stiff @ distortion_jacobian,
            weighted @ mismatch.residual + stiff @ distortion,
        )[0].reshape(3, 4)
        matrix = matrix @ about(centre, np.eye(3) + step[:, :3] / BRAIN_RADIUS_MM, step[:, 3])
        if np.abs(step).max() < TOLERANCE_MM:
            break
    return matrix, unexplained


def _distortion(linear: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How far a 3 × 3 matrix is from a scaled rotation (9), and its derivative (9 × 12)."""
    metric = linear.T @ linear
    metric /= np.trace(metric) / 3
    changes = np.eye(12).reshape(12, 3, 4)[:, :, :3] / BRAIN_RADIUS_MM
    slopes = metric @ changes + changes.transpose(0, 2, 1) @ metric
    slopes -= np.trace(slopes, axis1=1, axis2=2)[:, None, None] / 3 * metric
    return (metric - np.eye(3)).ravel(), slopes.reshape(12, 9).T
