"""The sparse background S: samples too far from the model to be noise."""

import numpy as np

# The Rose criterion: five standard deviations.
ROSE = 5.0
# The standard deviation of Gaussian noise over its mean absolute value.
SD_PER_DEVIATION = float(np.sqrt(np.pi / 2))
# Where the model is exact, what is left is rounding and no spike.
SMALLEST_THRESHOLD = 0.1


def find_spikes(residual: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Soft-threshold a time × voxel residual of standardised data: volumes, voxels and values.

    Each voxel has its own threshold, from a mean absolute value, which a spike barely moves.
    """
    sizes = np.abs(residual)
    thresholds = np.maximum(ROSE * SD_PER_DEVIATION * sizes.mean(axis=0), SMALLEST_THRESHOLD)
    volumes, voxels = np.divmod(np.flatnonzero(sizes > thresholds), residual.shape[1])
    excess = sizes[volumes, voxels] - thresholds[voxels]
    return volumes, voxels, np.copysign(excess, residual[volumes, voxels])


def blank_spikes(series: np.ndarray) -> None:
    """Before there is a model, set lone outliers of centred time × voxel data to 0, in place.

    Shrinking them would leave five standard deviations of each, and a slice full of those would
    pass for a network.
    """
    volumes, voxels, _ = find_spikes(series)
    # A burst of activity is as tall, but its neighbours in time share it.
    last = len(series) - 1
    around = series[np.abs(volumes - 1), voxels] + series[last - np.abs(last - volumes - 1), voxels]
    lone = around / 2 / series[volumes, voxels] < 0.5
    volumes, voxels = volumes[lone], voxels[lone]
    series[volumes, voxels] = 0
    # Without its spike, a voxel has another mean.
    hit = np.unique(voxels)
    series[:, hit] -= series[:, hit].mean(axis=0)
