"""From time × voxel data to the small, evenly noisy matrix on which the fit iterates."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from demand_bids.decomposition.background import blank_spikes
from demand_bids.decomposition.base import RankError
from demand_bids.decomposition.objective import column_lengths
from demand_bids.decomposition.prewhitening import Prewhitener, flat_cosines
from demand_bids.decomposition.runs import Runs
from demand_bids.decomposition.spectrum import count_clean_networks, count_holding, find_late_step

BLOCK_VOXELS = 4096
FEWEST_VOXELS, MOST_VOXELS = 8000, 20_000
DIMENSIONS = 112
START_RANK = 48
VOXELS_PER_MAP = 8
# A residual smaller than this variance, in the current unit, has been overfitted.
LEAST_RESIDUAL = 0.25
# The least noise that is assumed, as a share of a voxel's standard deviation.
NOISE_FLOOR = 0.1
# The weight, in degrees of freedom, of the belief that all voxels are equally noisy.
PRIOR_FREEDOM = 4
# Below this share of the largest variance, a float32 Gram matrix holds only rounding error.
ROUNDING = 1e-6
GOLDEN_RATIO = (1 + 5**0.5) / 2


@dataclass(frozen=True)
class Reduction:
    """Directions in time that hold the networks, scaled so that the noise has variance 1.

    Attributes:
        spectrum: the singular values of the standardised data over √voxels, without rounding.
        freedom: the degrees of freedom that filtering and regression have left.
        noise_rank: how many leading components may hold networks; the rest measure the noise.
        clean_rank: the number of networks, if the data is almost free of noise; else 0.
        step_rank: where the spectrum has a late step, which speaks for many networks; else 0.
        leading: time × noise_rank, those components.
        encoder: dimension × time.
        decoder: time × dimension, the encoder's inverse.
        sample: time × voxel; evenly spread voxels, each standardised and divided by its noise.
        noise: that noise, for each voxel of the sample.
        runs: how the rows divide into runs.
        prewhitener: the filter that the sample has been through, if any.
        unfiltered: with a filter, the standardised sample before it.
    """

    spectrum: np.ndarray
    freedom: int
    noise_rank: int
    clean_rank: int
    step_rank: int
    leading: np.ndarray
    encoder: np.ndarray
    decoder: np.ndarray
    sample: np.ndarray
    noise: np.ndarray
    runs: Runs
    prewhitener: Prewhitener | None = None
    unfiltered: np.ndarray | None = None

    @property
    def capacity(self) -> int:
        """The most maps that still leave a residual to learn the noise from."""
        return min(int(0.8 * self.freedom), len(self.encoder), len(self.noise) // 4)

    @property
    def start_rank(self) -> int:
        """r₀, the usual size of the over-complete fit."""
        usual = min(START_RANK, 2 * self.freedom // 3, len(self.noise) // VOXELS_PER_MAP)
        return max(usual, self.noise_rank)

    def typical_noise(self, courses: np.ndarray) -> float:
        """The median noise in the sample along dimension × rank courses of unit length."""
        return float(np.median(column_lengths(self.decoder @ courses)))

    def like_sample(self, series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Standardised time × voxel data, filtered and divided by its noise; and that noise."""
        if self.prewhitener:
            series = self.prewhitener.apply(series)
        noise = _voxel_noise(series, self.leading, self.freedom)
        return series / noise, noise

    @cached_property
    def cosines(self) -> np.ndarray:
        """Cosine × dimension, orthonormal: it turns rows into the cosines of the runs."""
        left, _, right = np.linalg.svd(self.decoder, full_matrices=False)
        return self.runs.to_cosines(left @ right)

    def flat_cosines(self, courses: np.ndarray) -> np.ndarray:
        """Dimension × rank courses as cosines, and prewhitened if the sample is not already."""
        cosines = self.cosines @ courses
        if self.prewhitener:
            return cosines
        return flat_cosines(self.runs.from_cosines(cosines), self.runs)

    def whiten(self, covariance: np.ndarray) -> tuple[Self, np.ndarray]:
        """Damp the directions in which the sample's residual is larger than is typical.

        Returns the new reduction, and the matrix that takes the old dimensions to the new.
        """
        variances, axes = np.linalg.eigh(covariance)
        typical = max(np.median(variances), LEAST_RESIDUAL)
        # Chance alone spreads the variances of a few voxels this far (Marchenko and Pastur).
        chance = 1 + np.sqrt(len(covariance) / len(self.noise))
        spreads = np.sqrt(np.maximum(variances / chance, typical))
        change = (axes / spreads).T.astype(np.float32)
        decoder = self.decoder @ (axes * spreads).astype(np.float32)
        return replace(self, encoder=change @ self.encoder, decoder=decoder), change


def reduce_data(data: np.ndarray, runs: Runs, rank: int | None, *, despike: bool) -> Reduction:
    """Reduce centred time × voxel data, keeping room for ``rank`` maps if that is given."""
    spectrum, axes, live = _principal_components(data, despike)
    held = len(spectrum)
    if rank is not None and rank > held:
        raise RankError(
            f"The data has only {held} independent time courses, after any filtering and "
            f"regression, but the first rank is {rank}. Choose a smaller rank."
        )
    chosen = live[spread_evenly(len(live), _sample_size(spectrum))]
    sample = np.empty((len(data), len(chosen)), dtype=np.float32)
    for voxels in voxel_blocks(len(chosen)):
        sample[:, voxels] = standardise(data[:, chosen[voxels]], despike=despike)[0]
    return _reduce_sample(sample, spectrum, axes, len(live), runs, rank)


def prewhiten(reduction: Reduction, rank: int, strength: float) -> Reduction:
    """The reduction of the same sample after prewhitening; as it was if that leaves no room."""
    series = reduction.sample * reduction.noise
    prewhitener = Prewhitener.learn(series, reduction.runs, strength)
    sample = prewhitener.apply(series)
    spectrum, axes, live = _principal_components(sample, despike=False)
    if rank > len(spectrum):
        return reduction
    evened = _reduce_sample(sample, spectrum, axes, len(live), reduction.runs, rank)
    return replace(evened, prewhitener=prewhitener, unfiltered=series)


def _reduce_sample(
    sample: np.ndarray,
    spectrum: np.ndarray,
    axes: np.ndarray,
    voxels: int,
    runs: Runs,
    rank: int | None,
) -> Reduction:
    clean = count_clean_networks(spectrum, axes, sample)
    freedom = len(spectrum) if clean else count_holding(spectrum, 0.99)
    noise_rank = max(clean, min(START_RANK, freedom // 2, voxels // VOXELS_PER_MAP), 1)
    leading = np.ascontiguousarray(axes[:, :noise_rank])
    noise = _voxel_noise(sample, leading, freedom)
    sample /= noise
    # The first component past the leading ones sets the unit, until a residual says more.
    level = max(np.append(spectrum, 0)[noise_rank], NOISE_FLOOR)
    unit = float(level * np.sqrt(np.mean(noise**-2)))
    step = clean or find_late_step(spectrum, noise_rank, freedom)
    # What a filter has only weakened is still worth having.
    useful = max(freedom, count_holding(spectrum, 0.998))
    basis = axes[:, : max(min(useful, max(DIMENSIONS, 2 * step)), 2 * (rank or 0))]
    encoder, decoder = basis.T / unit, basis * unit
    return Reduction(
        spectrum, freedom, noise_rank, clean, step, leading, encoder, decoder, sample, noise, runs
    )


def _principal_components(data: np.ndarray, despike: bool) -> tuple[np.ndarray, ...]:
    """The spectrum, its time × component axes, and the indices of the voxels that vary."""
    gram, varies = np.zeros((len(data), len(data))), []
    for voxels in voxel_blocks(data.shape[1]):
        series, spreads = standardise(data[:, voxels], despike=despike)
        gram += series @ series.T
        varies.append(spreads > 0)
    live = np.flatnonzero(np.concatenate(varies))
    variances, axes = np.linalg.eigh(gram / len(live))
    held = np.flatnonzero(variances > ROUNDING * variances[-1])[::-1]
    return np.sqrt(variances[held]), axes[:, held].astype(np.float32), live


def _sample_size(spectrum: np.ndarray) -> int:
    """Faint networks need more voxels. The first few components may be artefacts of any size."""
    later = spectrum[min(START_RANK, len(spectrum) // 2)]
    prominence = spectrum[min(5, len(spectrum) // 8)] / later - 1
    return int(np.clip(FEWEST_VOXELS / max(prominence, 1e-3), FEWEST_VOXELS, MOST_VOXELS))


def voxel_blocks(voxels: int) -> Iterator[slice]:
    """Ranges of voxels, so that no temporary array is as large as the data."""
    size = min(BLOCK_VOXELS, max(512, voxels // 8))
    return (slice(first, first + size) for first in range(0, voxels, size))


def standardise(block: np.ndarray, *, despike: bool) -> tuple[np.ndarray, np.ndarray]:
    """A copy of centred time × voxel data with variance 1, and each voxel's standard deviation."""
    spreads = column_lengths(block) / len(block) ** 0.5
    # A constant voxel may keep the rounding error of its mean, which is no variation.
    spreads[np.abs(block.mean(axis=0)) > 0.99 * spreads] = 0
    series = block * np.divide(1, spreads, out=np.zeros_like(spreads), where=spreads > 0)
    if despike:
        blank_spikes(series)
    return series, spreads


def spread_evenly(total: int, wanted: int) -> np.ndarray:
    """Up to ``wanted`` increasing indices. Unlike a fixed stride, they follow no grid's rows."""
    if total <= wanted:
        return np.arange(total)
    edges = np.arange(wanted + 1) * total // wanted
    return edges[:-1] + (np.arange(wanted) * GOLDEN_RATIO % 1 * np.diff(edges)).astype(int)


def _voxel_noise(series: np.ndarray, leading: np.ndarray, freedom: int) -> np.ndarray:
    rest = column_lengths(series) ** 2 - column_lengths(leading.T @ series) ** 2
    # From few degrees of freedom the estimate is itself noisy, so it is drawn towards 1.
    spare = freedom - leading.shape[1]
    trust = spare / (spare + PRIOR_FREEDOM)
    return np.maximum(rest / len(series), NOISE_FLOOR**2) ** (trust / 2)
