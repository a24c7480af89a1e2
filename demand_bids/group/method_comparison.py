"""Comparing the methods in one output folder, person by person."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from demand_bids.dataset.entities import Name
from demand_bids.derivatives.group_columns import GROUP_COLUMNS
from demand_bids.derivatives.group_records import GroupRecord, find_group_records
from demand_bids.derivatives.provenance import MODEL_SETTINGS, Recorded, differences
from demand_bids.derivatives.records import iter_run_records
from demand_bids.derivatives.sidecars import described_table
from demand_bids.files.atomic import write_files
from demand_bids.group.reproducibility import paired_difference
from demand_bids.log import log
from demand_bids.settings import METHODS


def write_comparisons(root: Path) -> None:
    """One table for each cohort that has several methods, against DEMAND if it is among them."""
    cohorts: dict[Name, list[GroupRecord]] = defaultdict(list)
    for record in sorted(find_group_records(root), key=lambda r: list(METHODS).index(r.method)):
        cohorts[record.name].append(record)
    for name, (reference, *others) in cohorts.items():
        comparable = [record for record in others if _is_comparable(root, record, reference)]
        table = pd.DataFrame(_rows(reference, comparable))
        files = described_table(name, "comparison", table, GROUP_COLUMNS["comparison"])
        placed = {root / path: content for path, content in files.items()}
        if comparable:
            write_files(placed)
        else:
            write_files({}, retire=list(placed))


def _is_comparable(root: Path, record: GroupRecord, reference: GroupRecord) -> bool:
    """Methods must have seen the same data and been scored by the same templates."""
    shared = {
        name: value
        for name, value in _applied_settings(root, reference).items()
        if name not in MODEL_SETTINGS or name == "templates"
    }
    changed = differences(_applied_settings(root, record), shared)
    if changed:
        log.warning(
            "%s is not compared with %s, since it was run with %s.",
            *(record.method, reference.method, "; ".join(changed)),
        )
    return not changed


def _applied_settings(root: Path, group: GroupRecord) -> Recorded:
    """With the smoothing that its runs got, which is none where their mesh was lacking."""
    settings = group.info["ParticipantSettings"]
    for run in iter_run_records(root, group.info["Cohort"]["People"][0].removeprefix("sub-")):
        alike = (run.method, run.info["Format"]) == (group.method, group.info["Format"])
        if alike and not run.excluded and group.name.without("rec").applies_to(run.name):
            return {**settings, "smoothing_fwhm": run.info["Preparation"]["SmoothingFwhm"]}
    return settings


def _rows(reference: GroupRecord, others: Sequence[GroupRecord]) -> list[dict[str, Any]]:
    rows = []
    baseline = _measures(reference) if others else {}
    for record in others:
        for (measure, layer), values in _measures(record).items():
            both = {"own": values, "other": baseline.get((measure, layer), values[:0])}
            own, other = pd.concat(both, axis=1).dropna().to_numpy(float).T
            if len(own):
                rows.append(
                    {
                        **{"measure": measure, "layer": layer, "n": len(own)},
                        **{"method": record.method, "reference": reference.method},
                        **{"mean": own.mean(), "reference_mean": other.mean()},
                        **paired_difference(own, other, reference.info["Settings"]["random_seed"]),
                    }
                )
    return rows


def _measures(record: GroupRecord) -> dict[tuple[str, int], pd.Series]:
    """Each person's mean, by measure and layer."""
    accuracy, people = record.table("accuracy"), record.table("people")
    independent = people[people["fit"] == "independent"]
    sources = {
        "template_similarity": (record.table("similarity"), "r"),
        "explained_variance": (accuracy, "explained_variance"),
        "held_out_variance": (accuracy, "held_out_variance"),
        **{f"within_{name}": (rows, "within") for name, rows in independent.groupby("design")},
    }
    return {
        (measure, int(layer)): rows.groupby("participant_id")[column].mean()
        for measure, (table, column) in sources.items()
        for layer, rows in table.groupby("layer")
    }
