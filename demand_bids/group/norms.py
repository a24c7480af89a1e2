"""How far a cohort's people differ at each point of each network, and where one person departs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields

import numpy as np
from scipy import special

from demand_bids.group.overlap import Covered
from demand_bids.group.plain_fit import PlainFit

# With fewer people, a mean and a variance would give their maps away.
FEWEST_PEOPLE = 3
# People differ most on a network's flanks, so points pool their evidence within bands of its level.
LEVEL_BANDS = (0.02, 0.1, 0.25, 0.5)
# The most weight, in degrees of freedom, for the belief that a point varies as its band does.
MOST_BAND_FREEDOM = 40


@dataclass(frozen=True)
class Norms:
    """A cohort's plain dual regression on one layer. All is 0 where too few people have data.

    Attributes:
        mean, variance: rank × point, across people's runs.
        error: rank × point; the part of that variance which their noise explains.
        size: for each point, how many independent runs the cohort is worth.
        freedom: for each point, the degrees of freedom of the variance.
    """

    mean: np.ndarray
    variance: np.ndarray
    error: np.ndarray
    size: np.ndarray
    freedom: np.ndarray

    def gather(self, sources: np.ndarray) -> Norms:
        """On other points, each of which takes the point that ``sources`` names; -1 is unknown."""
        rows = (np.atleast_2d(values) for values in vars(self).values())
        mean, variance, error, size, freedom = (Covered.gather(r, sources).values for r in rows)
        return Norms(mean, variance, error, size[0], freedom[0])


def pack_norms(layers: Sequence[Norms]) -> dict[str, np.ndarray]:
    """Arrays to store."""
    return {
        f"{name}_{layer}": values.astype(np.float32)
        for layer, norms in enumerate(layers, 1)
        for name, values in vars(norms).items()
    }


def unpack_norms(arrays: Mapping[str, np.ndarray], layer: int) -> Norms:
    return Norms(*(arrays[f"{entry.name}_{layer}"] for entry in fields(Norms)))


class Bands:
    """Each network's points, sorted by the level of its map."""

    def __init__(self, maps: np.ndarray, known: np.ndarray) -> None:
        level, count = np.abs(maps), len(LEVEL_BANDS) + 2
        peaks = level.max(axis=1, keepdims=True)
        bands = sum((level > edge * peaks).view(np.int8) for edge in LEVEL_BANDS)
        self._index = (bands + 1) * known + count * np.arange(len(maps))[:, None]
        self._sizes = np.bincount(self._index.ravel()).clip(1)

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Rank × point values, each replaced by its band's mean."""
        means = np.bincount(self._index.ravel(), values.ravel()) / self._sizes
        return means.astype(np.float32)[self._index]


def ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """The quotient, and 0 where ``bottom`` is not positive."""
    out = np.zeros(np.broadcast_shapes(top.shape, bottom.shape), np.float32)
    return np.divide(top, bottom, out=out, where=bottom > 0)


class RunningNorms:
    """Sums over people, in memory that does not grow. Every person weighs the same."""

    def __init__(self, maps: np.ndarray) -> None:
        self._maps = maps
        self._people = np.zeros(maps.shape[1], np.float32)
        self._sums = np.zeros((4, *maps.shape), np.float32)

    def add(self, runs: Sequence[PlainFit]) -> None:
        """One person's runs."""
        covering = np.count_nonzero([fit.points for fit in runs], axis=0)
        weight = ratio(np.ones(1), covering)
        mean = sum(fit.maps for fit in runs) * weight
        self._people += covering > 0
        self._sums[0] += mean
        self._sums[1] += np.square(mean)
        self._sums[2] += sum(np.square(fit.maps) for fit in runs) * weight
        self._sums[3] += sum(fit.error for fit in runs) * weight

    def result(self) -> Norms | None:
        people = np.where(self._people >= FEWEST_PEOPLE, self._people, 0)
        if not people.any():
            return None
        mean, of_people, of_runs, error = ratio(self._sums, people)
        between = ratio((of_people - np.square(mean)) * people, people - 1).clip(0)
        variance = (of_runs - np.square(mean)).clip(0) + ratio(between, people)
        # A person's further runs steady the mean, though less than further people would.
        size = people * np.float32(variance.sum() / (between.sum() or 1)).clip(1)
        bands = Bands(self._maps, people > 0)
        typical = error * ratio(bands.mean(variance), bands.mean(error))
        own = (size - 1).clip(0)
        freedom = own + _band_freedom(ratio(variance, typical), own)
        return Norms(mean, typical + (variance - typical) * own / freedom, error, size, freedom)


def _band_freedom(relative: np.ndarray, freedom: np.ndarray) -> float:
    """The less that variances scatter beyond chance, the more their band is worth (Smyth 2004)."""
    fullest = relative[:, freedom == freedom.max()]
    scatter = np.var(np.log(fullest[fullest > 0])) if fullest.any() else 0
    excess = float(scatter - special.polygamma(1, freedom.max() / 2))
    return 1 + 2 / max(excess, 2 / MOST_BAND_FREEDOM)


def departures(norms: Norms, fit: PlainFit) -> np.ndarray:
    """Rank × point z-scores of a person who is not in the cohort; 0 where either is unknown.

    The cohort's noise is exchanged for the person's. The scores are Student's, since the cohort's
    mean and variance are estimates, and are then turned into z.
    """
    noise_share = np.minimum(ratio(norms.error, norms.variance), 1)
    exchanged = 1 + noise_share * (ratio(fit.error, norms.error) - 1)
    variance = norms.variance * (exchanged + ratio(np.ones(1), norms.size)) * (fit.error > 0)
    t = ratio(fit.maps - norms.mean, np.sqrt(variance))
    tail = special.stdtr(norms.freedom.clip(1), -np.abs(t, dtype=np.float64))
    return (-np.sign(t) * special.ndtri(tail.clip(1e-300))).astype(np.float32)
