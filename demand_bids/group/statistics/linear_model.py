"""Weighted least squares for many columns at once, with a row for each person."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import stats

# A column is tested if those who have a value in it hold this much of the comparison's leverage.
MIN_COVERAGE = 0.75
# No person's weight is more than this many times the median person's.
_HEAVIEST = 2.0


@dataclass(frozen=True)
class Fit:
    """Column by column; NaN where a column cannot be tested.

    Attributes:
        coefficients: tested regressor × column.
        residuals: person × column, under the model without the tested regressors; weighted, of
            unit length, and 0 where a value is missing.
        explained: the share of those residuals that the tested regressors explain.
    """

    coefficients: np.ndarray
    residuals: np.ndarray
    explained: np.ndarray


@dataclass(frozen=True)
class Estimate:
    """One contrast in one column, with its 95% interval, which is not corrected for selection."""

    effect: float
    low: float
    high: float
    standardised: float


@dataclass(frozen=True, eq=False)
class LinearModel:
    """Person × regressor matrices, together of full rank. ``weights`` multiply the rows."""

    tested: np.ndarray
    nuisance: np.ndarray
    weights: np.ndarray | None = None

    @property
    def degrees_of_freedom(self) -> tuple[int, int]:
        n_people, n_tested = self.tested.shape
        return n_tested, n_people - n_tested - self.nuisance.shape[1]

    @cached_property
    def _scale(self) -> np.ndarray:
        return np.ones((len(self.tested), 1)) if self.weights is None else self.weights[:, None]

    @cached_property
    def _factors(self) -> tuple[np.ndarray, np.ndarray]:
        return np.linalg.qr(np.hstack([self.nuisance, self.tested]) * self._scale)

    @property
    def nuisance_basis(self) -> np.ndarray:
        return self._factors[0][:, : self.nuisance.shape[1]]

    @property
    def tested_basis(self) -> np.ndarray:
        """Orthonormal, and orthogonal to the nuisance."""
        return self._factors[0][:, self.nuisance.shape[1] :]

    def fit(self, values: np.ndarray) -> Fit:
        """``values`` is person × column, with NaN where a person has none."""
        seen = np.isfinite(values)
        weighted = np.where(seen, values, 0) * self._scale
        residuals = weighted - self.nuisance_basis @ _solve(self.nuisance_basis, weighted, seen)
        residuals *= seen
        basis, triangle = self._factors
        first = self.nuisance.shape[1]
        coefficients = (
            np.linalg.inv(triangle[first:, first:]) @ (_solve(basis, residuals, seen)[first:])
        )
        lengths = np.linalg.norm(residuals, axis=0)
        lacking = (np.square(self.tested_basis).T @ ~seen).max(axis=0)
        # Below this, the residuals are the rounding error of a column that does not vary.
        varies = lengths > 1e-6 * np.linalg.norm(weighted, axis=0)
        testable = varies & (lacking <= 1 - MIN_COVERAGE + 1e-9)
        residuals *= np.divide(1, lengths, out=np.zeros_like(lengths), where=testable)
        explained = np.square(self.tested_basis.T @ residuals).sum(axis=0)
        blank = np.where(testable, 1, np.nan)
        return Fit(coefficients * blank, residuals, explained * blank)

    def statistic(self, fit: Fit) -> np.ndarray:
        """Student's t for one tested regressor, and F for several."""
        n_tested, n_left = self.degrees_of_freedom
        ratio = fit.explained / np.maximum(1 - fit.explained, 1e-12) * n_left / n_tested
        return np.sqrt(ratio) * np.sign(fit.coefficients[0]) if n_tested == 1 else ratio

    def estimate(self, values: np.ndarray, contrast: np.ndarray) -> Estimate:
        """A ``contrast`` of the tested coefficients in one column, allowing unequal variances.

        The standard error is HC2, which is Welch's for two plain groups. ``standardised`` is the
        effect over the residual standard deviation: Cohen's d for two groups.
        """
        seen = np.isfinite(values)
        scale, design = self._scale[seen, 0], np.hstack([self.tested, self.nuisance])[seen]
        inverse = np.linalg.pinv(design * scale[:, None]) * scale
        influence = contrast @ inverse[: len(contrast)]
        residuals = values[seen] - design @ (inverse @ values[seen])
        free = np.maximum(1 - np.einsum("ip,pi->i", design, inverse), 1e-9)
        effect = float(influence @ values[seen])
        error = np.sqrt(np.sum(np.square(influence * residuals) / free))
        # Satterthwaite's approximation: few people may carry most of the influence.
        freedom = np.sum(influence**2) ** 2 / np.sum(influence**4 / free)
        margin = float(stats.t.ppf(0.975, freedom) * error)
        spread = max(float(np.sqrt(np.sum(residuals**2) / free.sum())), 1e-30)
        return Estimate(effect, effect - margin, effect + margin, effect / spread)

    def adjusted(self, values: np.ndarray) -> np.ndarray:
        """One column as if everyone's covariates were 0, which is their mean where centred."""
        seen = np.isfinite(values)
        design = np.hstack([self.nuisance, self.tested]) * self._scale
        fitted = np.linalg.lstsq(design[seen], (values * self._scale[:, 0])[seen])[0]
        varying = self.nuisance * (np.ptp(self.nuisance, axis=0) > 0)
        return values - varying @ fitted[: varying.shape[1]]


def _solve(basis: np.ndarray, values: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Least-squares coefficients on an orthonormal basis, each column from its seen rows."""
    coefficients = basis.T @ values
    gaps, size = ~seen.all(axis=0), basis.shape[1]
    if size and gaps.any():
        outer = np.einsum("ip,iq->ipq", basis, basis).reshape(len(basis), -1)
        grams = (seen[:, gaps].T @ outer).reshape(-1, size, size) + 1e-10 * np.eye(size)
        coefficients[:, gaps] = np.linalg.solve(grams, coefficients[:, gaps].T[..., None])[..., 0].T
    return coefficients


def departures(values: np.ndarray, *, paired: bool) -> np.ndarray:
    """2 × person: squared distances from what the null expects, and how many values they sum.

    That is everyone's mean, or 0 for ``paired`` differences. Their mean is the effect under test,
    and weights that knew it would favour the people who agree with it.
    """
    seen = np.isfinite(values)
    filled = np.where(seen, values, 0)
    if not paired:
        filled -= filled.sum(axis=0) / np.maximum(seen.sum(axis=0), 1).astype(filled.dtype)
        filled *= seen
    return np.array([np.einsum("iv,iv->i", filled, filled), seen.sum(axis=1)], dtype=np.float64)


def precision_weights(summed_departures: np.ndarray) -> np.ndarray:
    """One over each person's root mean square departure, which does not know their group."""
    squares, counts = summed_departures
    spread = np.sqrt(squares / np.maximum(counts, 1))
    typical = np.median(spread) or 1.0
    return typical / np.maximum(spread, typical / _HEAVIEST)
