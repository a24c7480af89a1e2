"""Workers that run as jobs of Slurm, SGE or PBS."""

import math
import re
import shutil
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from dask_jobqueue import PBSCluster, SGECluster, SLURMCluster

from demand_bids.errors import InputOutputError, UsageError
from demand_bids.execution.cluster.queue_file import QueueFile
from demand_bids.log import count, log

# dask-jobqueue's class, and a command whose lines start with the ids of unfinished jobs.
_SYSTEMS: dict[str, tuple[Any, tuple[str, ...]]] = {
    "slurm": (SLURMCluster, ("squeue", "--me", "--all", "--noheader", "--format=%i")),
    "sge": (SGECluster, ("qstat",)),
    "pbs": (PBSCluster, ("qstat",)),
}
# Dask serves status pages on every interface unless it is told otherwise.
_NO_PAGES = "127.0.0.1:0"
_MOST_FRUITLESS_ROUNDS = 2


class BatchQueue:
    """A scheduler in this process, and the jobs that were submitted for it.

    They are started one by one, since ``cluster.scale`` does not pass on a refusal.
    """

    def __init__(self, file: QueueFile, cluster: Any) -> None:
        self.cluster, self._file = cluster, file
        self._jobs: list[Any] = []
        self._fruitless_rounds = 0

    def note_progress(self) -> None:
        self._fruitless_rounds = 0

    def provide_workers(self, n_tasks: int) -> None:
        """Submit jobs, unless some still wait or run. Call it while no worker is connected."""
        if self._jobs and self._any_unfinished():
            return
        file = self._file
        if self._fruitless_rounds == _MOST_FRUITLESS_ROUNDS:
            logs = file.options.get("log_directory", "the current folder")
            raise InputOutputError(
                f"The jobs of {file.path} keep ending before they finish a run. Their logs in "
                f"{logs} say why; check walltime, python, job_script_prologue and interface."
            )
        self._fruitless_rounds += 1
        number = min(file.jobs, math.ceil(n_tasks / file.options["processes"]))
        for _ in range(number):
            self._submit()
        log.info("Submitted %s to %s; waiting for workers.", count(number, "job"), file.system)

    def cancel(self) -> None:
        for job in self._jobs:
            self.cluster.sync(job.close)

    def _submit(self) -> None:
        spec = self.cluster.new_spec
        job = spec["cls"](
            self.cluster.scheduler.contact_address or self.cluster.scheduler_address,
            name=f"demand-{len(self._jobs)}",
            **spec["options"],
        )
        self._jobs.append(job)
        try:
            self.cluster.sync(job.start)
        except (RuntimeError, ValueError) as error:
            answer = " ".join(str(error).rpartition("stderr:")[2].split()).rstrip(".")
            raise UsageError(
                f"{job.submit_command} refused a job: {answer}. Correct {self._file.path}."
            ) from error

    def _any_unfinished(self) -> bool:
        _, command = _SYSTEMS[self._file.system]
        try:
            listed = subprocess.check_output(command, stderr=subprocess.DEVNULL, timeout=60)
        except (OSError, subprocess.SubprocessError):
            # A busy controller does not mean that the jobs are gone.
            return True
        ids = re.findall(r"^\s*(\d+)", listed.decode(errors="replace"), re.MULTILINE)
        return any(job.job_id in ids for job in self._jobs)


@contextmanager
def batch_queue(file: QueueFile) -> Iterator[BatchQueue]:
    kind, _ = _SYSTEMS[file.system]
    if not shutil.which(kind.job_cls.submit_command):
        raise UsageError(
            f"{file.path} asks for {file.system}, but {kind.job_cls.submit_command} is not here. "
            "Run demand on a node that can submit jobs, outside a container; or pass the address "
            "of a scheduler to --cluster."
        )
    arguments = ["--no-dashboard", "--dashboard-address", _NO_PAGES]
    arguments += file.options.get("worker_extra_args", [])
    pages = {"dashboard": False, "dashboard_address": _NO_PAGES}
    try:
        cluster = kind(
            **{"job_name": "demand", **file.options, "worker_extra_args": arguments},
            scheduler_options=pages | file.scheduler_options,
            silence_logs=False,
        )
    except (RuntimeError, ValueError, OSError) as error:
        raise UsageError(f"{file.path}: {str(error).rstrip('.')}. Correct the file.") from error
    with cluster:
        queue = BatchQueue(file, cluster)
        try:
            yield queue
        finally:
            queue.cancel()
