"""The figures of docs/ds000030.md, from ten controls' parcels: python -m benchmarks.ds000030"""

import json
import os
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.commands import demand_cost
from demand_bids.derivatives.group_records import find_group_records
from demand_bids.derivatives.records import Record, iter_run_records
from demand_bids.networks.templates import PAPER_NAMES
from demand_bids.simulation.real_cohorts import write_cohort

VARIANTS = {"CompCor": "corrMatrix1", "24 motion terms and global signal": "corrMatrix5"}


def spread(values: Sequence[float], digits: int = 0) -> str:
    low, middle, high = (f"{value:.{digits}f}" for value in np.percentile(values, [0, 50, 100]))
    return f"{middle} ({low} to {high})"


def n_found(record: Record) -> int:
    return len(set(record.networks.query("layer == 1")["template"]) & set(PAPER_NAMES))


def similarity(record: Record) -> pd.Series:
    """Each of the paper's templates' correlation with its best map in layer 1."""
    values = record.info["Layers"][0]["TemplateSimilarity"]
    return pd.Series(values, list(record.info["Templates"]))[list(PAPER_NAMES)]


def figures(out: Path) -> dict[str, str]:
    [group], runs = find_group_records(out), list(iter_run_records(out))
    rows = group.table("reproducibility").query("fit == 'independent'")
    rows = rows.set_index(["design", "layer"])
    found = {
        "Ranks, group": ", ".join(map(str, group.ranks)),
        "Rank of layer 1, subjects": spread([run.ranks[0] for run in runs]),
        "Rank of layer 2, subjects": spread([(*run.ranks, 0)[1] for run in runs]),
        "Templates found, group": str(n_found(group)),
        "Templates found, subjects": spread([n_found(run) for run in runs]),
        "Mean template r, group": f"{similarity(group).mean():.2f}",
        "Mean template r, subjects": spread([similarity(run).mean() for run in runs], 2),
    }
    for layer in (1, 2):
        halves, cohorts = (rows.loc[design, layer] for design in ("split-half", "cohort-split"))
        found[f"Halves of a run, layer {layer}: within, between, null"] = ", ".join(
            f"{halves[column]:.2f}" for column in ("within", "between", "null")
        )
        found[f"Halves of the cohort, layer {layer}"] = f"{cohorts['within']:.2f}"
    each = ", ".join(f"{name} {r:.2f}" for name, r in similarity(group).items())
    return found | {"Each template's r, group": each}


def measure(real_data: Path, folder: Path) -> Iterator[str]:
    root, query = folder / "ds000030-halfpipe", folder / "filter.json"
    options = [*write_cohort("ds000030", real_data, root), "--bids-filter-file", query]
    columns = []
    for feature in VARIANTS.values():
        query.write_text(json.dumps({"bold": {"feature": feature}}))
        for level in ("participant", "group"):
            demand_cost(root, folder / feature, level, *options)
        columns.append(figures(folder / feature))
    yield f"| | {' | '.join(VARIANTS)} |"
    for row in columns[0]:
        yield f"| {row} | {' | '.join(column[row] for column in columns)} |"


if __name__ == "__main__":
    if not os.environ.get("DEMAND_TEST_DATA"):
        sys.exit("Set DEMAND_TEST_DATA to the folder of real data; see docs/contributing.md.")
    with tempfile.TemporaryDirectory() as scratch:
        print(*measure(Path(os.environ["DEMAND_TEST_DATA"]), Path(scratch)), sep="\n")
