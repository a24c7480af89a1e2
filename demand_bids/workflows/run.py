"""One decomposition: prepare its runs, fit them whole and in halves, and write the result."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from demand_bids.dataset.discovery import Run
from demand_bids.dataset.entities import Name
from demand_bids.decomposition.base import RankError
from demand_bids.derivatives.carpet import carpet
from demand_bids.derivatives.contents import Contents
from demand_bids.derivatives.member_courses import earlier_member_courses, member_courses
from demand_bids.derivatives.output_folder import versions
from demand_bids.derivatives.provenance import Recorded
from demand_bids.derivatives.raw_writer import encode_raw_derivatives
from demand_bids.derivatives.records import RunRecord
from demand_bids.derivatives.run_results import add_run_results, fit_parts
from demand_bids.derivatives.schema import HALVES, REFERENCE, WHOLE, MemberInfo
from demand_bids.derivatives.sources import digest_sources
from demand_bids.derivatives.writer import as_stored, files_of, write_record
from demand_bids.errors import UsageError
from demand_bids.networks.growth import agreement_by_minutes
from demand_bids.preparation.account import Account, Registered
from demand_bids.preparation.cleaned import Cleaned, clean_run, combine
from demand_bids.preparation.combining import Combination
from demand_bids.preparation.denoised import steps_left_out
from demand_bids.preparation.joining import rows_for_each
from demand_bids.preparation.pipeline import prepare_run
from demand_bids.preparation.prepared import Excluded
from demand_bids.reference.base import Reference
from demand_bids.settings import AnalysisOptions


def analyse_runs(
    combination: Combination,
    options: AnalysisOptions,
    recorded: Recorded,
    memory_mb: int,
    threads: int,
    reference: Reference | None = None,
) -> tuple[RunRecord, dict[Name, Registered]]:
    """The result in memory, which may be an exclusion; and what is left of each raw run.

    A ``reference`` is only checked against the runs' points, so that it is refused before the fit.
    """
    runs, contents = combination.runs, Contents(combination.name, options.method)
    members: list[Cleaned | Excluded] = []
    for run in runs:
        member = _clean(run, options, len(runs), memory_mb, threads, reference)
        members.append(_unless_repeated(member, members))
    if used := [member for member in members if isinstance(member, Cleaned)]:
        account, outcome = _decompose(contents, used, options, threads, runs[0].images[0])
    else:
        account = members[0].account
        outcome = {"Status": "excluded", "Reason": _reason(members[0]), "Ranks": []}
    if runs[1:]:
        outcome["Runs"] = listed = [
            MemberInfo(Name=str(run.name), Reason=_reason(member), Preparation=member.account.facts)
            for run, member in zip(runs, members, strict=True)
        ]
        account.warnings += [
            f"{m['Name']} was left out. {m['Reason']}" for m in listed if m["Reason"]
        ]
    info = {
        "Format": runs[0].format,
        "Raw": any(run.raw for run in runs),
        "Dataset": runs[0].dataset,
        "Sources": list(source_digests := digest_sources(runs)),
        "SourceSha256": list(source_digests.values()),
        "Settings": recorded | steps_left_out(runs[0], options),
        "Versions": versions(),
        "Preparation": account.facts,
        "Registration": account.registered and account.registered.quality,
        "Warnings": account.warnings,
        **outcome,
    }
    raw = zip((run.name for run in runs), (m.account.registered for m in members), strict=True)
    record = RunRecord(contents.name, options.method, as_stored(options.method, info), contents)
    return record, {name: registered for name, registered in raw if registered}


def write_run(root: Path, record: RunRecord, raw: dict[Name, Registered]) -> None:
    """Call it under the result's lock."""
    variants = [record.method + variant for variant in (WHOLE, *HALVES, REFERENCE)]
    earlier = files_of(root, record.name, variants)
    earlier += earlier_member_courses(root, record)
    shared = dict(file for each in raw.items() for file in encode_raw_derivatives(*each).items())
    write_record(root, record, earlier, more=member_courses(record), shared=shared)


def _reason(member: Cleaned | Excluded) -> str | None:
    return member.reason if isinstance(member, Excluded) else None


def _clean(
    run: Run,
    options: AnalysisOptions,
    n_runs: int,
    memory_mb: int,
    threads: int,
    reference: Reference | None,
) -> Cleaned | Excluded:
    prepared = prepare_run(run, options, memory_mb, threads)
    if isinstance(prepared, Excluded):
        return prepared
    if reference:
        reference.place(prepared.geometry)
    cleaned, kept = clean_run(run.name, prepared, run.images[0]), prepared.cleaning.kept
    cleaned.account.traces |= {
        "carpet_before": carpet(prepared.values, np.ones_like(kept), kept),
        "carpet_after": carpet(cleaned.parts[0].rows, kept, kept),
    }
    del prepared
    if n_runs > 1:
        cleaned.condense(rows_for_each(n_runs))
    return cleaned


def _unless_repeated(
    member: Cleaned | Excluded, earlier: Sequence[Cleaned | Excluded]
) -> Cleaned | Excluded:
    """One scan under two names would count twice, and agree with itself."""
    for other in earlier:
        if isinstance(member, Cleaned) and isinstance(other, Cleaned):
            own, theirs = (each.account.traces["carpet_before"] for each in (member, other))
            if np.array_equal(own, theirs):
                return Excluded(f"It is a copy of the same scan as {other.name}.", member.account)
    return member


def _decompose(
    contents: Contents, runs: Sequence[Cleaned], options: AnalysisOptions, threads: int, path: Path
) -> tuple[Account, dict[str, Any]]:
    combined = combine(runs)
    try:
        whole, halves, failure = fit_parts(combined, contents.name.get("space"), options, threads)
    except RankError as error:
        raise UsageError(f"--ranks exceeds the data of {path}: {error}") from error
    results = add_run_results(contents, combined, whole, halves, options.templates)
    account, ranks = combined.account, whole.model.ranks_
    if failure:
        account.warnings.append(f"There are no split-half figures, since a half failed. {failure}")
        results["Halves"] = {
            half: {"Ranks": [], "Volumes": 0, "Warnings": [failure]} for half in HALVES
        }
    account.warnings += whole.model.warnings_
    if runs[1:] and ranks:
        minutes = [
            run.account.facts["Kept"] * run.account.facts["RepetitionTime"] / 60 for run in runs
        ]
        rows = whole.joined.by_run(whole.joined.data)
        results["Growth"] = agreement_by_minutes(rows, minutes, ranks[0], options)
    return account, {"Status": "complete", "Reason": None, **results}
