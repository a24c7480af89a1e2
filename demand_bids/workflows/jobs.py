"""The units of work that go to a process or a cluster's worker. They report, and never raise."""

import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from threadpoolctl import threadpool_limits

from demand_bids.dataset.discovery import Run
from demand_bids.dataset.entities import Name
from demand_bids.dataset.input_files import DENOISED
from demand_bids.decomposition.base import DecompositionWarning
from demand_bids.derivatives.alterations import find_alterations, must_be_remade
from demand_bids.derivatives.provenance import NOT_DENOISED, Recorded, differences, variant_of
from demand_bids.derivatives.records import RunRecord
from demand_bids.derivatives.schema import MARKER, RunInfo
from demand_bids.errors import CannotCreateOutputError, DemandError
from demand_bids.files.atomic import locked
from demand_bids.preparation.denoised import steps_left_out
from demand_bids.reports.participant import write_participant_report
from demand_bids.settings import Settings
from demand_bids.workflows.run import analyse_run, write_run


@dataclass(frozen=True)
class Job:
    """Analyse ``run``, then draw the person's report once all runs in ``awaited`` have results.

    Without a run, only the report is drawn. A job can be repeated safely at any point.
    """

    subject: str
    settings: Settings
    run: Run | None = None
    awaited: tuple[Name, ...] = ()
    recorded: Recorded = field(default_factory=dict)
    memory_mb: int = 0
    threads: int = 1


@dataclass
class Outcome:
    """``info`` is the run's decomposition.json, if it has been written."""

    info: RunInfo | None = None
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
        with repeatable_arithmetic():
            if job.run:
                with locked(root, str(job.run.name)):
                    outcome.info = _update(job, job.run).info
            if all(_marker(name, settings).exists() for name in job.awaited):
                with locked(root, f"sub-{job.subject}"):
                    write_participant_report(root, job.subject)
                outcome.reported = True
    except Exception as error:
        outcome.error, outcome.details = DemandError.explaining(error), traceback.format_exc()
    return outcome


def _update(job: Job, run: Run) -> RunRecord:
    settings = job.settings
    # Another job may have finished this run in the meantime.
    record = None if settings.overwrite else earlier_result(run, settings, job.recorded)
    if record is None or must_be_remade(record, find_alterations(record)):
        record, registered = analyse_run(run, settings, job.recorded, job.memory_mb, job.threads)
        write_run(settings.output_dir, record, registered)
    return record


def _marker(name: Name, settings: Settings) -> Path:
    return settings.output_dir / name.file(MARKER, desc=settings.method)


def _changes(earlier: RunInfo, run: Run, settings: Settings, recorded: Recorded) -> list[str]:
    before = variant_of(earlier)
    now = run.denoising.variant if run.denoising else NOT_DENOISED
    # The first release took denoised images for preprocessed ones, and its results stay valid.
    source = Name.parse(Path(earlier["Sources"][0]).name)
    if before == NOT_DENOISED and source.get("desc") in DENOISED:
        return differences(earlier["Settings"], recorded)
    if before != now:
        return [f"the input {before}, not {now}"]
    return differences(earlier["Settings"], recorded | steps_left_out(run, settings))


def earlier_result(run: Run, settings: Settings, recorded: Recorded) -> RunRecord | None:
    """The run's earlier result. Raises if that was made with other settings."""
    name = run.name
    record = RunRecord.open(settings.output_dir, _marker(name, settings))
    changed = _changes(record.info, run, settings, recorded) if record else []
    if changed:
        raise CannotCreateOutputError(
            f"{_marker(name, settings)} was made with other settings: {'; '.join(changed)}. "
            "Pass --overwrite to replace the earlier results, or choose another output folder."
        )
    return record
