"""Within, between, difference and identification from everyone's similarities, with intervals."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.spatial import KDTree

N_RESAMPLES = 2000
INTERVALS = (
    "jackknife t intervals over people, and exact binomial (Clopper-Pearson) ones for "
    "identification"
)
# More would narrow the interval of the difference, and be less alike in quality.
N_STRANGERS = 2
_UPPER = 0.975


class Scores(NamedTuple):
    """The test person × retest person matrix, each person's figures, and the cohort's."""

    matrix: np.ndarray
    people: dict[str, np.ndarray]
    cohort: dict[str, float]


@dataclass(frozen=True)
class Roster:
    """Whose retests a test × retest matrix holds, and who is like whom in data quality.

    Attributes:
        counts: each person's number of retests, which are consecutive columns.
        strangers: person × ``N_STRANGERS``, the other people of the most similar quality.
    """

    counts: np.ndarray
    strangers: np.ndarray

    @classmethod
    def of(cls, counts: np.ndarray, quality: np.ndarray) -> Roster:
        """``quality`` is person × measure, in units that are comparable."""
        n, wanted = len(quality), min(N_STRANGERS, len(quality) - 1)
        nearest = KDTree(quality).query(quality, k=list(range(1, wanted + 2)))[1]
        themselves_last = np.argsort(nearest == np.arange(n)[:, None], axis=1, kind="stable")
        return cls(counts, np.take_along_axis(nearest, themselves_last, axis=1)[:, :wanted])

    def score(self, similarity: np.ndarray, null: np.ndarray, *, evened: bool = False) -> Scores:
        """``null`` has a value for each retest. With ``evened``, see ``even_out``."""
        n, matrix = len(self.counts), self._by_person(similarity)
        within, between = _within_and_between(matrix)
        gaps = self._gaps(matrix)
        people = {
            "within": within,
            "between": between,
            "difference": gaps.mean(axis=1) if n > 1 else between,
            "identification": self._identification(similarity, evened),
            "null": self._by_person(null),
        }
        cohort = {"n": n, "identification_chance": 1 / n if n > 1 else np.nan}
        errors = {
            "within": _error_of_mean(within),
            # Each pair is in the means of two people.
            "between": _error_of_mean(between) * 2 * (n - 1) / (n - 2) if n > 2 else np.nan,
            "difference": self._error_of_gaps(gaps),
            "null": _error_of_mean(people["null"]),
        }
        for name, error in errors.items():
            cohort |= with_t_interval(name, float(people[name].mean()), error, n - 1)
        return Scores(matrix, people, cohort | _identification_rate(people["identification"]))

    @property
    def _starts(self) -> np.ndarray:
        return np.cumsum(self.counts) - self.counts

    def _by_person(self, values: np.ndarray) -> np.ndarray:
        """Means over each person's retests, along the last axis."""
        if self.counts.max() == 1:
            return values
        return (np.add.reduceat(values, self._starts, axis=-1) / self.counts).astype(values.dtype)

    def _gaps(self, matrix: np.ndarray) -> np.ndarray:
        """Person × stranger: how much more the two resemble themselves than each other.

        Clean scans resemble clean ones and noisy scans noisy ones, whoever they belong to, so
        against all other people a lasting difference in quality would pass for a trait.
        """
        own, people = np.diag(matrix).astype(np.float64), np.arange(len(matrix))[:, None]
        crossed = matrix[people, self.strangers] + matrix[self.strangers, people]
        return (own[people] + own[self.strangers] - crossed) / 2

    def _error_of_gaps(self, gaps: np.ndarray) -> float:
        """By the jackknife, which leaves out every gap that a person has a part in."""
        n, strangers = len(gaps), self.strangers.ravel()
        if n < 3:
            return np.nan
        sums = gaps.sum() - gaps.sum(axis=1) - np.bincount(strangers, gaps.ravel(), n)
        counts = gaps.size - gaps.shape[1] - np.bincount(strangers, minlength=n)
        return float(np.sqrt((n - 1) * np.var(sums / counts)))

    def _identification(self, similarity: np.ndarray, evened: bool) -> np.ndarray:
        """Retest by retest, so that nobody is easier to find for having more of them."""
        hits = np.zeros(len(self.counts))
        for turn in range(self.counts.max()):
            columns = self._starts + np.minimum(turn, self.counts - 1)
            square = similarity if self.counts.max() == 1 else similarity[:, columns]
            hits += _identified(even_out(square) if evened else square) * (turn < self.counts)
        return hits / self.counts


def person_scores(similarity: np.ndarray) -> dict[str, np.ndarray]:
    """Each person's within, between and identification, from a person × person matrix."""
    within, between = _within_and_between(similarity)
    return {"within": within, "between": between, "identification": _identified(similarity)}


def even_out(similarity: np.ndarray) -> np.ndarray:
    """Less what each pair owes to how well its two scans resemble everybody.

    Among maps that keep all their noise, the cleanest scan is otherwise everybody's nearest.
    """
    rows, columns = similarity.mean(axis=1), similarity.mean(axis=0)
    if rows.mean() <= 0:
        return similarity
    expected = np.outer(rows / rows.mean(), columns)
    return np.subtract(similarity, expected, out=expected)


def _within_and_between(similarity: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    n, within = len(similarity), np.diag(similarity).astype(np.float64)
    others = sum(similarity.sum(axis=axis, dtype=np.float64) for axis in (0, 1)) / 2 - within
    return within, others / (n - 1) if n > 1 else within * np.nan


def _identified(similarity: np.ndarray) -> np.ndarray:
    """Both ways. A tie earns the share that a guess among the tied would."""
    if len(similarity) < 2:
        return np.full(len(similarity), np.nan)
    hits = np.zeros(len(similarity))
    for axis in (0, 1):
        best = similarity >= similarity.max(axis=axis, keepdims=True) - 1e-6
        hits += np.diag(best) / np.count_nonzero(best, axis=axis) / 2
    return hits


def _error_of_mean(values: np.ndarray) -> float:
    return float(values.std(ddof=1) / np.sqrt(len(values))) if len(values) > 1 else np.nan


def _with_interval(name: str, value: float, low: float, high: float) -> dict[str, float]:
    return {name: value, f"{name}_ci_low": float(low), f"{name}_ci_high": float(high)}


def with_t_interval(name: str, value: float, error: float, freedom: float) -> dict[str, float]:
    """A correlation, or a mean of them, with the 95% interval that its standard error gives."""
    reach = error * stats.t.ppf(_UPPER, freedom)
    return _with_interval(name, value, *np.clip([value - reach, value + reach], -1, 1))


def _identification_rate(hits: np.ndarray) -> dict[str, float]:
    """Each person is one trial. A bootstrap would give no width where everyone is found."""
    n, found = len(hits), float(hits.sum())
    low = stats.beta.ppf(1 - _UPPER, found, n - found + 1) if found else 0
    high = stats.beta.ppf(_UPPER, found + 1, n - found) if found != n else 1
    return _with_interval("identification", found / n, low, high)


def paired_difference(first: np.ndarray, second: np.ndarray, seed: int) -> dict[str, float]:
    """The mean of first − second over people, with its 95% bootstrap interval."""
    change, n = first - second, len(first)
    counts = np.random.default_rng(seed).multinomial(n, np.full(n, 1 / n), N_RESAMPLES)
    ends = np.quantile(counts @ change / n, [1 - _UPPER, _UPPER]) if n > 1 else [np.nan] * 2
    return _with_interval("difference", float(change.mean()), *ends)


def relation_to_motion(within: np.ndarray, motion: np.ndarray) -> dict[str, float]:
    """Spearman's correlation over people, where at least five have a known motion."""
    known = np.isfinite(motion)
    if known.sum() < 5 or not (np.ptp(within[known]) and np.ptp(motion[known])):
        return {}
    result = stats.spearmanr(within[known], motion[known])
    return {"motion_rho": float(result.statistic), "motion_p": float(result.pvalue)}
