"""Measuring every run of a cohort against the group's networks, and the table of features."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from demand_bids.derivatives.records import RunRecord
from demand_bids.group.overlap import Covered
from demand_bids.group.statistics.families import CONNECTIVITY, MEASURES
from demand_bids.group.statistics.measured import Measured, MeasuredRun
from demand_bids.group.statistics.measures import Signal, measure_run, typical_deviations
from demand_bids.group.statistics.plans import usable_runs, visits
from demand_bids.group.statistics.smoothness import Neighbours
from demand_bids.group.workspace import Workspace
from demand_bids.log import count, listing

# Real signal varies far more than this over the brain; z-scores do not.
_FLAT = 1.25
_STANDARDISED = (
    "Every point has about the same variance, so the input was probably z-scored. Maps and "
    "amplitudes then shrink with a person's noise, and groups of unequal quality may seem to "
    "differ. Use series that were not standardised."
)


@dataclass(frozen=True)
class CohortMeasures:
    """``available`` names what the runs allow; ``warnings`` says what limits them."""

    measured: Measured
    available: Sequence[str]
    warnings: Sequence[str]


def measure_cohort(
    workspace: Workspace, layers: Sequence[np.ndarray], *, keep_maps: bool
) -> CohortMeasures:
    """The maps go to the scratch folder, one file for each run."""
    records, geometry = usable_runs(workspace.cohort), workspace.geometry
    old = [record for record in records if record.reduced().deviations is None]
    touching = geometry.neighbours()
    neighbours = Neighbours(touching) if touching is not None and touching.nnz else None

    def read(record: RunRecord) -> tuple[Covered, int, np.ndarray]:
        reduced, sources = record.reduced(), geometry.locate(replace(record).geometry)
        loadings = Covered.gather(reduced.loadings, sources)
        if old or reduced.deviations is None:
            return loadings, len(reduced.basis), loadings.points.astype(np.float32)
        # The gain is settled later. Until then, squares must stay within float32.
        deviations = reduced.deviations / np.median(reduced.deviations[reduced.deviations > 0])
        return loadings, len(reduced.basis), Covered.gather(deviations[None], sources).values[0]

    profile = typical_deviations(workspace.each(lambda r: read(r)[2], records, "Reading scales"))

    def measure(record: RunRecord) -> MeasuredRun:
        loadings, n_volumes, deviations = read(record)
        freedom = record.info["Preparation"]["DegreesOfFreedom"]
        signal = Signal.of(loadings.values, n_volumes, deviations / profile, freedom)
        networks, noise = measure_run(signal, layers, neighbours)
        maps = b"".join(each.maps.tobytes() for each in networks if keep_maps and not old)
        read_map = partial(read_row, workspace.scratch.put_file(maps), geometry.n_points)
        return MeasuredRun([each.covariance for each in networks], read_map, noise, freedom)

    measured = Measured(list(workspace.each(measure, records, "Measuring")))
    if old:
        return CohortMeasures(measured, [CONNECTIVITY], [_redo(old, len(records))])
    low, high = np.percentile(profile, [1, 99])
    return CohortMeasures(measured, MEASURES, [_STANDARDISED] * bool(high < _FLAT * low))


def read_row(path: Path, n_points: int, row: int) -> np.ndarray:
    return np.fromfile(path, np.float32, n_points, offset=4 * n_points * row)


def _redo(old: Sequence[RunRecord], n_runs: int) -> str:
    people = sorted({record.name.subject for record in old})
    option = f" --participant-label {' '.join(people)}" if len(old) < n_runs else ""
    return (
        f"Only connectivity is measured, from z-scores. Maps and amplitudes need the signal's "
        f"scale, which an earlier release did not store for {count(len(old), 'run')}: "
        f"{listing([str(record.name) for record in old])}. Redo them at participant level with "
        f"--overwrite{option}."
    )


def features_table(
    workspace: Workspace, measures: CohortMeasures
) -> tuple[pd.DataFrame, dict[str, str]]:
    """A row for each person and session, and a description of each column."""
    measured, sessions = measures.measured, visits(workspace.cohort)
    columns = {
        f"amplitude_{layer}_{k:02}": f"The standard deviation of network {layer}.{k}'s time "
        "course, relative to the run's other networks; 1 is usual for it in this cohort."
        for layer, k in measured.networks
    } | {
        f"{'correlation' if kind == 'full' else kind}_{layer}_{a:02}_{b:02}": f"The {kind} "
        f"correlation of networks {layer}.{a} and {layer}.{b}, corrected for noise."
        for kind, layer, a, b in measured.pairs
    }
    scaled = 1 if measures.available == MEASURES else np.nan
    rows = [
        np.r_[scaled * measured.amplitudes(runs), measured.connectivity(runs)]
        for runs in sessions.values()
    ]
    keys = pd.DataFrame(
        {"participant_id": f"sub-{label}", "session_id": session and f"ses-{session}"}
        for label, session in sessions
    )
    described = {"participant_id": "The person.", "session_id": "Its runs are averaged.", **columns}
    return keys.join(pd.DataFrame(rows, columns=list(columns))), described
