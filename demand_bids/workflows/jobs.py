"""The units of work that go to a process or a cluster's worker. They report, and never raise."""

import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from threadpoolctl import threadpool_limits

from demand_bids.dataset.entities import Name
from demand_bids.decomposition.base import DecompositionWarning
from demand_bids.derivatives.alterations import blaming_edits, find_alterations, must_be_remade
from demand_bids.derivatives.provenance import Recorded
from demand_bids.derivatives.records import RunRecord
from demand_bids.derivatives.schema import ReferenceInfo, RunInfo
from demand_bids.errors import DemandError
from demand_bids.files.atomic import locked
from demand_bids.preparation.combining import Combination
from demand_bids.reports.participant import write_participant_report
from demand_bids.settings import Settings
from demand_bids.workflows.reference import add_reference, choose_references, lacks_reference
from demand_bids.workflows.resuming import earlier_result, marker_of
from demand_bids.workflows.run import analyse_runs, write_run


@dataclass(frozen=True)
class Job:
    """Analyse ``combination``, then draw the person's report once all of ``awaited`` have results.

    Without one, only the report is drawn. A job can be repeated safely at any point.
    """

    subject: str
    settings: Settings
    combination: Combination | None = None
    awaited: tuple[Name, ...] = ()
    recorded: Recorded = field(default_factory=dict)
    memory_mb: int = 0
    threads: int = 1


@dataclass
class Outcome:
    """``info`` is the run's decomposition.json, if it has been written."""

    info: RunInfo | None = None
    reference: ReferenceInfo | None = None
    reported: bool = False
    error: DemandError | None = None
    details: str = ""


@contextmanager
def repeatable_arithmetic() -> Iterator[None]:
    """One BLAS thread: sums then have one order, and parallel runs do not fight over cores."""
    with threadpool_limits(1), warnings.catch_warnings():
        # These reach the log and the report through each model's `warnings_`.
        warnings.simplefilter("ignore", DecompositionWarning)
        yield


def do_job(job: Job) -> Outcome:
    outcome, settings = Outcome(), job.settings
    root = settings.output_dir
    try:
        with repeatable_arithmetic(), blaming_edits(root, job.subject):
            if job.combination:
                with locked(root, str(job.combination.name)):
                    _update(job, job.combination, outcome)
            if all(marker_of(name, settings).exists() for name in job.awaited):
                with locked(root, f"sub-{job.subject}"):
                    write_participant_report(root, job.subject)
                outcome.reported = True
    except Exception as error:
        outcome.error, outcome.details = DemandError.explaining(error), traceback.format_exc()
    return outcome


def _update(job: Job, combination: Combination, outcome: Outcome) -> None:
    settings, root = job.settings, job.settings.output_dir
    reference = choose_references([combination], settings).get(combination.name)
    # Another job may have finished this run in the meantime.
    record = None if settings.overwrite else earlier_result(combination, settings, job.recorded)
    if record is None or must_be_remade(record, find_alterations(record)):
        record, raw = analyse_runs(
            combination, settings, job.recorded, job.memory_mb, job.threads, reference
        )
        write_run(root, record, raw)
    outcome.info = record.info
    stored = RunRecord.open(root, marker_of(record.name, settings)) if reference else None
    if reference and stored and lacks_reference(stored, reference):
        outcome.reference = add_reference(stored, reference).info
