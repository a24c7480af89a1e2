"""How well automatic ranks and maps match the truth in simulated runs, and what noise is given."""

import warnings
from collections.abc import Iterator, Sequence
from itertools import count, product
from typing import Any

import numpy as np
import pandas as pd
from scipy import ndimage, signal

from benchmarks.comparison.ranks import observe
from demand_bids import DEMAND
from demand_bids.networks.matching import recovery
from demand_bids.simulation.runs import simulate_run
from demand_bids.simulation.signals import standardise

NETWORKS = (12, 18, 24, 30)
# For each kind of run: its lengths, and its other settings.
KINDS: dict[str, tuple[Sequence[int], dict[str, Any]]] = {
    "usual": ((150, 240), {}),
    "noisy": ((150, 240), {"snr": 0.6}),
    "short and faint": ((80, 110), {"snr": 0.8, "voxel_size": 6}),
    "untidy": ((150, 240), {"untidiness": 1, "voxel_size": 7}),
    "flat": ((80, 120, 150, 240, 400), {"n_meta": 0, "voxel_size": 9}),
}


def measure_planted(seed: int, repeats: int) -> pd.DataFrame:
    """A row for each run; every run has a seed of its own."""
    seeds = count(seed)
    return pd.DataFrame(_measure(*case) for _ in range(repeats) for case in (_cases(seeds)))


def _cases(seeds: Iterator[int]) -> Iterator[tuple[str, np.ndarray, Sequence[np.ndarray]]]:
    for kind, (lengths, settings) in KINDS.items():
        for networks, volumes in product(NETWORKS, lengths):
            run = simulate_run(n_networks=networks, n_volumes=volumes, seed=next(seeds), **settings)
            yield kind, run.data, (run.maps, run.meta_maps)
    for volumes in (150, 240):
        run = simulate_run(n_volumes=volumes, snr=0, n_meta=0, voxel_size=5, seed=next(seeds))
        yield "scanner noise", run.data, ((), ())
    for volumes, width, memory in product((120, 240), (1, 2, 3), (0, 0.5, 0.8)):
        yield "smooth noise", smooth_noise(volumes, width, memory, next(seeds)), ((), ())


def smooth_noise(n_volumes: int, width: float, memory: float, seed: int) -> np.ndarray:
    """Time × 4,096 voxels, blurred by a Gaussian of ``width`` voxels, and AR(1) in time."""
    white = np.random.default_rng(seed).standard_normal((n_volumes, 16, 16, 16))
    blurred = ndimage.gaussian_filter(white, (0, width, width, width)).reshape(n_volumes, -1)
    return standardise(signal.lfilter([1], [1, -memory], blurred, axis=0).astype(np.float32))


def _measure(kind: str, data: np.ndarray, truths: Sequence[np.ndarray]) -> dict[str, Any]:
    model, ranks = observe(data)
    row: dict[str, Any] = {"kind": kind, "volumes": len(data)}
    for number, truth in enumerate(truths, 1):
        row[f"true_{number}"] = len(truth)
        if len(truth):
            found = model.layers_[number - 1 :]
            row[f"recovery_{number}"] = recovery(truth, found[0].maps) if found else 0.0
    if kind in ("usual", "scanner noise"):
        with warnings.catch_warnings(action="ignore"):
            row["paper_rule"] = len(DEMAND(rank_rule="paper", max_layers=1).fit(data).components_)
    return row | ranks
