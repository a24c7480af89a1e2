"""Dual regression without shrinkage, with the sampling error that the run's own noise gives it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from demand_bids.group.dual_regression import scaled_inverse, spatial_filters
from demand_bids.group.overlap import Covered

# Volumes further apart than this count as independent.
LONGEST_LAG = 24


@dataclass(frozen=True)
class Scan:
    """Z-scored data as ``basis @ loadings``: time × component, and component × point.

    ``times`` numbers the volumes, rising, so that censored ones leave gaps.
    """

    basis: np.ndarray
    loadings: Covered
    times: np.ndarray

    def at(self, points: np.ndarray) -> Scan:
        """The same scan on the points with these indices."""
        values = self.loadings.values.take(points, axis=1)
        return Scan(self.basis, Covered(values, self.loadings.points[points]), self.times)

    @cached_property
    def live(self) -> np.ndarray:
        """The points that are covered, and vary."""
        return self.loadings.points & self.loadings.values.any(axis=0)

    @cached_property
    def autocorrelation(self) -> np.ndarray:
        """The points' mean, at each lag. What the components leave out counts as white."""
        values = self.loadings.values
        energy = np.einsum("cv,cv->c", values, values) / max(int(self.live.sum()), 1)
        return self._lagged(self.basis * np.sqrt(energy)) / self._pairs.clip(1)

    @cached_property
    def _pairs(self) -> np.ndarray:
        return self._lagged(np.ones((len(self.times), 1)))

    def _lagged(self, series: np.ndarray) -> np.ndarray:
        """Summed products of time × n series with themselves, at lags from 1."""
        padded = np.zeros((self.times[-1] + 1, series.shape[1]), np.float32)
        padded[self.times] = series
        return np.array([np.vdot(padded[lag:], padded[:-lag]) for lag in range(1, LONGEST_LAG + 1)])

    def independent_volumes(self, courses: np.ndarray) -> float:
        """Bartlett's effective sample size for regression on component × rank ``courses``."""
        series = self.basis @ np.linalg.qr(courses[:, courses.any(axis=0)])[0]
        shared = self._lagged(series) @ self.autocorrelation / max(series.shape[1], 1)
        return len(self.times) / max(1 + 2 * float(shared), 1)


@dataclass(frozen=True)
class PlainFit:
    """One scan on given maps. Its maps are in their units, whatever the networks' amplitudes.

    Attributes:
        courses: component × rank; 0 for a map outside the scan.
        maps: rank × point; 0 off the ``points``.
        noise: each point's residual variance, allowing for autocorrelation.
        volumes: how many independent volumes the scan is worth.
        freedom: how many of those the residual keeps.
    """

    courses: np.ndarray
    maps: np.ndarray
    points: np.ndarray
    noise: np.ndarray
    volumes: float
    freedom: float

    @cached_property
    def gram(self) -> np.ndarray:
        return self.courses.T @ self.courses

    @cached_property
    def error(self) -> np.ndarray:
        """Rank × point: the sampling variance of the maps, and 0 where they are unknown."""
        return np.diag(scaled_inverse(self.gram))[:, None] * self.noise


def plain_fit(maps: np.ndarray, scan: Scan, part: Scan | None = None) -> PlainFit:
    """Regress the volumes on rank × point maps, and then the points on the time courses.

    The maps may lie on only a ``part`` of the scan's points.
    """
    data, part = scan.loadings.values, part or scan
    courses = part.loadings.values @ spatial_filters(maps, part.live).T
    products = courses.T @ data
    own = scaled_inverse(courses.T @ courses) @ products
    # A z-scored point's sum of squares is known, also when the components hold only part of it.
    total = len(scan.times)
    residual = np.maximum(total - np.einsum("kv,kv->v", own, products), 1e-3 * total) * scan.live
    volumes = scan.independent_volumes(courses)
    freedom = max(volumes - len(maps), volumes / 4)
    return PlainFit(courses, own, scan.live, residual / np.float32(freedom), volumes, freedom)
