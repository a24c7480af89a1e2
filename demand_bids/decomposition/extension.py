"""From time courses that were fitted on a sample to maps and background at every voxel."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize, sparse

from demand_bids.decomposition.activations import Activation
from demand_bids.decomposition.background import find_spikes
from demand_bids.decomposition.descent import solve_maps
from demand_bids.decomposition.objective import Objective
from demand_bids.decomposition.reduction import Reduction, standardise, voxel_blocks

BACKGROUND_ROUNDS = 2


@dataclass(frozen=True)
class Projection:
    """The convex problem that gives one layer's maps at any voxel.

    Attributes:
        courses: dimension × rank, of unit length.
        gains: a factor for each map, which undoes the shrinkage of its penalties.
    """

    courses: np.ndarray
    penalty: float
    ridge: float
    activation: Activation
    gains: np.ndarray

    def maps(self, target: np.ndarray) -> np.ndarray:
        objective = Objective(target, self.penalty, self.activation)
        return self.gains[:, None] * solve_maps(objective, self.courses, ridge=self.ridge)


def fit_gains(courses: np.ndarray, maps: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The factors, of 1 or more, by which the maps fit dimension × voxel data best."""
    products = ((courses.T @ courses) * (maps @ maps.T)).astype(np.float64)
    wanted = np.einsum("dk,dk->k", courses, target @ maps.T) - products.sum(axis=1)
    jitter = 1e-6 * (products.diagonal() + 1e-6 * products.max() + 1e-12)
    root = np.linalg.cholesky(products + np.diag(jitter))
    extra = optimize.nnls(root.T, np.linalg.solve(root, wanted))[0]
    return (1 + extra).astype(np.float32)


def extend(
    data: np.ndarray, reduction: Reduction, layers: Sequence[Projection], *, background: bool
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
                found = layer.maps(layers[k - 1].courses @ found)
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
    return layer.maps(reduction.encoder @ series / noise), noise


def _separate(
    series: np.ndarray, maps: np.ndarray, noise: np.ndarray, reduction: Reduction, layer: Projection
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Find the spikes, and refit the maps and noise of their voxels without them, in place."""
    courses = reduction.decoder @ layer.courses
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
