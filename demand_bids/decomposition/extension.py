"""From time courses that were fitted on a sample to maps and background at every voxel."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from demand_bids.decomposition.background import find_spikes
from demand_bids.decomposition.projection import Projection
from demand_bids.decomposition.reduction import Reduction, standardise, voxel_blocks

BACKGROUND_ROUNDS = 2


def extend(
    data: np.ndarray, reduction: Reduction, layers: Sequence[Projection], background: bool
) -> tuple[list[np.ndarray], sparse.csr_array]:
    """Each layer's maps (rank × voxel) and the background (time × voxel), in the data's units."""
    maps = [np.empty((len(layer.gains), data.shape[1]), dtype=np.float32) for layer in layers]
    spikes = []
    for voxels in voxel_blocks(data.shape[1]):
        series, spreads = standardise(data[:, voxels], despike=False)
        found, noise = _first_maps(series, reduction, layers[0])
        if background:
            volumes, hit, values = _separate(series, found, noise, reduction, layers[0])
            spikes.append((volumes, hit + voxels.start, values * spreads[hit]))
        for k, layer in enumerate(layers):
            if k:
                found = layer.maps(found)
            np.multiply(found, noise * spreads, out=maps[k][:, voxels])
    if not spikes:
        return maps, sparse.csr_array(data.shape, dtype=np.float32)
    volumes, hit, values = map(np.concatenate, zip(*spikes, strict=True))
    return maps, sparse.csr_array((values, (volumes, hit)), shape=data.shape, dtype=np.float32)


def _first_maps(
    series: np.ndarray, reduction: Reduction, layer: Projection
) -> tuple[np.ndarray, np.ndarray]:
    """Maps in units of each voxel's noise, and that noise."""
    noise = reduction.voxel_noise(series)
    return layer.maps(series / noise), noise


def _separate(
    series: np.ndarray, maps: np.ndarray, noise: np.ndarray, reduction: Reduction, layer: Projection
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Find the spikes, and refit the maps and noise of their voxels without them, in place."""
    courses = layer.weights
    volumes, voxels, _ = find_spikes(series - courses @ (maps * noise))
    hit, places = np.unique(voxels, return_inverse=True)
    part = series[:, hit]
    # Where a spike hides a sample, the model stands in for it.
    for _ in range(BACKGROUND_ROUNDS):
        cleaned = part.copy()
        cleaned[volumes, places] = (courses @ (maps[:, hit] * noise[hit]))[volumes, places]
        cleaned -= cleaned.mean(axis=0)
        maps[:, hit], noise[hit] = _first_maps(cleaned, reduction, layer)
    volumes, places, values = find_spikes(part - courses @ (maps[:, hit] * noise[hit]))
    return volumes, hit[places], values
