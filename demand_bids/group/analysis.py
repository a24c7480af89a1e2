"""One cohort: its model, its reproducibility and everyone's guided maps."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from demand_bids.decomposition.base import RankError
from demand_bids.decomposition.methods import layer_maps
from demand_bids.derivatives.contents import Contents
from demand_bids.derivatives.group_columns import GROUP_COLUMNS
from demand_bids.derivatives.group_records import DESIGN_LABELS, GroupRecord
from demand_bids.derivatives.model import add_model
from demand_bids.derivatives.output_folder import versions
from demand_bids.derivatives.provenance import variant_of
from demand_bids.derivatives.writer import as_stored
from demand_bids.errors import UsageError
from demand_bids.group import cohort_split, icc, run_tables
from demand_bids.group.cohorts import Cohort
from demand_bids.group.design_scores import DesignScores
from demand_bids.group.designs import run_design
from demand_bids.group.individuals import guided_files, learn_norms
from demand_bids.group.models import fit_folds, make_folds
from demand_bids.group.norms import pack_norms
from demand_bids.group.overlap import Covered
from demand_bids.group.pairs import retest_pairs, split_half_pairs
from demand_bids.group.personal_trees import trees_table
from demand_bids.group.pooling import GROUP_COMPONENTS
from demand_bids.group.reproducibility import INTERVALS, N_RESAMPLES
from demand_bids.group.workspace import Workspace
from demand_bids.networks.table import choose_templates
from demand_bids.networks.templates import Templates
from demand_bids.settings import Settings

_NO_REPEATS = (
    "Nobody has a second session or run, so there is no retest design. The figures come from the "
    "halves of one run, not from a second visit."
)


def analyse_cohort(
    workspace: Workspace, settings: Settings, fingerprint: str
) -> tuple[GroupRecord, dict[Path, Path]]:
    """The result in memory, and the scratch files of its guided maps by their final place."""
    cohort = workspace.cohort
    folds = make_folds(workspace)
    try:
        model = fit_folds(workspace, folds, workspace.recorded["ranks"])
    except RankError as error:
        raise UsageError(f"--ranks exceeds the pooled data of {cohort.name}: {error}") from error
    maps, layers = layer_maps(model), model.layers_
    split = cohort_split.split_cohort(workspace, folds, layers)
    for layer, support in zip(layers, split.support, strict=True):
        layer.links = layer.links and layer.links._replace(support=support)
    repeats = retest_pairs(cohort)
    designs = [run_design(workspace, "split-half", split_half_pairs(cohort), layers)]
    designs += [run_design(workspace, "retest", repeats, layers)] if repeats else []

    contents = Contents(cohort.name, cohort.method)
    templates = _templates(workspace, settings.templates)
    info, names = add_model(contents, model, workspace.geometry, templates, split.network_scores)
    _add_designs(contents, workspace, designs, split, names)
    if len(layers) > 1:
        contents.add_table("trees", trees_table(workspace, layers), GROUP_COLUMNS["trees"])
    halved = set(cohort.people) - {pair.subject for pair in repeats}
    if norms := learn_norms(workspace, maps):
        contents.add_arrays("norms", pack_norms(norms))
    guided = guided_files(workspace, maps, norms, halved)
    info |= {
        "Notes": info["Notes"] + [_NO_REPEATS] * (not repeats),
        "Warnings": model.warnings_,
        "Fingerprint": fingerprint,
        **_provenance(workspace, settings),
        "Designs": _describe_designs(cohort, designs, split.n_draws),
    }
    return GroupRecord(cohort.name, cohort.method, as_stored(cohort.method, info), contents), guided


def _templates(workspace: Workspace, path: Path | None) -> Templates | None:
    """Without --templates, those that named the participants' networks."""
    if path or not workspace.recorded["templates"]:
        return choose_templates(workspace.geometry, workspace.cohort.name.get("space"), path)
    runs = [record for runs in workspace.cohort.people.values() for record in runs]
    widest = replace(max(runs, key=lambda record: record.info["Preparation"]["Points"]))
    sources = workspace.geometry.locate(widest.geometry)
    stored = widest.templates().items()
    return Templates.from_mapping(
        {k: Covered.gather(v[None], sources).values[0] for k, v in stored}
    )


def _add_designs(
    contents: Contents,
    workspace: Workspace,
    designs: Sequence[DesignScores],
    split: cohort_split.CohortSplit,
    names: Sequence[Sequence[str | None]],
) -> None:
    tables = {
        "reproducibility": pd.DataFrame(
            [row for d in designs for row in d.cohort_rows] + split.rows
        ),
        "people": pd.DataFrame(row for design in designs for row in design.person_rows),
        "reliability": pd.DataFrame(
            {**row, "template": names[row["layer"] - 1][row["component"] - 1]}
            for design in designs
            for row in design.network_rows
        ),
        "runs": run_tables.runs_table(workspace.cohort, workspace.geometry),
        "accuracy": run_tables.accuracy_table(workspace.cohort),
        "similarity": run_tables.similarity_table(workspace.cohort),
    }
    for suffix, table in tables.items():
        contents.add_table(suffix, table, GROUP_COLUMNS[suffix])
    matrices: dict[str, np.ndarray] = {}
    for design in designs:
        matrices |= design.matrices
        for layer, values in design.icc.items():
            label = DESIGN_LABELS[design.name]
            contents.add_image(
                "icc", workspace.geometry, values, layer, label, description=icc.FORM
            )
    contents.add_arrays("matrices", matrices)


def _provenance(workspace: Workspace, settings: Settings) -> dict[str, Any]:
    cohort = workspace.cohort
    present = {record.name.subject for record in cohort.records}
    rotated = workspace.geometry.spin_positions() is not None
    return {
        "Format": workspace.geometry.format,
        "Raw": any(record.info["Raw"] for record in cohort.records),
        "Dataset": cohort.first.info["Dataset"],
        "Settings": workspace.recorded,
        "ParticipantSettings": cohort.first.info["Settings"],
        "InputVariant": variant_of(cohort.first.info),
        "Versions": versions(),
        "Cohort": {
            "People": list(cohort.people),
            "Runs": sum(map(len, cohort.people.values())),
            "Missing": sorted({name.subject for name in cohort.missing} - present),
            "Excluded": sorted(present - set(cohort.people)),
            "Filter": ["=".join(condition) for condition in settings.participant_filter],
            "Points": workspace.geometry.n_points,
            "Components": GROUP_COMPONENTS,
        },
        "Bootstrap": N_RESAMPLES,
        "Intervals": INTERVALS,
        "ICC": icc.FORM,
        "Null": "a random rotation of the retest side"
        if rotated
        else "a circular shift of the retest side's points",
    }


def _describe_designs(
    cohort: Cohort, designs: Sequence[DesignScores], n_draws: int
) -> dict[str, Any]:
    described: dict[str, Any] = {
        design.name: {
            "People": [pair.subject for pair in design.pairs],
            "Repeats": " or ".join(sorted({pair.repeats for pair in design.pairs}, reverse=True)),
            "Sides": {
                pair.subject: [str(side.record.name) for side in pair.sides]
                for pair in design.pairs
            },
        }
        for design in designs
        if design.pairs
    }
    if n_draws:
        described[cohort_split.DESIGN] = {"People": list(cohort.people), "Draws": n_draws}
    return described
