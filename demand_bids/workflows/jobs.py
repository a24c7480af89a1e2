"""The units of work that go to a process or a cluster's worker. They report, and never raise."""

import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from demand_bids.dataset.discovery import Run
from demand_bids.dataset.entities import Name
from demand_bids.decomposition.base import DecompositionWarning
from demand_bids.derivatives.provenance import differences
from demand_bids.derivatives.records import MARKER, RunRecord
from demand_bids.errors import CannotCreateOutputError, DemandError
from demand_bids.files.atomic import locked
from demand_bids.reports.participant import write_participant_report
from demand_bids.settings import Settings
from demand_bids.workflows.run import analyse_run


@dataclass(frozen=True)
class Job:
    """Analyse ``run``, then draw the person's report once all runs in ``awaited`` have results.

    Without a run, only the report is drawn. A job can be repeated safely at any point.
    """

    subject: str
    settings: Settings
    run: Run | None = None
    awaited: tuple[Name, ...] = ()
    recorded: dict[str, Any] = field(default_factory=dict)
    memory_mb: int = 0
    threads: int = 1


@dataclass
class Outcome:
    """``info`` is the run's decomposition.json, if it has been written."""

    info: dict[str, Any] | None = None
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
                    # Another job may have finished this run in the meantime.
                    if settings.overwrite or not finished(job.run.name, settings, job.recorded):
                        analyse_run(job.run, settings, job.recorded, job.memory_mb, job.threads)
                    record = finished(job.run.name, settings, job.recorded)
                    outcome.info = record.info if record else None
            if all(_marker(name, settings).exists() for name in job.awaited):
                with locked(root, f"sub-{job.subject}"):
                    write_participant_report(root, job.subject)
                outcome.reported = True
    except Exception as error:
        outcome.error, outcome.details = DemandError.explaining(error), traceback.format_exc()
    return outcome


def _marker(name: Name, settings: Settings) -> Path:
    return settings.output_dir / name.file(MARKER, desc=settings.method)


def finished(name: Name, settings: Settings, recorded: dict[str, Any]) -> RunRecord | None:
    """The run's earlier result. Raises if that was made with other settings."""
    record = RunRecord.open(settings.output_dir, _marker(name, settings))
    changed = differences(record.info["Settings"], recorded) if record else []
    if changed:
        raise CannotCreateOutputError(
            f"{_marker(name, settings)} was made with other settings: {'; '.join(changed)}. "
            "Pass --overwrite to replace the earlier results, or choose another output folder."
        )
    return record
