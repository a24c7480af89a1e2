"""Measuring every run of a cohort against the group's networks, and the table of features."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from demand_bids.derivatives.records import RunRecord
from demand_bids.group.overlap import Covered
from demand_bids.group.statistics.families import AMPLITUDE, CONNECTIVITY, MEASURES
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
    neighbours: Neighbours | None


def measure_cohort(
    workspace: Workspace, layers: Sequence[np.ndarray], *, keep_maps: bool
) -> CohortMeasures:
    """The maps go to the scratch folder, one file for each run."""
    records, geometry = usable_runs(workspace.cohort), workspace.geometry
    old = [record for record in records if not _stored_deviations(record)]
    touching = geometry.neighbours()
    neighbours = Neighbours(touching) if touching is not None and touching.nnz else None

    def locate(record: RunRecord) -> tuple[np.ndarray, np.ndarray]:
        """Where the cohort's points are in the run, and the run's standard deviations there."""
        sources = geometry.locate(replace(record).geometry)
        if old:
            return sources, (sources >= 0).astype(np.float32)
        [stored] = _stored_deviations(record)
        # The gain is settled later. Until then, squares must stay within float32.
        deviations = stored / np.median(stored[stored > 0])
        return sources, Covered.gather(deviations[None], sources).values[0]

    profile = typical_deviations(workspace.each(lambda r: locate(r)[1], records, "Reading scales"))

    def measure(record: RunRecord) -> MeasuredRun:
        reduced, (sources, deviations) = record.reduced(), locate(record)
        loadings = Covered.gather(reduced.loadings, sources)
        freedom = record.info["Preparation"]["DegreesOfFreedom"]
        signal = Signal.of(loadings.values, len(reduced.basis), deviations / profile, freedom)
        networks, noise = measure_run(signal, layers, neighbours)
        maps = b"".join(each.maps.tobytes() for each in networks if keep_maps and not old)
        read_map = partial(read_row, workspace.scratch.put_file(maps), geometry.n_points)
        return MeasuredRun([each.covariance for each in networks], read_map, noise, freedom)

    measured = Measured(list(workspace.each(measure, records, "Measuring")))
    if old:
        return CohortMeasures(measured, [CONNECTIVITY, AMPLITUDE], [_redo(old, len(records))], None)
    low, high = np.percentile(profile, [1, 99])
    return CohortMeasures(
        measured, MEASURES, [_STANDARDISED] * bool(high < _FLAT * low), neighbours
    )


def _stored_deviations(record: RunRecord) -> list[np.ndarray]:
    """Empty for a result of format 1."""
    return list(record.arrays("reduced", only=["deviations"]).values())


def read_row(path: Path, n_points: int, row: int) -> np.ndarray:
    return np.fromfile(path, np.float32, n_points, offset=4 * n_points * row)


def _redo(old: Sequence[RunRecord], n_runs: int) -> str:
    people = sorted({record.name.subject for record in old})
    option = f" --participant-label {' '.join(people)}" if len(old) < n_runs else ""
    return (
        "Maps are not tested, and connectivity and amplitudes come from z-scores, in which groups "
        "of unequal noise may seem to differ. An earlier release did not store the signal's scale "
        f"for {count(len(old), 'run')}: {listing([str(record.name) for record in old])}. Redo them "
        f"at participant level with --overwrite{option}."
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
    rows = [np.r_[measured.amplitudes(r), measured.connectivity(r)] for r in sessions.values()]
    keys = pd.DataFrame(
        {"participant_id": f"sub-{label}", "session_id": session and f"ses-{session}"}
        for label, session in sessions
    )
    described = {"participant_id": "The person.", "session_id": "Its runs are averaged.", **columns}
    return keys.join(pd.DataFrame(rows, columns=list(columns))), described
