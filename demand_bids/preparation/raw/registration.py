"""From one image to a checked registration."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from demand_bids.errors import RunExcluded
from demand_bids.preparation.raw.affine import register_affine
from demand_bids.preparation.raw.masking import Brain, extract_brain
from demand_bids.preparation.raw.quality import assess
from demand_bids.preparation.raw.warp import Registration, register_warp

# Mask thresholds that part with a bright scalp, and that keep very dark white matter.
STRICT_LEVEL = 0.75
LOOSE_LEVEL = 0.15
# The strict mask of a clean brain is only a little smaller than the usual one.
CLEAN_SHARE = 0.88
CLEAR_GAIN = 0.05


@dataclass(frozen=True)
class Attempt:
    """A registration that passed its checks."""

    brain: Brain
    registration: Registration
    measures: dict[str, Any]


def register(image: np.ndarray, affine: np.ndarray) -> Attempt:
    """Register with the usual mask, or with another if that one fails or holds the scalp.

    If every mask fails, raises `RunExcluded` with the reason of the usual one.
    """
    try:
        usual = _fit(extract_brain(image, affine))
    except RunExcluded:
        for level in (STRICT_LEVEL, LOOSE_LEVEL):
            with suppress(RunExcluded):
                return _fit(extract_brain(image, affine, level))
        raise
    with suppress(RunExcluded):
        brain = extract_brain(image, affine, STRICT_LEVEL)
        if brain.mask.sum() < CLEAN_SHARE * usual.brain.mask.sum():
            strict = _fit(brain)
            gain = strict.measures["tissue_correlation"] - usual.measures["tissue_correlation"]
            if gain > CLEAR_GAIN:
                return strict
    return usual


def _fit(brain: Brain) -> Attempt:
    registration = register_warp(brain, register_affine(brain))
    return Attempt(brain, registration, assess(brain, registration))
