"""A run that is masked and smoothed, and can be cleaned whole or in part."""

from dataclasses import dataclass

import numpy as np

from demand_bids.errors import RunExcluded
from demand_bids.preparation.account import Account
from demand_bids.preparation.censoring import MIN_DEGREES_OF_FREEDOM
from demand_bids.preparation.cleaning import clean, nuisance_basis
from demand_bids.spaces.geometry import Geometry


@dataclass(frozen=True)
class Cleaning:
    """What cleaning does to time: ``kept`` flags the rows of volume × k ``regressors``."""

    kept: np.ndarray
    regressors: np.ndarray
    repetition_time: float
    high_pass: float

    def basis(self, span: slice) -> np.ndarray:
        """What is removed from a span of volumes; nothing outside the span has a say."""
        kept = self.kept[span]
        basis = nuisance_basis(kept, self.regressors[span], self.repetition_time, self.high_pass)
        left = len(basis) - basis.shape[1]
        if left < MIN_DEGREES_OF_FREEDOM:
            raise RunExcluded(
                f"Too few volumes: {len(basis)} leave {left} degrees of freedom after removing "
                f"confounds and drifts, and {MIN_DEGREES_OF_FREEDOM} are needed."
            )
        return basis


@dataclass(frozen=True)
class Prepared:
    """``values`` is volume × point, centred and smoothed, with a row for every input volume.

    ``units`` turns each point's values back into those of the input.
    """

    values: np.ndarray
    geometry: Geometry
    cleaning: Cleaning
    account: Account
    units: np.ndarray

    @property
    def steady(self) -> slice:
        """The span of the whole run."""
        return slice(self.account.facts["NonSteady"], None)

    def cleaned(self, span: slice) -> np.ndarray:
        """Kept volume × point z-scores."""
        return clean(self.values[span], self.cleaning.kept[span], self.cleaning.basis(span))

    def deviations(self, span: slice, cleaned: np.ndarray) -> np.ndarray:
        """What ``cleaned(span)`` divided each point by, in the input's units."""
        products = np.zeros(self.geometry.n_points)
        for z_scores, row in zip(cleaned, np.flatnonzero(self.cleaning.kept[span]), strict=True):
            products += z_scores * self.values[span][row]
        return np.maximum(products, 0) / len(cleaned) * self.units


@dataclass(frozen=True)
class Excluded:
    """A run that is sound as a file but unfit for analysis. ``reason`` is a sentence."""

    reason: str
    account: Account
