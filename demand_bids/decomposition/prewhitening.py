"""Giving every frequency and every volume of a real run the same say.

A real run's power lies in a few slow cycles and restless volumes, which differ from run to run. The
same networks show in the rest, so evening the power out gives the maps more independent samples.
Where noise and not chance limits the maps, as in simulated runs, this loses faint networks.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import ndimage

from demand_bids.decomposition.objective import column_lengths, unit_columns
from demand_bids.decomposition.runs import Runs

# The standard deviation, in cosines, of the kernel that smooths the power spectrum.
SMOOTHING = 3
# What has less than this share of the typical power, such as a filter's stop band, stays faint.
POWER_FLOOR = 0.02


@dataclass(frozen=True)
class Prewhitener:
    """A gain for each cosine, and then one for each volume; both are time × 1."""

    runs: Runs
    by_frequency: np.ndarray
    by_volume: np.ndarray

    @classmethod
    def learn(cls, series: np.ndarray, runs: Runs, strength: float = 1.0) -> Self:
        """From standardised time × voxel data. A ``strength`` of 0 changes nothing."""
        cosines = runs.to_cosines(series)
        power = column_lengths(cosines.T) ** 2
        smooth = [ndimage.gaussian_filter1d(power[span], SMOOTHING) for span in runs.spans]
        by_frequency = _gains(np.concatenate(smooth), strength)
        flat = _restandardise(runs.from_cosines(cosines * by_frequency))
        return cls(runs, by_frequency, _gains(column_lengths(flat.T) ** 2, strength))

    def apply(self, series: np.ndarray) -> np.ndarray:
        """A filtered and standardised copy of time × voxel data."""
        flat = self.runs.from_cosines(self.runs.to_cosines(series) * self.by_frequency)
        flat *= self.by_volume
        return _restandardise(flat)


def flat_cosines(courses: np.ndarray, runs: Runs) -> np.ndarray:
    """A few time × rank courses, prewhitened by their own power, as cosine × rank unit columns."""
    centred = unit_columns(np.vstack([courses[run] - courses[run].mean(0) for run in runs.spans]))
    return unit_columns(runs.to_cosines(Prewhitener.learn(centred, runs).apply(centred)))


def _gains(power: np.ndarray, strength: float) -> np.ndarray:
    power = power.astype(np.float64) + 1e-20
    relative = np.maximum(power / np.average(power, weights=power), POWER_FLOOR)
    return (relative ** (-strength / 2)).astype(np.float32)[:, None]


def _restandardise(series: np.ndarray) -> np.ndarray:
    series -= series.mean(axis=0)
    series *= len(series) ** 0.5 / np.maximum(column_lengths(series), 1e-12)
    return series
