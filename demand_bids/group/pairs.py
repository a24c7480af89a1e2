"""Each person's test and retests, under the two designs that compare people with themselves."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from demand_bids.derivatives.records import RunRecord
from demand_bids.derivatives.schema import HALVES
from demand_bids.group.cohorts import Cohort
from demand_bids.group.workspace import Side

# Runs that differ in none of these are versions of one scan, and share their noise.
_SEPARATE_SCANS = ("run", "dir", "acq", "ce")


@dataclass(frozen=True)
class Pair:
    """``repeats`` is halves, sessions or runs."""

    test: Side
    retests: tuple[Side, ...]
    repeats: str

    @property
    def sides(self) -> tuple[Side, ...]:
        return self.test, *self.retests

    @property
    def subject(self) -> str:
        return self.test.record.name.subject

    @property
    def mean_fd(self) -> float:
        values = [side.record.info["Preparation"]["MeanFD"] for side in self.sides]
        return float(np.array(values, dtype=float).mean())


def has_halves(record: RunRecord) -> bool:
    return all(record.info["Halves"][half]["Volumes"] for half in HALVES)


def split_half_pairs(cohort: Cohort) -> list[Pair]:
    """The halves of each person's first run that has them."""
    firsts = (next(filter(has_halves, runs), None) for runs in cohort.people.values())
    return [Pair(Side(run, HALVES[0]), (Side(run, HALVES[1]),), "halves") for run in firsts if run]


def retest_pairs(cohort: Cohort) -> list[Pair]:
    return [pair for runs in cohort.people.values() if (pair := _retest(runs))]


def _retest(runs: Sequence[RunRecord]) -> Pair | None:
    """The first run with its like in every later session, or else with every separate scan."""
    first = runs[0].name
    sessions: dict[str | None, RunRecord] = {}
    scans: dict[tuple[str, ...], RunRecord] = {}
    for run in runs:
        session = run.name.get("ses")
        if session not in sessions or run.name == first.but(ses=session):
            sessions[session] = run
        scan = tuple((run.name.get(key) or "").lstrip("0") for key in _SEPARATE_SCANS)
        scans.setdefault(scan, run)
    for repeats, chosen in (("sessions", list(sessions.values())), ("runs", list(scans.values()))):
        if len(chosen) > 1:
            return Pair(Side(chosen[0]), tuple(map(Side, chosen[1:])), repeats)
    return None
