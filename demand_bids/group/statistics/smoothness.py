"""How far noise reaches from a point to those around it."""

from functools import cached_property

import numpy as np
from scipy import sparse

# Enough for noise of about four voxels FWHM.
_MOST_STEPS = 48
_IMPULSES, _SAMPLED_EDGES = 64, 4000


class Neighbours:
    """``touching`` is a symmetric point × point matrix, as from ``Geometry.neighbours``."""

    def __init__(self, touching: sparse.csr_array) -> None:
        self._adjacency = sparse.csr_array(touching, dtype=np.float32)
        self.n_points = touching.shape[0]
        self.edges = np.array(sparse.triu(self._adjacency).nonzero())

    @property
    def sample(self) -> np.ndarray:
        """Enough of the 2 × pair ``edges`` to measure a mean correlation."""
        return self.edges[:, :: self.edges.shape[1] // _SAMPLED_EDGES + 1]

    @cached_property
    def _step(self) -> sparse.csr_array:
        degrees = self._adjacency.sum(axis=1)
        rate = 0.5 / degrees.max()
        # A closed rim would pile the kernel up, and an open one drain it. Half open does neither.
        leaving = degrees + np.maximum(np.median(degrees) - degrees, 0) / 2
        step = sparse.diags_array(1 - rate * leaving) + rate * self._adjacency
        return sparse.csr_array(step, dtype=np.float32)

    @cached_property
    def _kernels(self) -> tuple[np.ndarray, np.ndarray]:
        """After each step of diffusion, the kernel's peak, and its neighbours' share of it."""
        chosen = np.linspace(0, self.edges.shape[1] - 1, _IMPULSES).astype(int)
        sources, columns = self.edges[0, chosen], np.arange(_IMPULSES)
        spread = np.zeros((self.n_points, _IMPULSES), dtype=np.float32)
        spread[sources, columns] = 1
        around = self._adjacency[sources]
        peaks, shares = [], []
        for _ in range(_MOST_STEPS + 1):
            peaks.append(spread[sources, columns].mean())
            shares.append(np.mean(np.diag(around @ spread) / around.sum(axis=1)) / peaks[-1])
            spread = self._step @ spread
        return np.array(peaks), np.maximum.accumulate(shares)

    def correlate(self, rows: np.ndarray, neighbour_r: float) -> np.ndarray:
        """Row × point values times a Gaussian correlation matrix with this neighbours' r."""
        peaks, shares = self._kernels
        steps = min(float(np.interp(neighbour_r, shares, np.arange(len(shares)))), _MOST_STEPS - 1)
        whole, spread = int(steps), np.ascontiguousarray(rows.T)
        for _ in range(whole):
            spread = self._step @ spread
        last = np.float32(steps - whole)
        further = self._step @ spread
        return ((1 - last) / peaks[whole] * spread + last / peaks[whole + 1] * further).T
