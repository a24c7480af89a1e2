"""Each run's own version of the group's networks, shrunk towards the group's."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from demand_bids.derivatives.contents import Contents, component_name
from demand_bids.derivatives.records import RunRecord
from demand_bids.derivatives.schema import GUIDED, HALVES, WHOLE
from demand_bids.group.guided import guide
from demand_bids.group.pairs import has_halves
from demand_bids.group.workspace import Side, Workspace
from demand_bids.networks.matching import correlate


def guided_files(
    workspace: Workspace, group_maps: Sequence[np.ndarray], halved: set[str]
) -> dict[Path, Path]:
    """Scratch files by their place in the output folder. The people in ``halved`` get halves."""

    def encode(record: RunRecord) -> dict[Path, Path]:
        contents = Contents(record.name, record.method)
        parts = HALVES if record.name.subject in halved and has_halves(record) else ()
        for part in (WHOLE, *parts):
            _add_side(workspace, Side(record, part), group_maps, contents)
        return {path: workspace.scratch.put_file(content) for path, content in contents.encode()}

    records = [record for runs in workspace.cohort.people.values() for record in runs if group_maps]
    encoded = workspace.each(encode, records, "Writing guided maps")
    return {path: stored for files in encoded for path, stored in files.items()}


def _add_side(
    workspace: Workspace, side: Side, group_maps: Sequence[np.ndarray], contents: Contents
) -> None:
    aligned, variant = workspace.align(side), GUIDED + side.part
    basis, loadings = aligned.reduced()
    volumes = np.flatnonzero(kept := aligned.record.arrays("quality")["kept"])
    volumes = volumes[-len(basis) :] if side.part == HALVES[1] else volumes[: len(basis)]
    rows = np.isin(np.arange(len(kept)), volumes)
    seconds = side.record.info["Preparation"]["RepetitionTime"]
    if side.part == WHOLE:
        contents.add_mask(workspace.geometry.keep(loadings.points), variant)
    for layer, maps in enumerate(group_maps, 1):
        own, weights = guide(maps, loadings)
        courses = basis @ weights
        # A network outside the run's mask has no time course, which must not read as r = 0.
        courses[:, ~courses.any(axis=0)] = np.nan
        contents.add_image("components", workspace.geometry, own.values, layer, variant)
        contents.add_time_courses(courses, rows, seconds, layer, variant)
        contents.add_table("relmat", *_connectivity(courses), layer, variant)


def _connectivity(courses: np.ndarray) -> tuple[pd.DataFrame, dict[str, str]]:
    columns = {
        component_name(number): f"Pearson correlation with the time course of network {number}. "
        "Rows are in the order of the columns."
        for number in range(1, courses.shape[1] + 1)
    }
    known = np.isfinite(courses[0])
    matrix = np.where(np.outer(known, known), correlate(courses.T, courses.T), np.nan)
    matrix = np.round((matrix + matrix.T) / 2, 5)
    return pd.DataFrame(matrix, columns=list(columns)), columns
