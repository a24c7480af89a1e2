"""A run's leading principal components: all that group level needs of its images."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

MAX_COMPONENTS = 100
_MAP_BITS = 11


@dataclass(frozen=True)
class Reduced:
    """data ≈ ``basis @ loadings``: time × component, orthonormal, and component × point.

    A run's data are z-scores. ``deviations`` holds each point's standard deviation before that, in
    the input's units; results of format 1 lack it.
    """

    basis: np.ndarray
    loadings: np.ndarray
    deviations: np.ndarray | None = None

    def pack(self) -> dict[str, np.ndarray]:
        """Arrays to store. One byte a loading adds about 0.01% to a component's variance."""
        loadings, steps = quantise(self.loadings)
        arrays = {"basis": self.basis.astype(np.float32), "loadings": loadings, "steps": steps}
        if self.deviations is not None:
            arrays["deviations"] = self.deviations.astype(np.float32)
        return arrays

    @classmethod
    def unpack(cls, arrays: Mapping[str, np.ndarray]) -> Reduced:
        loadings = arrays["loadings"] * arrays["steps"][:, None]
        return cls(arrays["basis"], loadings, arrays.get("deviations"))


def quantise(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rows as int8, and the step of each, so that its largest magnitude is 127 steps."""
    peaks = np.maximum(rows.max(axis=1), -rows.min(axis=1))
    steps = (np.where(peaks > 0, peaks, 1) / 127).astype(np.float32)
    scaled = rows / steps[:, None]
    return np.rint(scaled, out=scaled).astype(np.int8), steps


def coarsened(maps: np.ndarray) -> np.ndarray:
    """Map × point values in steps of about a thousandth of each map's peak, for a half's maps.

    They then take half of the disk space, and correlate with the exact ones at 0.99999.
    """
    peaks = np.maximum(maps.max(axis=1, keepdims=True), -maps.min(axis=1, keepdims=True))
    # Multiples of a power of two end in zero bits.
    steps = np.ldexp(np.float32(1), np.frexp(peaks)[1] - _MAP_BITS)
    return np.asarray(np.rint(maps / steps) * steps)


def leading_axes(gram: np.ndarray, limit: int) -> np.ndarray:
    """Row × component float32 eigenvectors of a Gram matrix, largest first, at most ``limit``."""
    variances, axes = np.linalg.eigh(gram.astype(np.float64))
    # Below this, a float32 Gram matrix holds only rounding error.
    count = min(limit, int((variances > 1e-6 * variances[-1]).sum()))
    return axes[:, ::-1][:, :count].astype(np.float32)


def reduce_rows(data: np.ndarray, limit: int = MAX_COMPONENTS) -> Reduced:
    """The best approximation of a row × point matrix with at most ``limit`` components."""
    basis = leading_axes(data @ data.T, limit)
    return Reduced(basis, basis.T @ data)
