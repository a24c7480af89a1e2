"""From time courses that were fitted on a sample to maps and background at every voxel."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from demand_bids.decomposition.background import find_spikes
from demand_bids.decomposition.projection import Projection
from demand_bids.decomposition.whitening import Reduction, standardise, voxel_blocks

BACKGROUND_ROUNDS = 3


def extend(
    data: np.ndarray, reduction: Reduction, layers: Sequence[Projection], background: bool
) -> tuple[list[np.ndarray], sparse.csr_array]:
    """Each layer's maps (rank × voxel) and the background (time × voxel), in the data's units."""
    maps = [np.empty((each.weights.shape[1], data.shape[1]), np.float32) for each in layers]

    def store(found: np.ndarray, sizes: np.ndarray, voxels: slice | np.ndarray) -> None:
        for k, layer in enumerate(layers):
            found = layer.maps(found) if k else found
            maps[k][:, voxels] = found * sizes

    first, spiking = layers[0], np.zeros(data.shape[1], dtype=bool)
    for voxels in voxel_blocks(data.shape[1]):
        series, spreads = standardise(data[:, voxels], despike=False)
        values, noise = reduction.like_sample(series)
        found = first.maps(values)
        store(found, noise * spreads, voxels)
        if background:
            series -= first.weights @ (found * noise)
            spiking[voxels][find_spikes(series)[1]] = True

    parts, again = [sparse.csr_array(data.shape, dtype=np.float32)], np.flatnonzero(spiking)
    for block in voxel_blocks(len(again)):
        chosen = again[block]
        series, spreads = standardise(data[:, chosen], despike=False)
        found, noise = _fit_around_spikes(series, reduction, first)
        store(found, noise * spreads, chosen)
        volumes, places, values = find_spikes(series - first.weights @ (found * noise))
        entries = (values * spreads[places], (volumes, chosen[places]))
        parts.append(sparse.csr_array(entries, shape=data.shape))
    return maps, sum(parts[1:], start=parts[0])


def _fit_around_spikes(
    series: np.ndarray, reduction: Reduction, layer: Projection
) -> tuple[np.ndarray, np.ndarray]:
    """Maps in units of each voxel's noise, and that noise. The model stands in for each spike."""
    cleaned = series
    for _ in range(BACKGROUND_ROUNDS):
        values, noise = reduction.like_sample(cleaned)
        maps = layer.maps(values)
        model = layer.weights @ (maps * noise)
        volumes, voxels, _ = find_spikes(series - model)
        cleaned = series.copy()
        cleaned[volumes, voxels] = model[volumes, voxels]
        cleaned -= cleaned.mean(axis=0)
    return maps, noise
