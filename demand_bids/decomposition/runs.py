"""Where the runs of a matrix begin and end. Nothing that relies on time reaches across a join."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from numbers import Integral
from typing import Self

import numpy as np
from scipy import fft


@dataclass(frozen=True)
class Runs:
    """The number of rows of each run, in the order in which they are stacked."""

    lengths: tuple[int, ...]

    @classmethod
    def of(cls, lengths: Sequence[int] | None, rows: int) -> Self:
        """Checked against the rows that there are; None is one run."""
        if lengths is None:
            return cls((rows,))
        whole = np.iterable(lengths) and all(isinstance(n, Integral) and n > 0 for n in lengths)
        if not whole or sum(lengths) != rows:
            raise ValueError(
                f"Expected runs as positive numbers of rows that add up to {rows}, got {lengths!r}."
            )
        return cls(tuple(map(int, lengths)))

    @property
    def spans(self) -> list[slice]:
        return [slice(*ends) for ends in pairwise(accumulate(self.lengths, initial=0))]

    def halves(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows of all first halves, and of all second halves."""
        early = np.concatenate([np.arange(length) < length // 2 for length in self.lengths])
        return np.flatnonzero(early), np.flatnonzero(~early)

    def to_cosines(self, series: np.ndarray) -> np.ndarray:
        """Each run's orthonormal cosine transform, in place of its rows.

        Columns keep their lengths and angles. However smooth the series are, the new rows are
        nearly independent, so they can be resampled where volumes cannot.
        """
        return np.vstack([fft.dct(series[span], axis=0, norm="ortho") for span in self.spans])

    def from_cosines(self, cosines: np.ndarray) -> np.ndarray:
        return np.vstack([fft.idct(cosines[span], axis=0, norm="ortho") for span in self.spans])
