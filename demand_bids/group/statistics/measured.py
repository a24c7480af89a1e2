"""A cohort's measured runs on one scale, and their averages for each person or session."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from demand_bids.group.statistics.measures import correlations

Members = Sequence[int]


@dataclass(frozen=True)
class MeasuredRun:
    """``read_map`` gives one network's points, counting through the layers; it may read a file."""

    covariances: Sequence[np.ndarray]
    read_map: Callable[[int], np.ndarray]
    noise: float
    degrees_of_freedom: int

    @cached_property
    def amplitudes(self) -> np.ndarray:
        return np.sqrt(np.concatenate([np.diag(each) for each in self.covariances]))

    @cached_property
    def connectivity(self) -> np.ndarray:
        full, partial = zip(*map(correlations, self.covariances), strict=True)
        return np.hstack([*full, *partial])


@dataclass(frozen=True)
class Measured:
    """``members`` are positions in ``runs``, which are averaged by their degrees of freedom."""

    runs: Sequence[MeasuredRun]

    @property
    def ranks(self) -> list[int]:
        return [len(covariance) for covariance in self.runs[0].covariances]

    @property
    def networks(self) -> list[tuple[int, int]]:
        """Layer and component, from 1, in the order of the amplitudes and maps."""
        return [(layer, k + 1) for layer, rank in enumerate(self.ranks, 1) for k in range(rank)]

    @property
    def pairs(self) -> list[tuple[str, int, int, int]]:
        """Kind of correlation, layer, component and partner, in the order of ``connectivity``."""
        return [
            (kind, layer, int(first) + 1, int(second) + 1)
            for kind in ("full", "partial")
            for layer, rank in enumerate(self.ranks, 1)
            for first, second in zip(*np.triu_indices(rank, 1), strict=True)
        ]

    @cached_property
    def _logs(self) -> np.ma.MaskedArray:
        return np.ma.masked_invalid(np.log([run.amplitudes for run in self.runs]))

    @cached_property
    def _typical(self) -> np.ndarray:
        """The logarithm of each network's amplitude in the usual run, whose gain is 1."""
        level = self._logs[:, : self.ranks[0]].mean(axis=1, keepdims=True)
        return (np.ma.median(self._logs - level, axis=0) + np.ma.median(level)).filled(np.nan)

    @cached_property
    def gains(self) -> np.ndarray:
        """Each run's scale: its median network's amplitude in layer 1, against the usual one.

        A scanner's gain is arbitrary, denoised series have no mean to divide by, and the total
        variance holds the noise. The networks are a yardstick that every input has.
        """
        ratios = (self._logs - self._typical)[:, : self.ranks[0]]
        return np.exp(np.ma.median(ratios, axis=1).filled(0))

    def amplitudes(self, members: Members) -> np.ndarray:
        """Each course's standard deviation, where 1 is usual for that network in the cohort."""
        scaled = [self.runs[run].amplitudes / self.gains[run] for run in members]
        return self._average(scaled, members) / np.exp(self._typical)

    def connectivity(self, members: Members) -> np.ndarray:
        """Correlations within each layer. Runs are averaged last, so their number adds no bias."""
        return self._average([self.runs[run].connectivity for run in members], members)

    def map(self, network: int, members: Members) -> np.ndarray:
        scaled = [self.runs[run].read_map(network) / np.float32(self.gains[run]) for run in members]
        return self._average(scaled, members)

    def noise(self, members: Members) -> float:
        """The noise's standard deviation, in the units of the maps."""
        scaled = [np.array([self.runs[run].noise / self.gains[run]]) for run in members]
        return float(self._average(scaled, members)[0])

    def _average(self, rows: Sequence[np.ndarray], members: Members) -> np.ndarray:
        if len(rows) == 1:
            return rows[0]
        values = np.array(rows)
        freedom = np.array([[self.runs[run].degrees_of_freedom] for run in members], values.dtype)
        weights = freedom * np.isfinite(values)
        with np.errstate(invalid="ignore"):
            return np.nansum(values * weights, axis=0) / weights.sum(axis=0)
