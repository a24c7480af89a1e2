"""The group's tables that have a row for each run."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from demand_bids.dataset.entities import Name
from demand_bids.derivatives.records import RunRecord
from demand_bids.group.cohorts import Cohort
from demand_bids.group.outliers import deviations
from demand_bids.spaces.geometry import Geometry

LOW_COVERAGE = 0.8
# Column: the smallest spread that counts, and the words for a low and a high outlier.
_OUTLIERS = {
    "mean_fd": (0.03, None, "high motion"),
    "first_rank": (2.0, "few networks", "many networks"),
    "explained_variance": (0.02, "low explained variance", "high explained variance"),
    "split_half_r": (0.03, "low split-half agreement", None),
}


def _key(name: Name) -> dict[str, Any]:
    return {"participant_id": f"sub-{name.subject}", "run": str(name)}


def runs_table(cohort: Cohort, geometry: Geometry) -> pd.DataFrame:
    rows = [_run_row(record, geometry) for record in cohort.records]
    reason = "Participant level has not finished this run."
    rows += [{**_key(name), "status": "missing", "reason": reason} for name in cohort.missing]
    table = pd.DataFrame(rows).sort_values("participant_id", kind="stable", ignore_index=True)
    complete = table["status"] == "complete"
    words = [np.where(table["coverage"] < LOW_COVERAGE, "low coverage", "").tolist()]
    for column, (spread, low, high) in _OUTLIERS.items():
        sides = deviations(table[column].where(complete).to_numpy(float), spread)
        words.append([(None, high, low)[side] for side in sides])
    table["outlier"] = [", ".join(filter(None, row)) for row in zip(*words, strict=True)]
    return table.drop(columns="first_rank")


def _run_row(record: RunRecord, geometry: Geometry) -> dict[str, Any]:
    facts = record.info["Preparation"]
    first: Mapping[str, Any] = next(iter(record.info["Layers"]), {})
    covered = np.nan if record.excluded else np.mean(geometry.locate(replace(record).geometry) >= 0)
    return {
        **_key(record.name),
        "status": record.info["Status"],
        "reason": record.info["Reason"],
        "mean_fd": facts.get("MeanFD"),
        "max_fd": facts.get("MaxFD"),
        "volumes": facts.get("Volumes"),
        "volumes_kept": facts.get("Kept"),
        "ranks": " ".join(map(str, record.ranks)),
        "first_rank": first.get("Rank", 0),
        "coverage": covered,
        "explained_variance": first.get("ExplainedVariance"),
        "split_half_r": first.get("SplitHalfAgreement"),
    }


def accuracy_table(cohort: Cohort) -> pd.DataFrame:
    return pd.DataFrame(
        {
            **_key(record.name),
            "layer": number,
            "rank": layer["Rank"],
            "explained_variance": layer["ExplainedVariance"],
            "held_out_variance": layer["HeldOutVariance"],
        }
        for record in cohort.records
        for number, layer in enumerate(record.info["Layers"], 1)
    )


def similarity_table(cohort: Cohort) -> pd.DataFrame:
    return pd.DataFrame(
        {**_key(record.name), "layer": number, "template": template, "r": r}
        for record in cohort.records
        for number, layer in enumerate(replace(record).template_similarity(), 1)
        for template, r in zip(record.info["Templates"], layer, strict=True)
    )
