"""The intraclass correlation ICC(3,1) of Shrout and Fleiss (1979), one person at a time."""

import numpy as np

FORM = "ICC(3,1): two-way mixed effects, consistency, single measurement"


class RunningICC:
    """Sums from which the ICC of each cell of an array follows. People may miss some cells."""

    def __init__(self, n_occasions: int, shape: tuple[int, ...]) -> None:
        self._people = np.zeros(shape[-1:])
        self._occasion_sums = np.zeros((n_occasions, *shape))
        self._squares = np.zeros(shape)
        self._squared_totals = np.zeros(shape)

    def add(self, measurements: np.ndarray, present: np.ndarray) -> None:
        """One person's occasion × shape values; ``present`` flags cells along the last axis."""
        values = np.where(present, measurements, 0).astype(np.float64)
        self._people += present
        self._occasion_sums += values
        self._squares += np.square(values).sum(axis=0)
        self._squared_totals += np.square(values.sum(axis=0))

    def result(self) -> np.ndarray:
        """0 where fewer than two people have the cell, or nothing varies."""
        k, n = len(self._occasion_sums), np.maximum(self._people, 1)
        correction = np.square(self._occasion_sums.sum(axis=0)) / (n * k)
        people = self._squared_totals / k - correction
        occasions = np.square(self._occasion_sums).sum(axis=0) / n - correction
        # Both mean squares have the factor n - 1, which cancels.
        error = (self._squares - correction - people - occasions) / (k - 1)
        total = people + (k - 1) * error
        defined = (total > 1e-10 * self._squares) & (self._people > 1)
        return np.divide(people - error, total, out=np.zeros_like(total), where=defined)
