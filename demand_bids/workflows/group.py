"""Group level: analyse each cohort that has changed, compare the methods, and draw the report."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import replace

from demand_bids.dataset.sources import open_dataset
from demand_bids.derivatives.alterations import find_alterations, log_alterations, must_be_remade
from demand_bids.derivatives.group_records import OUTDATED, GroupRecord, find_group_records
from demand_bids.derivatives.output_folder import check_output_folder, describe_output
from demand_bids.derivatives.provenance import (
    MODEL_SETTINGS,
    Recorded,
    differences,
    record_settings,
    sha256,
)
from demand_bids.derivatives.replacing import write_group
from demand_bids.derivatives.schema import MARKER
from demand_bids.errors import BadDataError, CannotCreateOutputError, DemandError, MissingInputError
from demand_bids.execution.resources import available_cores, available_memory_mb
from demand_bids.files.atomic import locked
from demand_bids.group.analysis import analyse_cohort
from demand_bids.group.cohorts import Cohort, find_cohorts
from demand_bids.group.method_comparison import write_comparisons
from demand_bids.group.scratch import clear_leftovers, scratch_space
from demand_bids.group.statistics.plans import Plan, make_plans
from demand_bids.group.statistics.storing import lacks_features, pending_plans, write_statistics
from demand_bids.group.workspace import Workspace, cohort_geometry
from demand_bids.log import count, log
from demand_bids.preparation.memory import LIBRARIES_MB
from demand_bids.reports.group import write_group_report
from demand_bids.settings import Settings
from demand_bids.workflows.jobs import repeatable_arithmetic
from demand_bids.workflows.reporting import write_citation

# The first release began each fingerprint with its version. Keeping that keeps its results valid.
_SALT = "0.1.0"
_MOST_THREADS = 8
# The pooling buffer, its stacked copy and the reduced result, in float32.
_BYTES_PER_POINT = 7000


def run_group_level(settings: Settings) -> None:
    root = settings.output_dir
    check_output_folder(root, [settings.bids_dir, *settings.derivatives])
    dataset = open_dataset(settings.bids_dir, validate=not settings.skip_bids_validation)
    asked = record_settings(settings)
    cohorts, failures = ([], []) if settings.reports_only else find_cohorts(settings)
    if settings.reports_only and not find_group_records(root):
        raise MissingInputError(f"{root} holds no group results. Run without --reports-only.")
    for cohort in cohorts:
        _log_cohort(cohort)
    plans = [make_plans(cohort, settings) for cohort in cohorts]
    if settings.dry_run:
        for cohort in cohorts:
            print(*(record.marker for record in cohort.records), sep="\n")
    elif cohorts or settings.reports_only:
        with locked(root, "group"), repeatable_arithmetic():
            clear_leftovers(root)
            describe_output(root, dataset)
            for cohort, comparisons in zip(cohorts, plans, strict=True):
                try:
                    _update(cohort, settings, asked, comparisons)
                except DemandError as error:
                    failures.append(error)
            records = find_group_records(root)
            for record in (record for record in records if record.outdated):
                log.warning("%s, %s: %s", record.name, record.method, OUTDATED)
            if records:
                write_comparisons(root)
                write_citation(root)
                log.info("Report: %s", write_group_report(root))
    if failures:
        raise type(failures[0])("\n".join(map(str, failures)))


def _log_cohort(cohort: Cohort) -> None:
    people = count(len(cohort.people), "person", "people")
    runs = count(sum(map(len, cohort.people.values())), "run")
    log.info("%s, %s: %s of %s.", cohort.name, cohort.method, runs, people)
    if cohort.missing:
        log.warning("Missing, with no results: %s.", ", ".join(map(str, cohort.missing)))
    excluded = [str(record.name) for record in cohort.records if record.excluded]
    if excluded:
        log.info("Excluded at participant level: %s.", ", ".join(excluded))


def _update(cohort: Cohort, settings: Settings, asked: Recorded, plans: Sequence[Plan]) -> None:
    root, recorded = settings.output_dir, _model_settings(cohort, settings, asked)
    fingerprint = _fingerprint(cohort)
    finished = _finished(cohort, settings, recorded, fingerprint)
    if finished:
        log.info("Skipping %s, %s: already finished.", cohort.name, cohort.method)
        plans = pending_plans(plans, finished, settings)
        if not plans and not lacks_features(finished):
            return
    geometry = finished.geometry if finished else cohort_geometry(cohort)
    threads = _threads(cohort, geometry.n_points, settings)
    with scratch_space(root) as scratch:
        workspace = Workspace(cohort, geometry, recorded, scratch, threads)
        if not finished:
            record, guided = analyse_cohort(workspace, settings, fingerprint)
            write_group(root, record, guided, overwrite=settings.overwrite)
            _log_results(record)
            finished = GroupRecord.open(root, root / record.named().file(MARKER))
            assert finished is not None
        write_statistics(workspace, finished, plans, settings)


def _finished(
    cohort: Cohort, settings: Settings, recorded: Recorded, fingerprint: str
) -> GroupRecord | None:
    """The stored model, if it can stand. Beside --compare, --overwrite spares one that is right."""
    root = settings.output_dir
    marker = root / cohort.name.file(MARKER, desc=cohort.method)
    earlier = (
        None if settings.overwrite and not settings.compare else GroupRecord.open(root, marker)
    )
    if not earlier or differences(
        earlier.info["ParticipantSettings"], cohort.first.info["Settings"]
    ):
        return None
    changed = differences(earlier.info["Settings"], recorded)
    if changed and not settings.overwrite:
        raise CannotCreateOutputError(
            f"{marker} was made with other settings: {'; '.join(changed)}. Pass --overwrite "
            "to replace the earlier results."
        )
    if earlier.outdated:
        # The first release took the runs in the order of their names.
        by_name = sorted(cohort.records, key=lambda run: (run.name.subject, run.name.sort_key))
        fingerprint = "" if settings.overwrite else _fingerprint(replace(cohort, records=by_name))
    if changed or earlier.info["Fingerprint"] != fingerprint:
        return None
    alterations = find_alterations(earlier)
    log_alterations(earlier, alterations)
    return None if must_be_remade(earlier, alterations) else earlier


def _model_settings(cohort: Cohort, settings: Settings, asked: Recorded) -> Recorded:
    """The participants' settings, with the model options that this call sets."""
    used = cohort.first.info["Settings"]
    given = {name: value for name, value in asked.items() if name in settings.given}
    own = {name: given.pop(name) for name in MODEL_SETTINGS if name in given}
    for phrase in differences(used, given):
        log.warning("Group level reads no images, so the runs keep %s.", phrase)
    return {**used, **own}


def _fingerprint(cohort: Cohort) -> str:
    parts = [_SALT, *(sha256(r.marker) for r in cohort.records), *map(str, cohort.missing)]
    # The runs' labels decide which maps count in the table of similarity.
    parts += [f"{r.name}{label}" for r in cohort.records for label in r.labels.rows]
    return hashlib.sha256(" ".join(parts).encode()).hexdigest()


def _threads(cohort: Cohort, n_points: int, settings: Settings) -> int:
    limit_mb = settings.mem_mb or available_memory_mb()
    each_mb = n_points * _BYTES_PER_POINT // 2**20 + 1
    if LIBRARIES_MB + each_mb > limit_mb:
        raise BadDataError(
            f"{cohort.name} ({n_points:,} points) needs about {LIBRARIES_MB + each_mb:,} MB of "
            f"memory, and the limit is {limit_mb:,} MB. Give the job more, and raise --mem-mb."
        )
    cores = settings.nprocs or available_cores()
    return min(cores, _MOST_THREADS, (limit_mb - LIBRARIES_MB) // each_mb)


def _log_results(record: GroupRecord) -> None:
    log.info("The group's ranks: %s.", " ".join(map(str, record.ranks)) or "none")
    for sentence in record.info["Warnings"]:
        log.warning("%s", sentence)
    for sentence in record.info["Notes"]:
        log.info("%s", sentence)
    table = record.table("reproducibility").query("layer == 1")
    for row in table.to_dict("records"):
        measures = ("within", "between", "difference", "identification", "null")
        figures = [f"{name} {row[name]:.2f}" for name in measures if math.isfinite(row[name])]
        summary = ", ".join(figures) or f"n/a. {row['note'].rstrip('.')}"
        log.info("Layer 1, %s, %s: %s.", row["design"], row["fit"], summary)
