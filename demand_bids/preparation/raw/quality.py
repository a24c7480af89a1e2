"""Measure a registration, and refuse one that failed."""

import numpy as np
from scipy import ndimage

from demand_bids.errors import RunExcluded
from demand_bids.preparation.raw.geometry import blur, depth_in_view, sample, transform_points
from demand_bids.preparation.raw.masking import Brain
from demand_bids.preparation.raw.space import grid_affine
from demand_bids.preparation.raw.template import load_template
from demand_bids.preparation.raw.warp import Registration

DETAIL_MM = (2.0, 8.0)
MIN_DICE = 0.75
MIN_TISSUE_CORRELATION = 0.2


def dice(first: np.ndarray, second: np.ndarray) -> float:
    """The overlap of two masks: zero for none, one when they are the same."""
    return float(2 * (first & second).sum() / max(first.sum() + second.sum(), 1))


def tissue_correlation(brain: Brain, scanner_points: np.ndarray) -> float:
    """How well the template's tissues predict the detail inside the brain, in any contrast.

    The outline plays no part: this is the multiple correlation of band-passed maps, away from
    the surface.
    """
    template = load_template()
    voxels = transform_points(np.linalg.inv(brain.affine), scanner_points)
    inside = (sample(brain.mask, voxels) > 0.5) & (depth_in_view(voxels, brain.mask.shape) >= 0)
    interior = ndimage.binary_erosion(inside & template.brain, iterations=2)
    if interior.sum() < 1000:
        return 0.0
    weights = [blur(interior.astype(float), grid_affine(), sigma)[interior] for sigma in DETAIL_MM]

    def detail(image: np.ndarray) -> np.ndarray:
        fine, broad = (
            blur(image * interior, grid_affine(), sigma)[interior] / weight
            for sigma, weight in zip(DETAIL_MM, weights, strict=True)
        )
        return (fine - broad).astype(np.float64)

    observed = detail(sample(brain.image, voxels))
    tissues = np.column_stack([detail(template.white), detail(template.fluid)])
    predicted = tissues @ np.linalg.lstsq(tissues, observed)[0]
    return float(np.linalg.norm(predicted) / max(np.linalg.norm(observed), 1e-12))


def assess(brain: Brain, registration: Registration) -> dict[str, float]:
    correlation = tissue_correlation(brain, registration.scanner_points())
    if correlation < MIN_TISSUE_CORRELATION:
        raise RunExcluded("registration to the template failed: the tissues do not match")
    return {"tissue_correlation": correlation}
