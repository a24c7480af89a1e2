"""Each person's test and retest, under the two designs that compare people with themselves."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from demand_bids.derivatives.records import HALVES, RunRecord
from demand_bids.group.cohorts import Cohort
from demand_bids.group.workspace import Side

# Runs that differ in none of these are versions of one scan, and share their noise.
_SEPARATE_SCANS = ("run", "dir", "acq", "ce")


@dataclass(frozen=True)
class Pair:
    """``repeats`` is halves, sessions or runs."""

    test: Side
    retest: Side
    repeats: str

    @property
    def subject(self) -> str:
        return self.test.record.name.subject

    @property
    def mean_fd(self) -> float:
        values = [side.record.info["Preparation"]["MeanFD"] for side in (self.test, self.retest)]
        return float(np.array(values, dtype=float).mean())


def has_halves(record: RunRecord) -> bool:
    return all(record.info["Halves"][half]["Volumes"] for half in HALVES)


def split_half_pairs(cohort: Cohort) -> list[Pair]:
    """The halves of each person's first run that has them."""
    firsts = (next(filter(has_halves, runs), None) for runs in cohort.people.values())
    return [Pair(Side(run, HALVES[0]), Side(run, HALVES[1]), "halves") for run in firsts if run]


def retest_pairs(cohort: Cohort) -> list[Pair]:
    return [pair for runs in cohort.people.values() if (pair := _retest(runs))]


def _retest(runs: Sequence[RunRecord]) -> Pair | None:
    """The first run with its like in the next session, or else with the next separate scan."""
    first = runs[0].name
    later = [run for run in runs if run.name.get("ses") != first.get("ses")]
    if later:
        session = later[0].name.get("ses")
        alike = [run for run in later if run.name == first.but(ses=session)]
        return Pair(Side(runs[0]), Side((alike or later)[0]), "sessions")

    def scan(run: RunRecord) -> list[str]:
        return [(run.name.get(key) or "").lstrip("0") for key in _SEPARATE_SCANS]

    others = [run for run in runs if scan(run) != scan(runs[0])]
    return Pair(Side(runs[0]), Side(others[0]), "runs") if others else None
