"""The paper's rank reduction operator: a pivoted QR diagonal and its three criteria."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from demand_bids.decomposition.objective import triangular_factor

# Diagonal entries below this share of the first are rounding error.
NEGLIGIBLE = 1e-4


@dataclass(frozen=True)
class Criteria:
    """In ``wr``, ``wd`` and ``wc``, entry k − 1 speaks for keeping k components.

    Attributes:
        diagonal: d, the magnitudes of R's diagonal, largest first.
        wr: the weighted ratio, d[k] / d[k + 1].
        wd: the weighted difference, (d[k] − d[k + 1]) / (d[1] + … + d[k]).
        wc: the weighted correlation: how much the correlation of neighbouring rows of R changes
            at row k + 1, over d[1] + … + d[k + 1].
    """

    diagonal: np.ndarray
    wr: np.ndarray
    wd: np.ndarray
    wc: np.ndarray

    def paper_rank(self) -> int:
        """The largest of the positions at which the three criteria peak."""
        if not len(self.wr):
            return 1
        return 1 + max(int(criterion.argmax()) for criterion in (self.wr, self.wd, self.wc))


def map_criteria(maps: np.ndarray) -> Criteria:
    """The criteria of rank × voxel maps, as the paper takes them."""
    return qr_criteria(triangular_factor(maps.T))


def qr_criteria(columns: np.ndarray) -> Criteria:
    """The criteria of a matrix with one column for each component."""
    triangle = linalg.qr(columns.astype(np.float64), mode="r", pivoting=True)[0]
    triangle = triangle[: min(columns.shape)]
    triangle *= np.where(np.diag(triangle) < 0, -1, 1)[:, None]
    diagonal = np.maximum(np.diag(triangle), NEGLIGIBLE * (triangle[0, 0] or 1))
    totals = np.cumsum(diagonal)
    rows = triangle - triangle.mean(axis=1, keepdims=True)
    rows /= np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), np.finfo(float).tiny)
    neighbours = np.einsum("ij,ij->i", rows[:-1], rows[1:])
    changes = np.abs(np.diff(neighbours, prepend=neighbours[:1]))
    return Criteria(
        diagonal,
        wr=diagonal[:-1] / diagonal[1:],
        wd=-np.diff(diagonal) / totals[:-1],
        wc=changes / totals[1:],
    )
