"""What the singular values of the data say before anything is fitted."""

import numpy as np

from demand_bids.decomposition.start import rotate_to_skew

# Ratios of neighbouring singular values.
STEP, CLIFF = 1.15, 2.5
MOST_NETWORKS = 150
# The variance below the median of a symmetric map is 0.5.
ONE_SIDED = 0.15


def count_holding(spectrum: np.ndarray, share: float) -> int:
    """How many singular values hold this share of the variance."""
    totals = np.cumsum(spectrum**2)
    return int(np.searchsorted(totals, share * totals[-1])) + 1


def find_late_step(spectrum: np.ndarray, noise_rank: int, freedom: int) -> int:
    """The count at a step too late for the usual over-complete fit; 0 if there is none."""
    # Filters make steps of their own, but near the last degree of freedom.
    counts = np.arange(max(1, 2 * noise_rank // 3), min(MOST_NETWORKS, 2 * freedom // 3))
    steps = spectrum[counts - 1] / spectrum[counts]
    return int(counts[steps.argmax()]) if np.any(steps > STEP) else 0


def count_clean_networks(spectrum: np.ndarray, axes: np.ndarray, sample: np.ndarray) -> int:
    """The number of networks in time × voxel data that is almost free of noise; otherwise 0.

    Such data has a cliff in its spectrum, but so has filtered data, and so has any data at its
    last degree of freedom. Only networks can be rotated into maps that are mostly one-sided.
    """
    top = np.append(spectrum, 1e-3 * spectrum[0])[:MOST_NETWORKS]
    drops = top[:-1] / top[1:]
    drops[: count_holding(spectrum, 0.9) - 1] = 0
    count = int(drops.argmax()) + 1
    # With few voxels for each map, anything can be made one-sided.
    if drops.max() < CLIFF or count > min(0.8 * len(sample), sample.shape[1] / 20):
        return 0
    maps = rotate_to_skew(axes[:, :count].T @ sample[:, :: 1 + sample.shape[1] // 4000], count).maps
    below = np.minimum(maps - np.median(maps, axis=1, keepdims=True), 0)
    return count if np.median(np.mean(below**2, axis=1)) < ONE_SIDED else 0
