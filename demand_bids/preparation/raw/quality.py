"""Measure a registration, and refuse one that failed.

Overlap alone proves little: a bent ellipsoid covers the template with a Dice of 0.95.
"""

from typing import Any

import numpy as np
from scipy import linalg, ndimage
from scipy.spatial.transform import Rotation

from demand_bids.errors import RunExcluded
from demand_bids.preparation.raw.affine import outline_misfits
from demand_bids.preparation.raw.geometry import blur
from demand_bids.preparation.raw.masking import Brain
from demand_bids.preparation.raw.template import load_template
from demand_bids.preparation.raw.warp import Registration
from demand_bids.spaces.raw_grid import grid_affine

DETAIL_MM = (2.0, 8.0)
MIN_INTERIOR_VOXELS = 1000
SCALE_RANGE = (0.6, 1.35)
MAX_ELONGATION = 1.35
MAX_TILT_DEGREES = 65.0
MIN_COVERAGE = 0.6
MIN_DICE_IN_VIEW = 0.85
MIN_TISSUE_CORRELATION = 0.2
MAX_OUTLINE_MISFIT = 0.13
# A brain fits the template far better one way up than any other; a phantom does not.
DECISIVE_RATIO = 1.7
REMEDY = "check the image and its header, or preprocess it with fMRIPrep"


def dice(first: np.ndarray, second: np.ndarray) -> float:
    """The overlap of two masks: zero for none, one when they are the same."""
    return float(2 * (first & second).sum() / max(first.sum() + second.sum(), 1))


def assess(brain: Brain, registration: Registration) -> dict[str, Any]:
    """The measures of a sound registration. Raises `RunExcluded` for any other."""
    template = load_template()
    points = registration.scanner_points()
    seen = brain.visibility(points) > 0
    mask = brain.contains(points)
    warp = np.linalg.norm(registration.displacement(), axis=0)
    measures = {
        "dice_in_view": dice(mask, template.brain & seen),
        "coverage": float(seen[template.brain].mean()),
        "tissue_correlation": _tissue_correlation(brain.intensity(points), mask),
        "scale": np.linalg.norm(registration.matrix[:3, :3], axis=0).tolist(),
        "max_warp_mm": float(warp[template.brain].max()),
    }
    fault = (
        _implausible_size(registration.matrix)
        or _poor_overlap(measures["coverage"], measures["dice_in_view"])
        or _unlike_a_brain(brain, registration.matrix, measures["tissue_correlation"])
        or _implausible_tilt(registration.matrix)
    )
    if fault:
        raise RunExcluded(f"registration to the template failed: {fault}; {REMEDY}")
    return measures


def check_usable(usable: np.ndarray, registered: np.ndarray) -> None:
    """Refuse a run whose registered mask lost too much to motion or missing values."""
    share = usable.sum() / registered.sum()
    if share < MIN_COVERAGE:
        raise RunExcluded(
            f"only {share:.0%} of its brain is usable: the rest moves out of view or holds NaN "
            "or infinity; check the image"
        )


def _implausible_size(matrix: np.ndarray) -> str | None:
    stretches = linalg.svdvals(matrix[:3, :3])
    largest, smallest = stretches[0], stretches[-1]
    if (
        np.linalg.det(matrix) > 0
        and SCALE_RANGE[0] <= smallest <= largest <= SCALE_RANGE[1]
        and largest <= MAX_ELONGATION * smallest
    ):
        return None
    return (
        "what was found lacks the size or proportions of a human brain "
        f"({' × '.join(f'{stretch:.2f}' for stretch in stretches)} times the template)"
    )


def _poor_overlap(coverage: float, dice_in_view: float) -> str | None:
    if coverage < MIN_COVERAGE:
        return (
            f"the field of view holds only {coverage:.0%} of the brain, "
            f"and {MIN_COVERAGE:.0%} is needed"
        )
    if dice_in_view < MIN_DICE_IN_VIEW:
        return (
            f"the mask overlaps the template's brain with a Dice of {dice_in_view:.2f}, "
            f"and {MIN_DICE_IN_VIEW} is needed"
        )
    return None


def _unlike_a_brain(brain: Brain, matrix: np.ndarray, tissue_correlation: float) -> str | None:
    """A brain is known by its tissues or, where it has no contrast, by its outline."""
    upright, turned = outline_misfits(brain, matrix)
    if upright > DECISIVE_RATIO * turned:
        return "the brain fits better turned over, so the header's orientation seems wrong"
    tissues_match = tissue_correlation >= MIN_TISSUE_CORRELATION and upright < turned
    outline_matches = upright <= MAX_OUTLINE_MISFIT and DECISIVE_RATIO * upright < turned
    if tissues_match or outline_matches:
        return None
    return (
        "neither the tissues nor the outline match the template "
        f"(tissue correlation {tissue_correlation:.2f})"
    )


def _implausible_tilt(matrix: np.ndarray) -> str | None:
    """Even if the fit is good: a header with swapped axes may also have swapped left and right."""
    tilt = np.degrees(Rotation.from_matrix(linalg.polar(matrix[:3, :3])[0]).magnitude())
    if tilt <= MAX_TILT_DEGREES:
        return None
    return f"the head is turned by {tilt:.0f}°, so the header's orientation seems wrong"


def _tissue_correlation(image: np.ndarray, mask: np.ndarray) -> float:
    """How well the template's tissues predict the detail inside the brain, in any contrast.

    The outline plays no part: this is the multiple correlation of band-passed maps, away from
    the surface.
    """
    template = load_template()
    interior = ndimage.binary_erosion(mask & template.brain, iterations=2)
    if interior.sum() < MIN_INTERIOR_VOXELS:
        return 0.0
    weights = [blur(interior.astype(float), grid_affine(), sigma)[interior] for sigma in DETAIL_MM]

    def detail(values: np.ndarray) -> np.ndarray:
        fine, broad = (
            blur(values * interior, grid_affine(), sigma)[interior] / weight
            for sigma, weight in zip(DETAIL_MM, weights, strict=True)
        )
        return (fine - broad).astype(np.float64)

    observed = detail(image)
    tissues = np.column_stack([detail(template.white), detail(template.fluid)])
    predicted = tissues @ np.linalg.lstsq(tissues, observed)[0]
    return float(np.linalg.norm(predicted) / (np.linalg.norm(observed) + 1e-12))
