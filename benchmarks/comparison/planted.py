"""How well automatic ranks and maps match the truth, on simulated runs of 70,000 voxels."""

import warnings
from itertools import count, product
from typing import Any

import pandas as pd

from demand_bids import DEMAND
from demand_bids.networks.matching import recovery
from demand_bids.simulation.runs import simulate_run

USUAL_SNR, LOW_SNR = 1.5, 0.6
NETWORKS, VOLUMES = (12, 18, 24, 30), (150, 240)
CASES = (
    *(
        (kind, {"n_networks": networks, "n_volumes": volumes, "snr": snr})
        for (kind, snr), networks, volumes in product(
            (("usual", USUAL_SNR), ("noisy", LOW_SNR)), NETWORKS, VOLUMES
        )
    ),
    ("independent", {"n_networks": 12, "n_volumes": 240, "n_meta": 0}),
    ("independent", {"n_networks": 30, "n_volumes": 150, "n_meta": 0}),
    *(("pure noise", {"n_volumes": volumes, "snr": 0, "n_meta": 0}) for volumes in VOLUMES),
)


def measure_planted(seed: int, repeats: int) -> pd.DataFrame:
    """A row for each run; every run has a seed of its own."""
    seeds = count(seed)
    return pd.DataFrame(
        _measure(kind, settings | {"seed": next(seeds)}) for kind, settings in CASES * repeats
    )


def _measure(kind: str, settings: dict[str, Any]) -> dict[str, Any]:
    run = simulate_run(**settings)
    truths = () if kind == "pure noise" else (run.maps, run.meta_maps)
    with warnings.catch_warnings(action="ignore"):
        model = DEMAND().fit(run.data)
        printed = DEMAND(rank_rule="paper", max_layers=1).fit(run.data)
    row = {"kind": kind, "volumes": len(run.data), "seed": settings["seed"]}
    row |= {"depth": len(model.ranks_), "warnings": len(model.warnings_)}
    for depth in range(2):
        planted = len(truths[depth]) if truths else 0
        found = (*model.ranks_, 0, 0)[depth]
        row |= {f"true_{depth + 1}": planted, f"found_{depth + 1}": found}
        if planted:
            score = recovery(truths[depth], model.layers_[depth].maps) if found else 0.0
            row[f"recovery_{depth + 1}"] = score
    return row | {"paper_rule": (*printed.ranks_, 0)[0]}
