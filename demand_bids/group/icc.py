"""The intraclass correlation ICC(3,1) of Shrout and Fleiss (1979), one person at a time."""

import numpy as np

FORM = "ICC(3,1): two-way mixed effects, consistency, single measurement"


class RunningICC:
    """Sums from which the ICC of each cell of an array follows.

    People may miss some cells, and their later occasions. The variances are then those of
    Henderson's third method, which are the usual mean squares' where nothing is missing.
    """

    def __init__(self, n_occasions: int, shape: tuple[int, ...]) -> None:
        self._people = np.zeros((n_occasions, *(1 for _ in shape[:-1]), shape[-1]))
        self._sums, self._squares = np.zeros((n_occasions, *shape)), np.zeros(shape)
        self._change_sums, self._change_squares = np.zeros_like(self._sums[1:]), np.zeros(shape)

    def add(self, measurements: np.ndarray, present: np.ndarray) -> None:
        """One person's occasion × shape values; ``present`` flags cells along the last axis."""
        earlier = np.zeros(self._squares.shape)
        for occasion, measured in enumerate(measurements[: len(self._sums)]):
            values = np.where(present, measured, 0).astype(np.float64)
            self._people[occasion] += present
            self._sums[occasion] += values
            self._squares += np.square(values)
            if occasion:
                # Helmert's contrasts: they are independent, and hold nothing of the person.
                change = (values - earlier / occasion) * np.sqrt(occasion / (occasion + 1))
                self._change_sums[occasion - 1] += change
                self._change_squares += np.square(change)
            earlier += values

    def result(self) -> np.ndarray:
        """0 where fewer than two people have the cell, or nothing varies."""
        n, freedom = np.maximum(self._people, 1), np.maximum(self._people - 1, 0)
        total = self._squares - sum(np.square(s) / m for s, m in zip(self._sums, n, strict=True))
        changes = zip(self._change_sums, n[1:], strict=True)
        residual = self._change_squares - sum(np.square(s) / m for s, m in changes)
        error = residual / np.maximum(freedom[1:].sum(axis=0), 1)
        # With each occasion's mean taken out, what varies is the people and the error.
        variance = total / np.maximum(freedom.sum(axis=0), 1)
        defined = (total > 1e-10 * self._squares) & (freedom[1] > 0)
        ratio = np.divide(error, variance, out=np.ones_like(variance), where=defined)
        return np.maximum(1 - ratio, -1)
