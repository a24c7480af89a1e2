"""Many small simulated people on a sheet of points, to count how often a comparison errs."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.signal import lfilter

from demand_bids.decomposition.estimator import DEMAND
from demand_bids.decomposition.methods import layer_maps
from demand_bids.derivatives.reduction import Reduced, reduce_rows
from demand_bids.group.pooling import as_time_series, pool
from demand_bids.group.statistics.families import MAPS, MEASURES, Family, Sample, run_family
from demand_bids.group.statistics.flips import ALPHA
from demand_bids.group.statistics.linear_model import LinearModel
from demand_bids.group.statistics.measured import Measured, MeasuredRun
from demand_bids.group.statistics.measures import Signal, measure_run, typical_deviations
from demand_bids.group.statistics.smoothness import Neighbours
from demand_bids.networks.matching import correlate
from demand_bids.simulation.signals import NOISE_AUTOCORRELATION, network_courses, standardise
from demand_bids.spaces.geometry import VolumeGeometry

Layers = Sequence[np.ndarray]
N_NETWORKS, N_VOLUMES, _MODEL_PEOPLE = 8, 150, 30
# Network k has hubs k, k + 8 and k + 16 of a 5 × 5 lattice. The last place stays empty.
_LATTICE, _HUBS = 5, 3
_HUB_RADIUS, _HUB_SHIFT = 0.3, 0.06  # in steps of the lattice
_HUB_LOG_SD, _AMPLITUDE_LOG_SD, _NOISE_LOG_SD = 0.13, 0.13, 0.1
_MEMBERSHIPS = np.eye(-(-N_NETWORKS // 4))[np.arange(N_NETWORKS) // 4] * 0.4**0.5
_NOISE_BLUR, _GLOBAL_SIGNAL = 0.6, 0.2


@dataclass(frozen=True)
class Condition:
    """How a group departs from the controls. Only ``hub`` and ``patch`` change a network.

    Attributes:
        noise, gain: factors on the noise, and on the whole image.
        censored: the share of volumes that are lost.
        artefact: the strength of a shared pattern that grows with each person's motion.
        motion: the group's typical mean displacement, in mm.
        hub: a factor on the first hub of the first network.
        patch: the height of a new hub of the first network, in the empty place.
    """

    noise: float = 1.0
    gain: float = 1.0
    censored: float = 0.0
    artefact: float = 0.0
    motion: float = 0.1
    hub: float = 1.0
    patch: float = 0.0


class Sheet:
    """``side`` × ``side`` points. ``snr`` is the signal over the noise at a hub's centre."""

    def __init__(self, side: int = 25, snr: float = 1.0) -> None:
        self.side, self.snr = side, snr
        self.geometry = VolumeGeometry(np.ones((side, side, 1), dtype=bool), np.eye(4))
        self._points = (np.indices((side, side)).reshape(2, -1).T + 0.5) * _LATTICE / side
        self._places = np.indices((_LATTICE, _LATTICE)).reshape(2, -1).T + 0.5
        self.maps = self._join(self._hubs(self._places)[:-1])
        # The artefact lies on the first network's flank, as motion's does on a real one's.
        self._artefact = self._hubs(self._places[:1] + _HUB_RADIUS)[0]

    def scan(self, condition: Condition, rng: np.random.Generator) -> tuple[np.ndarray, float]:
        """One person's centred kept volume × point signal, and their mean displacement."""
        hubs = self._hubs(self._places + _HUB_SHIFT * rng.standard_normal(self._places.shape))
        hubs *= rng.lognormal(0, _HUB_LOG_SD, (len(hubs), 1))
        hubs[0] *= condition.hub
        maps = self._join(hubs[:-1])
        maps[0] += condition.patch * hubs[-1]
        courses = network_courses(N_VOLUMES, _MEMBERSHIPS, rng)
        courses *= self.snr * rng.lognormal(0, _AMPLITUDE_LOG_SD, N_NETWORKS)
        motion = condition.motion * rng.lognormal(0, 0.35)
        data = courses @ maps + _GLOBAL_SIGNAL * rng.standard_normal((N_VOLUMES, 1))
        data += condition.artefact * motion * rng.standard_normal((N_VOLUMES, 1)) * self._artefact
        data += condition.noise * rng.lognormal(0, _NOISE_LOG_SD) * self._noise(rng)
        kept = np.sort(rng.permutation(N_VOLUMES)[round(condition.censored * N_VOLUMES) :])
        return (condition.gain * (data[kept] - data[kept].mean(axis=0))).astype(np.float32), motion

    def _hubs(self, places: np.ndarray) -> np.ndarray:
        squared = np.square(self._points - places[:, None]).sum(axis=2)
        return np.exp(-squared / (2 * _HUB_RADIUS**2))

    def _join(self, hubs: np.ndarray) -> np.ndarray:
        return hubs.reshape(_HUBS, N_NETWORKS, -1).sum(axis=0)

    def _noise(self, rng: np.random.Generator) -> np.ndarray:
        white = rng.standard_normal((N_VOLUMES, self.side + 4, self.side + 4), np.float32)
        blurred = ndimage.gaussian_filter(white, _NOISE_BLUR, axes=(1, 2))[:, 2:-2, 2:-2]
        slow = lfilter([1], [1, -NOISE_AUTOCORRELATION], blurred, axis=0)
        return standardise(slow.reshape(N_VOLUMES, -1))


def group_networks(runs: Iterable[np.ndarray], ranks: tuple[int, ...] | None = None) -> Layers:
    """Each layer's maps, as group level fits them to centred volume × point runs."""
    loadings = pool(_reduce(run).loadings / np.float32(np.sqrt(len(run))) for run in runs)
    series = as_time_series(loadings, np.ones(loadings.shape[1]), seed=0)
    return layer_maps(DEMAND(ranks, random_state=0).fit(series, pooled=True))


def measure_series(
    run: np.ndarray, layers: Layers, profile: np.ndarray, neighbours: Neighbours | None = None
) -> MeasuredRun:
    """What group level measures of a centred volume × point run, without any file between."""
    reduced, freedom = Reduced.unpack(_reduce(run).pack()), len(run) - 1
    signal = Signal.of(reduced.loadings, len(run), run.std(axis=0) / profile, freedom)
    networks, noise = measure_run(signal, layers, neighbours)
    maps = np.vstack([each.maps for each in networks])
    return MeasuredRun([each.covariance for each in networks], maps.__getitem__, noise, freedom)


def _reduce(run: np.ndarray) -> Reduced:
    return reduce_rows(run / np.maximum(run.std(axis=0), np.float32(1e-30)))


class Laboratory:
    """A sheet and a group model of its controls, in which people of any condition are measured."""

    def __init__(self, sheet: Sheet, seed: int = 0) -> None:
        self.sheet, self._rng = sheet, np.random.default_rng(seed)
        runs = [sheet.scan(Condition(), self._rng)[0] for _ in range(_MODEL_PEOPLE)]
        [maps] = group_networks(runs, (N_NETWORKS,))
        self.maps = maps[correlate(sheet.maps, maps).argmax(axis=1)]
        self.profile = typical_deviations(run.std(axis=0) for run in runs)
        self.neighbours = Neighbours(sheet.geometry.neighbours())

    def recruit(self, condition: Condition, n_people: int) -> list[MeasuredRun]:
        return [self.measure(self.sheet.scan(condition, self._rng)[0]) for _ in range(n_people)]

    def measure(self, run: np.ndarray) -> MeasuredRun:
        return measure_series(run, [self.maps], self.profile, self.neighbours)

    def findings(
        self, sample: Sample, model: LinearModel, n_flips: int, seed: int
    ) -> dict[str, bool]:
        """Whether each family has one. Maps are tested as in images, and as in parcels."""
        enhanced = run_family(sample, MAPS, model, n_flips, seed, tfce=self.neighbours)
        plain = {name: run_family(sample, name, model, n_flips, seed) for name in MEASURES}
        return {name: has_finding(each) for name, each in {"maps, TFCE": enhanced, **plain}.items()}


def two_groups(
    first: Sequence[MeasuredRun], second: Sequence[MeasuredRun], *covariates: np.ndarray
) -> tuple[Sample, LinearModel]:
    runs = [*first, *second]
    tested = (np.arange(len(runs)) < len(first))[:, None] * 1.0
    model = LinearModel(tested, np.column_stack([np.ones(len(runs)), *covariates]))
    return Sample(Measured(runs), [[[run]] for run in range(len(runs))]), model


def has_finding(family: Family) -> bool:
    return any((p <= ALPHA).any() for p in family.p)
