"""A cohort's norms, and with them each run's own version of the group's networks."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from demand_bids.derivatives.contents import Contents
from demand_bids.derivatives.records import RunRecord
from demand_bids.derivatives.reduction import coarsened
from demand_bids.derivatives.schema import GUIDED, HALVES, WHOLE
from demand_bids.group.guided import atlas_prior, cohort_prior, guide
from demand_bids.group.norms import FEWEST_PEOPLE, Norms, RunningNorms
from demand_bids.group.pairs import has_halves
from demand_bids.group.personal import add_courses, read_scan
from demand_bids.group.plain_fit import PlainFit, plain_fit
from demand_bids.group.workspace import Workspace


def learn_norms(workspace: Workspace, group_maps: Sequence[np.ndarray]) -> list[Norms]:
    """Those of each layer; none from too few people."""
    people = list(workspace.cohort.people.values())
    if len(people) < FEWEST_PEOPLE or not group_maps:
        return []

    def fit(runs: list[RunRecord]) -> list[list[PlainFit]]:
        scans = (read_scan(replace(record), workspace.geometry) for record in runs)
        return [[plain_fit(maps, scan) for maps in group_maps] for scan in scans]

    layers = [RunningNorms(maps) for maps in group_maps]
    for runs in workspace.each(fit, people, "Learning how people differ"):
        for running, fits in zip(layers, zip(*runs, strict=True), strict=True):
            running.add(fits)
    return list(filter(None, (running.result() for running in layers)))


def guided_files(
    workspace: Workspace, group_maps: Sequence[np.ndarray], norms: Sequence[Norms], halved: set[str]
) -> dict[Path, Path]:
    """Scratch files by their place in the output folder. The people in ``halved`` get halves."""
    priors = [cohort_prior(*layer) for layer in zip(group_maps, norms, strict=False)]

    def add_part(contents: Contents, record: RunRecord, part: str) -> None:
        scan, variant = read_scan(record, workspace.geometry, part), GUIDED + part
        if part == WHOLE:
            contents.add_mask(workspace.geometry.keep(scan.loadings.points), variant)
        for layer, maps in enumerate(group_maps, 1):
            own = guide(priors[layer - 1] if priors else atlas_prior(maps, scan), scan)
            own = own if part == WHOLE else coarsened(own)
            contents.add_image("components", workspace.geometry, own, layer, variant)
            add_courses(contents, record, scan, maps, layer, variant, part)

    def encode(record: RunRecord) -> dict[Path, Path]:
        # A copy, because a record keeps the geometry that it has read.
        contents, record = Contents(record.name, record.method), replace(record)
        parts = HALVES if record.name.subject in halved and has_halves(record) else ()
        for part in (WHOLE, *parts):
            add_part(contents, record, part)
        return {path: workspace.scratch.put_file(content) for path, content in contents.encode()}

    records = [record for runs in workspace.cohort.people.values() for record in runs if group_maps]
    encoded = workspace.each(encode, records, "Writing guided maps")
    return {path: stored for files in encoded for path, stored in files.items()}
