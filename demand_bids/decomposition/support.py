"""How often each link of a fit's tree recurs when the run is resampled and fitted again."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from demand_bids.decomposition.descent import descend, solve_maps
from demand_bids.decomposition.families import correlations_of, find_families
from demand_bids.decomposition.links import peak_weights
from demand_bids.decomposition.objective import Objective, triangular_factor, unit_columns
from demand_bids.decomposition.projection import Projection
from demand_bids.decomposition.start import skew_start
from demand_bids.decomposition.whitening import Reduction, spread_evenly

REFITS = 20
# A rough fit is enough to tell which networks a draw has.
ROTATIONS, ITERATIONS = 8, 3
FEWEST_VOXELS, VOXELS_PER_MAP, DIMENSIONS_PER_MAP = 1000, 40, 2


def refit_support(
    reduction: Reduction,
    objective: Objective,
    layers: Sequence[Projection],
    families: Sequence[np.ndarray],
    kept: np.ndarray,
    rng: np.random.Generator,
) -> list[np.ndarray]:
    """For each layer but the last, the share of refits that have each of its links; 0 if left out.

    Most links are lost because another run finds other maps. So each refit starts afresh, on a
    sample of voxels, with a random weight on every frequency (the Bayesian bootstrap).
    ``families`` holds each layer's parents, those of layer 1 for its ``kept`` maps only.
    """
    wanted = max(FEWEST_VOXELS, VOXELS_PER_MAP * len(kept))
    voxels = spread_evenly(len(reduction.noise), wanted)
    values, noise, maps = reduction.sample[:, voxels], reduction.noise[voxels], []
    for layer in layers:
        values = layer.maps(values)
        maps.append(values * noise)
    target = objective.target[:, voxels]
    axes = np.linalg.eigh(target @ target.T)[1][:, -DIMENSIONS_PER_MAP * len(kept) :]
    cosines, leading = reduction.cosines @ axes, axes.T @ target
    counts = [np.zeros(len(labels)) for labels in families]
    for scales in np.sqrt(rng.exponential(size=(REFITS, len(cosines), 1)), dtype=np.float32):
        drawn = replace(objective, target=triangular_factor(cosines * scales) @ leading)
        fit = skew_start(drawn, len(kept), ROTATIONS)
        descend(drawn, fit, ITERATIONS)
        found = noise * solve_maps(drawn, fit.courses, sweeps=2, relaxation=layers[0].relaxation)
        found = found[_partners(maps[0], found)[kept]]
        bodies = scales * reduction.flat_cosines(target @ (peak_weights(found) * noise).T)
        recurring = _recurring(found, bodies, maps[1:], families)
        for count, recurs in zip(counts, recurring, strict=True):
            count += recurs
    counts[0] = counts[0] @ np.eye(len(kept))[kept]
    return [count / REFITS for count in counts]


def _recurring(
    found: np.ndarray,
    bodies: np.ndarray,
    deeper: Sequence[np.ndarray],
    families: Sequence[np.ndarray],
) -> Iterator[np.ndarray]:
    """Layer by layer, whether a refit's networks, in the fit's order, get the same parents."""
    for maps, parents in zip(deeper, families, strict=True):
        members = np.eye(len(maps))[find_families(correlations_of(bodies), len(maps))]
        members = members[:, _partners(maps, members.T @ found)]
        yield members.argmax(axis=1) == parents
        found, bodies = members.T @ found, unit_columns(bodies) @ members


def _partners(maps: np.ndarray, others: np.ndarray) -> np.ndarray:
    """For each map, the row of its one-to-one partner among as many others."""
    first, second = (unit_columns(each.T - each.mean(axis=1)) for each in (maps, others))
    return np.asarray(linear_sum_assignment(first.T @ second, maximize=True)[1])
