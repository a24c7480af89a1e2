"""What varies in time: neural activity, scanner noise, head motion and spikes.

Amplitudes are in standard deviations of the noise.
"""

import numpy as np
from scipy import signal, stats

from demand_bids.preparation.head_motion import HEAD_RADIUS_MM, framewise_displacement
from demand_bids.simulation.brain import Brain

REPETITION_TIME = 2.0
STEPS_PER_VOLUME = 4

# The share of a network's variance that comes from its meta-network.
SHARED_VARIANCE = (0.35, 0.5)
# When fully untidy: the range of that share; the most that a second parent counts, relative to
# the first; and the correlation of neighbouring meta-networks.
GRADED_VARIANCE, SECOND_PARENT, META_CORRELATION = (0.15, 0.7), 0.8, 0.3
NOISE_FWHM_MM = 6.0
NOISE_AUTOCORRELATION = 0.3
SMOOTH_NOISE_SHARE = 0.6
EDGE_SIGNAL_PER_MM = 40.0
SPIN_HISTORY_PER_MM = 0.5
SPIKE_RATE = 1e-4
SPIKE_HEIGHTS = (8.0, 14.0)


def standardise(series: np.ndarray) -> np.ndarray:
    """Z-score the columns of a time × anything array, in place."""
    series -= series.mean(axis=0)
    series /= np.sqrt(np.einsum("tv,tv->v", series, series) / len(series))
    return series


def bold_courses(n_volumes: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """Time × count independent, z-scored courses: bursty activity through a double-gamma HRF.

    Each course has its own haemodynamic delay.
    """
    seconds = np.arange(0, 32, REPETITION_TIME / STEPS_PER_VOLUME)[:, None]
    peaks = rng.uniform(5, 7, count)
    responses = stats.gamma.pdf(seconds, peaks) - stats.gamma.pdf(seconds, peaks + 10) / 6
    shape = (n_volumes * STEPS_PER_VOLUME + len(seconds) - 1, count)
    activity = rng.standard_normal(shape) + 3 * (rng.random(shape) < 0.03)
    bold = signal.fftconvolve(activity, responses, mode="valid", axes=0)
    return standardise(bold[::STEPS_PER_VOLUME])


def memberships(parents: np.ndarray, untidiness: float, rng: np.random.Generator) -> np.ndarray:
    """Network × meta-network weights; a row's squares sum to the variance that it shares.

    Untidy networks are coupled more unequally, and half of them have a second parent.
    """
    tidy, graded = np.array(SHARED_VARIANCE), np.array(GRADED_VARIANCE)
    low, high = tidy + untidiness * (graded - tidy)
    shares = rng.uniform(low, high, len(parents))
    count = parents.max() + 1
    weights = (parents[:, None] == np.arange(count)).astype(float)
    if untidiness and count > 1:
        second = (parents + rng.integers(1, count, len(parents))) % count
        size = rng.uniform(0.5, 1, len(parents)) * (rng.random(len(parents)) < 0.5)
        weights[np.arange(len(parents)), second] = untidiness * SECOND_PARENT * size
        weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    return weights * np.sqrt(shares)[:, None]


def network_courses(
    n_volumes: int, weights: np.ndarray, rng: np.random.Generator, untidiness: float = 0.0
) -> np.ndarray:
    """Time × network courses, each a mixture of its own and its parents' by ``memberships``."""
    own = bold_courses(n_volumes, len(weights), rng)
    if not (count := weights.shape[1]):
        return own
    apart = np.abs(np.subtract.outer(np.arange(count), np.arange(count)))
    coupling = np.linalg.cholesky((untidiness * META_CORRELATION) ** apart)
    shared = bold_courses(n_volumes, count, rng) @ coupling.T @ weights.T
    return standardise(shared + np.sqrt(1 - np.square(weights).sum(axis=1)) * own)


def scanner_noise(n_volumes: int, brain: Brain, rng: np.random.Generator) -> np.ndarray:
    """Time × voxel noise, variance 1: partly smooth in space and AR(1) in time, partly white."""
    sd = NOISE_FWHM_MM / np.sqrt(8 * np.log(2)) / brain.affine[0, 0]
    along_x, along_y, along_z = (_blur_matrix(length, sd) for length in brain.mask.shape)
    inside = np.flatnonzero(brain.mask)
    noise = np.empty((n_volumes, len(inside)), dtype=np.float32)
    for volume in noise:
        field = along_y @ rng.standard_normal(brain.mask.shape, dtype=np.float32) @ along_z.T
        volume[:] = (along_x @ field.reshape(len(field), -1)).ravel()[inside]
    for time in range(1, n_volumes):
        noise[time] *= (1 - NOISE_AUTOCORRELATION**2) ** 0.5
        noise[time] += NOISE_AUTOCORRELATION * noise[time - 1]
    noise *= SMOOTH_NOISE_SHARE**0.5
    for volume in noise:
        volume += (1 - SMOOTH_NOISE_SHARE) ** 0.5 * rng.standard_normal(len(inside), np.float32)
    return noise


def _blur_matrix(length: int, sd: float) -> np.ndarray:
    """Gaussian blur along one axis, scaled so that white noise keeps its variance."""
    steps = np.subtract.outer(np.arange(length), np.arange(length)) / sd
    kernel = np.exp(-(steps**2) / 2) * (np.abs(steps) < 5)
    return (kernel / np.linalg.norm(kernel, axis=1, keepdims=True)).astype(np.float32)


def head_motion(n_volumes: int, restlessness: float, rng: np.random.Generator) -> np.ndarray:
    """Time × 6 positions (translations in mm, rotations in radians): a drift and a few jerks."""
    steps = 0.015 * restlessness * rng.standard_normal((n_volumes, 6))
    count = max(1, round(0.015 * restlessness * n_volumes))
    jerks = rng.standard_normal((count, 6))
    jerks *= rng.uniform(0.7, 1.5, (count, 1)) / np.abs(jerks).sum(axis=1, keepdims=True)
    steps[rng.choice(np.arange(1, n_volumes), count, replace=False)] += jerks
    positions = signal.lfilter([1], [1, -0.97], steps, axis=0)
    positions[:, 3:] /= HEAD_RADIUS_MM
    return positions


def add_motion(
    series: np.ndarray, motion: np.ndarray, brain: Brain, rng: np.random.Generator
) -> None:
    """Let motion leak into a time × voxel array, in place.

    Position shows at the edges of tissue, and regression removes it. Fast movement also darkens
    bands of slices (spin history), and regression on the positions does not remove that.
    """
    arms = brain.coordinates - brain.coordinates.mean(axis=0)
    edges = np.vstack([brain.gradient, np.cross(arms, brain.gradient.T).T]).astype(np.float32)
    series += (EDGE_SIGNAL_PER_MM * motion).astype(np.float32) @ edges
    heights = brain.coordinates[:, 2]
    for volume, moved in zip(series, np.nan_to_num(framewise_displacement(motion)), strict=True):
        bands = np.sin(heights / float(rng.uniform(2, 6)) + float(rng.uniform(0, 2 * np.pi)))
        volume -= float(SPIN_HISTORY_PER_MM * moved) * (0.5 + bands)


def add_spikes(series: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Add lone spikes of either sign in place, and return spike × (volume, voxel)."""
    count = min(series.shape[1], max(1, round(SPIKE_RATE * series.size)))
    volumes = rng.integers(len(series), size=count)
    voxels = rng.choice(series.shape[1], count, replace=False)
    series[volumes, voxels] += rng.choice([-1, 1], count) * rng.uniform(*SPIKE_HEIGHTS, count)
    return np.column_stack([volumes, voxels])
