"""A run that is cleaned whole and in halves, and several of them as if they were one."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from demand_bids.dataset.entities import Name
from demand_bids.errors import BadDataError, RunExcluded
from demand_bids.preparation.account import Account, PreparationInfo
from demand_bids.preparation.censoring import split_in_two
from demand_bids.preparation.joining import Joined, Stretch
from demand_bids.preparation.masking import MIN_POINTS
from demand_bids.preparation.prepared import Prepared
from demand_bids.spaces.geometry import Geometry

# Masks of one head differ by a few per cent. A larger loss points to one poor mask.
_NOTABLE_LOSS = 0.1


@dataclass
class Cleaned:
    """``parts`` are the whole run and its halves, which are empty after a ``halves_failure``."""

    name: Name
    geometry: Geometry
    account: Account
    parts: list[Stretch]
    halves_failure: str | None = None

    def condense(self, n_rows: int) -> None:
        """Leave at most ``n_rows`` for the whole, and half as many for each half."""
        for position, limit in enumerate((n_rows, n_rows // 2, n_rows // 2)):
            self.parts[position] = self.parts[position].condensed(limit)


def clean_run(name: Name, prepared: Prepared, path: Path) -> Cleaned:
    try:
        whole = Stretch.of(prepared, prepared.steady)
    except RunExcluded as error:
        raise BadDataError(f"{path}: {error}") from error
    try:
        halves = [Stretch.of(prepared, span) for span in split_in_two(prepared.cleaning.kept)]
    except RunExcluded as error:
        prepared.account.facts["Halved"] = False
        empty = Stretch(whole.rows[:0].copy(), np.zeros_like(whole.volumes), whole.deviations)
        return Cleaned(name, prepared.geometry, prepared.account, [whole, empty, empty], str(error))
    return Cleaned(name, prepared.geometry, prepared.account, [whole, *halves])


class Combined(NamedTuple):
    """One or more runs on the points that they share.

    ``parts`` are the whole and, unless they failed in every run, the first and the second halves.
    """

    geometry: Geometry
    account: Account
    parts: list[Joined]
    halves_failure: str | None


def combine(runs: Sequence[Cleaned]) -> Combined:
    """The runs give up their ``parts``, so that no matrix is held twice."""
    geometry, account = runs[0].geometry, runs[0].account
    if runs[1:]:
        geometry, warnings = _shared_points(runs)
        account = _merge_accounts(runs, geometry)
        account.warnings += warnings
        for run in runs:
            run.parts = [part.at(geometry.locate(run.geometry)) for part in run.parts]
    failure = runs[0].halves_failure if all(run.halves_failure for run in runs) else None
    parts = [Joined([run.parts.pop(0) for run in runs]) for _ in range(1 if failure else 3)]
    return Combined(geometry, account, parts, failure)


def _shared_points(runs: Sequence[Cleaned]) -> tuple[Geometry, list[str]]:
    """Filling a run's gaps with 0 instead would weaken every map there."""
    first = runs[0].geometry
    for run in runs:
        if not first.same_grid(run.geometry):
            raise BadDataError(
                f"{run.name} cannot be combined with {runs[0].name}, since its grid differs. "
                "Resample it, or leave it out."
            )
    shared = first.with_mask(np.all([run.geometry.mask for run in runs], axis=0))
    sizes = [run.geometry.n_points for run in runs]
    facts = (
        f"The runs' masks share {shared.n_points:,} points, where the largest has {max(sizes):,}. "
        f"The smallest is that of {runs[int(np.argmin(sizes))].name}: check it, or leave it out."
    )
    if shared.n_points < MIN_POINTS:
        raise BadDataError(facts)
    return shared, [facts] * (shared.n_points < (1 - _NOTABLE_LOSS) * max(sizes))


def _merge_accounts(runs: Sequence[Cleaned], geometry: Geometry) -> Account:
    accounts = [run.account for run in runs]
    merged = Account(_merge_facts([account.facts for account in accounts]))
    merged.facts |= {"Points": geometry.n_points, "Mask": "those that every run has"}
    for sentence in dict.fromkeys(text for account in accounts for text in account.warnings):
        whose = [str(run.name) for run in runs if sentence in run.account.warnings]
        prefix = f"{', '.join(whose)}: " if len(whose) < len(runs) else ""
        merged.warnings.append(prefix + sentence)
    for key, first in accounts[0].traces.items():
        traces = [account.traces[key] for account in accounts]
        if key in ("kept", "framewise_displacement"):
            merged.traces[key] = np.concatenate(traces)
        elif key in ("motion", "carpet_before", "carpet_after"):
            width = min(trace.shape[1] for trace in traces)
            merged.traces[key] = np.vstack([trace[:, :width] for trace in traces])
        else:
            merged.traces[key] = first
    registered = filter(None, (account.registered for account in accounts))
    merged.registered = min(registered, key=lambda each: each.quality["dice"], default=None)
    return merged


def _merge_facts(each: Sequence[PreparationInfo]) -> PreparationInfo:
    facts = each[0].copy()
    facts.pop("Halved", None)
    for key in ("Volumes", "NonSteady", "Censored", "Kept", "DegreesOfFreedom"):
        facts[key] = sum(own[key] for own in each)
    seconds = sum(own["RepetitionTime"] * own["Kept"] for own in each)
    facts["RepetitionTime"] = round(seconds / facts["Kept"], 6)
    facts["Confounds"] = list(dict.fromkeys(name for own in each for name in own["Confounds"]))
    facts["UnusablePoints"] = max(own["UnusablePoints"] for own in each)
    moving = [(own["MeanFD"], own["Volumes"]) for own in each if own["MeanFD"] is not None]
    if moving:
        facts["MeanFD"] = sum(mean * n for mean, n in moving) / sum(n for _, n in moving)
        facts["MaxFD"] = max(own["MaxFD"] or 0 for own in each)
    return facts
