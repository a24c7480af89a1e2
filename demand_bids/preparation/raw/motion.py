"""Rigid head motion, by inverse-compositional Gauss-Newton on a sample of points.

The derivatives belong to the reference volume, so they are computed once for the whole run.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from demand_bids.preparation.head_motion import HEAD_RADIUS_MM
from demand_bids.preparation.raw.geometry import (
    blur,
    centroid,
    depth_in_view,
    rigid_matrix,
    rigid_parameters,
    sample,
    transform_points,
)
from demand_bids.preparation.raw.masking import extract_brain
from demand_bids.preparation.raw.robust import cauchy_weights

SIGMA_MM = 2.5
N_POINTS = 8000
MAX_STEPS = 40
TOLERANCE_MM = 0.01


@dataclass(frozen=True)
class Motion:
    """`matrices` (time × 4 × 4) take a point of the reference to its place in each volume."""

    matrices: np.ndarray
    centre: np.ndarray
    reference_index: int

    def parameters(self) -> np.ndarray:
        """Time × 6: shifts in mm along the scanner's RAS axes, then turns in radians."""
        return np.array([rigid_parameters(matrix, self.centre) for matrix in self.matrices])


def estimate_motion(
    volumes: np.ndarray, affine: np.ndarray, n_non_steady: int, rng: np.random.Generator
) -> Motion:
    """Align every volume of x × y × z × time with the most typical steady one."""
    n_volumes = volumes.shape[3]
    index = n_non_steady + _most_typical(volumes[..., n_non_steady:])
    aligner = _Aligner(volumes[..., index], affine, rng)
    matrices = np.tile(np.eye(4), (n_volumes, 1, 1))
    for outwards in (range(index + 1, n_volumes), range(index - 1, -1, -1)):
        for time in outwards:
            matrices[time] = aligner.align(volumes[..., time], matrices[time - outwards.step])
    return Motion(matrices, aligner.centre, index)


def _most_typical(volumes: np.ndarray) -> int:
    """The volume nearest to the median, which is neither displaced nor spoilt by an artefact."""
    thinned = volumes[::3, ::3, ::2].reshape(-1, volumes.shape[3], order="F")
    return int(np.abs(thinned - np.median(thinned, axis=1, keepdims=True)).sum(axis=0).argmin())


class _Aligner:
    def __init__(self, reference: np.ndarray, affine: np.ndarray, rng: np.random.Generator):
        brain = extract_brain(reference, affine)
        mask = brain.mask & brain.acquired
        smooth = blur(reference, affine, SIGMA_MM)
        voxels = _informative_points(smooth, ndimage.binary_dilation(mask), rng)
        self.affine = affine
        self.to_voxels = np.linalg.inv(affine)
        self.centre = centroid(mask, affine)
        self.points = transform_points(affine, voxels)
        self.values = sample(smooth, voxels)
        self.weights = _face_taper(voxels, reference.shape)
        slopes = [
            sample(smooth, voxels + half) - sample(smooth, voxels - half)
            for half in np.eye(3)[:, :, None] / 2
        ]
        gradient = self.to_voxels[:3, :3].T @ slopes
        turning = np.cross(self.points - self.centre[:, None], gradient, axis=0)
        # The last row absorbs a change of overall brightness.
        self.jacobian = np.vstack([gradient, turning, self.values])

    def align(self, volume: np.ndarray, neighbour: np.ndarray) -> np.ndarray:
        smooth = blur(volume, self.affine, SIGMA_MM)
        # A spoilt volume must not lead all later ones astray.
        matrix = min((neighbour, np.eye(4)), key=lambda start: self._misfit(smooth, start))
        for _ in range(MAX_STEPS):
            step = self._step(smooth, matrix)
            matrix = matrix @ np.linalg.inv(rigid_matrix(step, self.centre))
            if max(np.abs(step[:3]).max(), HEAD_RADIUS_MM * np.abs(step[3:]).max()) < TOLERANCE_MM:
                break
        return matrix

    def _compare(self, smooth: np.ndarray, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each point's residual and weight. The weights are zero if the head is out of sight."""
        voxels = transform_points(self.to_voxels @ matrix, self.points)
        values = sample(smooth, voxels)
        weights = self.weights * _face_taper(voxels, smooth.shape)
        brightness = weights @ values
        if brightness <= 0:
            return values, np.zeros_like(weights)
        return values * (weights @ self.values / brightness) - self.values, weights

    def _misfit(self, smooth: np.ndarray, matrix: np.ndarray) -> float:
        residual, weights = self._compare(smooth, matrix)
        return float(np.average(np.abs(residual), weights=weights)) if weights.any() else np.inf

    def _step(self, smooth: np.ndarray, matrix: np.ndarray) -> np.ndarray:
        residual, weights = self._compare(smooth, matrix)
        if not weights.any():
            return np.zeros(6)
        weighted = self.jacobian * (weights * cauchy_weights(residual, weights, width=5.0))
        return np.linalg.lstsq(weighted @ self.jacobian.T, weighted @ residual)[0][:6]


def _informative_points(
    smooth: np.ndarray, mask: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Points drawn mostly from edges. Lying off the grid, they favour no whole-voxel shift."""
    steepness = np.linalg.norm(np.gradient(smooth), axis=0)[mask].astype(np.float64)
    chosen = rng.choice(steepness.size, N_POINTS, p=steepness / steepness.sum())
    return np.argwhere(mask)[np.sort(chosen)].T + rng.uniform(-0.5, 0.5, (3, N_POINTS))


def _face_taper(voxels: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Fade out points near a face of the image, where smoothing had to invent values."""
    return np.clip(depth_in_view(voxels, shape) - 1.5, 0, 1)
