"""What the template would look like in this run's contrast: the target of registration.

The image is modelled as a weighted sum of tissue maps. The weights are refitted at every step,
so no contrast is assumed.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import ndimage

from demand_bids.preparation.raw.geometry import blur, sample
from demand_bids.preparation.raw.masking import Brain
from demand_bids.preparation.raw.robust import cauchy_weights
from demand_bids.preparation.raw.template import load_template
from demand_bids.spaces.raw_grid import VOXEL_MM, grid_affine, grid_points

MARGIN_VOXELS = 4
# Fluid this near the surface shares its voxels with skull, so it gets an intensity of its own.
SURFACE_VOXELS = 3
# Gradient-echo images lose signal above the sinuses and the ear canals. A fit that trusted those
# places would stretch the neighbouring cortex into the holes. Centre and radius, in mm.
DROPOUTS = (((0, 28, -24), 28), ((-50, -22, -32), 22), ((50, -22, -32), 22))
BRIGHTEST = 1.6


@dataclass(frozen=True)
class PyramidLevel:
    """The template at one resolution, at the n lattice points in or near the brain."""

    stride: int
    sigma_mm: float
    selected: np.ndarray  # bool, on the lattice
    points: np.ndarray  # 3 × n, mm
    tissues: np.ndarray  # tissue × n
    gradients: np.ndarray  # tissue × 3 × n, per mm
    trust: np.ndarray  # n


@dataclass(frozen=True)
class Mismatch:
    """Image minus model at each point, with what a Gauss-Newton step needs."""

    residual: np.ndarray  # n
    gradient: np.ndarray  # 3 × n
    weights: np.ndarray  # n, scaled so that the weighted squared residuals sum to one
    unexplained: float  # share of the image's variance


@cache
def template_level(stride: int, sigma_mm: float) -> PyramidLevel:
    """Every `stride`-th voxel of the template, after Gaussian smoothing."""
    template = load_template()
    lattice = np.s_[..., ::stride, ::stride, ::stride]
    selected = ndimage.binary_dilation(template.brain, iterations=MARGIN_VOXELS)[lattice]
    deep = ndimage.binary_erosion(template.brain, iterations=SURFACE_VOXELS)
    maps = (template.grey, template.white, template.fluid * deep, template.fluid * ~deep)
    smooth = np.array([blur(tissue, grid_affine(), sigma_mm) for tissue in maps], dtype=np.float64)
    gradients = np.stack([np.gradient(smooth, VOXEL_MM, axis=axis) for axis in (1, 2, 3)], axis=1)
    points = grid_points()[lattice][:, selected]
    trust = np.ones(points.shape[1])
    for centre, radius in DROPOUTS:
        trust[np.linalg.norm(points.T - centre, axis=1) < radius] = 0
    return PyramidLevel(
        stride,
        sigma_mm,
        selected,
        points,
        smooth[lattice][..., selected],
        gradients[lattice][..., selected],
        trust,
    )


class Comparison:
    """One brain against one level of the template."""

    def __init__(self, brain: Brain, level: PyramidLevel):
        self.level = level
        # Eyes and scalp have no counterpart in the template.
        stripped = np.clip(brain.image, 0, BRIGHTEST) * ndimage.binary_dilation(brain.mask)
        self._image = blur(stripped, brain.affine, level.sigma_mm)
        self._brain = brain

    def mismatch(self, scanner_points: np.ndarray) -> Mismatch | None:
        """Compare, given where the level's points lie in the scanner. None if few are in view."""
        support = self.level.trust * self._brain.visibility(scanner_points)
        if support.mean() < 0.05:
            return None
        values = sample(self._image, self._brain.voxels(scanner_points))
        variance = np.cov(values, aweights=support, ddof=0)
        if variance == 0:
            return None
        tissues = self.level.tissues
        weighted = tissues * support
        contrast = np.linalg.lstsq(weighted @ tissues.T, weighted @ values)[0]
        residual = values - contrast @ tissues
        weights = support * cauchy_weights(residual, support, width=3.0)
        return Mismatch(
            residual,
            np.tensordot(contrast, self.level.gradients, 1),
            weights / (weights @ residual**2),
            float(np.average(residual**2, weights=support) / variance),
        )
