"""A person's own version of given networks: dual regression with a prior learnt from a cohort.

At each point the maps h minimise

    ‖data − A h‖² + Σₖ λₖ (hₖ − mₖ)²

where A holds the person's time courses and m the cohort's mean maps. λ has two parts. The cohort
counts as a few more volumes everywhere, so a long scan is hardly pulled. And where the cohort shows
no trace of a network, the person's noise is removed, unless their own evidence is plain. A second
round takes the time courses from these maps, and the maps once more from them.

The constants were chosen by prediction of a second run; see benchmarks/reference.py.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from demand_bids.decomposition.whitening import spread_evenly
from demand_bids.group.norms import Bands, Norms, ratio
from demand_bids.group.plain_fit import PlainFit, Scan, plain_fit

# What a large cohort is worth, in independent volumes of the person's.
PRIOR_VOLUMES = 24
# The variance of a person's weight, in multiples of the cohort's squared weights at that point.
ROOM = 6
# A departure of three standard deviations is real, whatever its band says.
EVIDENT_VARIANCES = 9
SWEEPS = 6
# Fewer points, such as parcels, average away the displacements that a second round recovers. There
# it only amplifies noise, so they get one round with the pull of two.
DENSE_POINTS = 2000
# The first maps serve only to give time courses, for which these many points are plenty.
FIRST_POINTS, PEAK_POINTS = 16_000, 100
MOST_RESIZING = 1.5
_CHUNK_POINTS = 4096


@dataclass(frozen=True)
class Prior:
    """What is expected of a person, as rank × point arrays in the units of the given ``maps``.

    ``room`` is a variance about ``centre``, and ``volumes`` the weight of that centre. ``norms``
    are the cohort's, if there is one.
    """

    maps: np.ndarray
    centre: np.ndarray
    room: np.ndarray
    volumes: float
    norms: Norms | None = None

    @cached_property
    def sketch(self) -> tuple[np.ndarray, Prior]:
        """Evenly spread points, with the peak of every map however small; and the prior there."""
        n_points = self.maps.shape[1]
        peaks = np.argpartition(-np.abs(self.maps), min(PEAK_POINTS, n_points - 1))[:, :PEAK_POINTS]
        points = np.union1d(spread_evenly(n_points, FIRST_POINTS), peaks)
        maps, centre, room = (a.take(points, axis=1) for a in (self.maps, self.centre, self.room))
        return points, Prior(maps, centre, room, self.volumes)


def cohort_prior(maps: np.ndarray, norms: Norms) -> Prior:
    """The cohort's mean, drawn towards the given maps as far as it is uncertain."""
    uncertainty = ratio(norms.variance, norms.size)
    typical, departure = _true_departures(maps, norms.mean, uncertainty)
    size = float(norms.size.max())
    centre = maps + departure
    room = np.where(uncertainty > 0, ROOM * (np.square(centre) + typical), np.float32(np.inf))
    return Prior(maps, centre, room, PRIOR_VOLUMES * size / (size + 1), norms)


def atlas_prior(maps: np.ndarray, scan: Scan) -> Prior:
    """Without a cohort, the person's own data must show how far from the maps the truth lies."""
    fit = plain_fit(maps, scan)
    typical, departure = _true_departures(maps, fit.maps, fit.error)
    return Prior(maps, maps, ROOM * (np.square(maps + departure) + typical), PRIOR_VOLUMES / 2)


def _true_departures(
    maps: np.ndarray, seen: np.ndarray, error: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The variance of ``seen`` about the maps beyond its ``error``, by band; and the real part."""
    bands, squared = Bands(maps, error > 0), np.square(seen - maps)
    typical = bands.mean(squared - error).clip(0)
    variance = np.maximum(typical, (squared - EVIDENT_VARIANCES * error) / 2) * (error > 0)
    return typical, (seen - maps) * ratio(variance, variance + error)


def guide(prior: Prior, scan: Scan) -> np.ndarray:
    """The person's rank × point maps, scaled for time courses of unit length."""
    if prior.maps.shape[1] < DENSE_POINTS:
        fit, prior = plain_fit(prior.maps, scan), replace(prior, volumes=2 * prior.volumes)
        maps = _resize_departures(_shrink(fit, prior), fit, prior)
    else:
        points, expected = prior.sketch
        few = scan.at(points)
        fit = plain_fit(_shrink(plain_fit(expected.maps, few), expected), scan, few)
        maps = _shrink(fit, prior)
    return maps * np.linalg.norm(fit.courses, axis=0)[:, None]


def _shrink(fit: PlainFit, prior: Prior) -> np.ndarray:
    """The maps that minimise the module's loss, by coordinate descent."""
    weights = np.diag(fit.gram)[:, None]
    coupling = fit.gram - np.diagflat(weights)
    # Networks that use up the scan's freedom have alike courses, on which a pull acts harder.
    pull = weights * np.float32(prior.volumes * fit.freedom / fit.volumes**2)
    maps = np.empty_like(fit.maps)
    for start in range(0, maps.shape[1], _CHUNK_POINTS):
        chunk = np.s_[..., start : start + _CHUNK_POINTS]
        seen, error = fit.maps[chunk] - prior.centre[chunk], fit.error[chunk]
        room = np.maximum(prior.room[chunk], (np.square(seen) - EVIDENT_VARIANCES * error) / 2)
        gain = ratio(np.ones(1), weights + pull + ratio(fit.noise[chunk], room + 1e-3 * error))
        products, own = fit.gram @ seen, np.zeros_like(seen)
        for _ in range(SWEEPS):
            for k in range(len(own)):
                own[k] = (products[k] - coupling[k] @ own) * gain[k]
        maps[chunk] = (prior.centre[chunk] + own) * (error > 0)
    return maps


def _resize_departures(maps: np.ndarray, fit: PlainFit, prior: Prior) -> np.ndarray:
    """Give each map's departure from the centre the size that the cohort makes likely.

    On parcels, its direction belongs to the person, and its size mostly to the day. Left as it is,
    the scans that depart least are everyone's nearest.
    """
    if prior.norms is None:
        return maps
    known = (fit.error > 0) & (prior.norms.error > 0)
    parts = (prior.norms.variance - prior.norms.error).clip(0), prior.norms.error, fit.error
    true, error, own_error = ((part * known).sum(axis=1) for part in parts)
    # A scan with under half of the cohort's noise keeps more.
    error *= min(1, 2 * np.median(ratio(own_error, error)))
    departure = (maps - prior.centre) * known
    factor = ratio(true, np.sqrt(true + error) * np.linalg.norm(departure, axis=1))
    return maps + departure * (factor.clip(1 / MOST_RESIZING, MOST_RESIZING)[:, None] - 1)
