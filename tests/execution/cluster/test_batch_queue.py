"""--cluster FILE, with scripts in place of the batch system. `make check-slurm` uses a real one."""

import os
import shlex
import sys

import pytest

from demand_bids.execution.cluster import engine
from tests.support.datasets import demand

COMMANDS = {
    "slurm": ("sbatch", "squeue", "scancel"),
    "sge": ("qsub", "qstat", "qdel"),
    "pbs": ("qsub", "qstat", "qdel"),
}


@pytest.fixture
def submit(two_runs, tmp_path, monkeypatch):
    """Run participant level, given the shell code that submits a job and that lists the queue."""
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr(engine, "_POLL_SECONDS", 0.05)
    monkeypatch.chdir(tmp_path)

    def run(system, submitting, listing="true"):
        codes = submitting, listing, 'echo "$1" >> cancelled'
        for name, code in zip(COMMANDS[system], codes, strict=True):
            (tmp_path / name).write_text(f"#!/bin/sh\n{code}\n")
            (tmp_path / name).chmod(0o755)
        keys = "cores: 2, memory: 4 GB, queue: short, scheduler_options: {host: 127.0.0.1}"
        (tmp_path / "queue.yaml").write_text(f"{system}: {{{keys}}}")
        return demand(two_runs, tmp_path / "out", "participant", "--cluster", "queue.yaml")

    return run


@pytest.mark.parametrize(
    ("system", "answer", "row", "directive"),
    [
        ("slurm", "Submitted batch job 41", "41", "#SBATCH -p short"),
        ("sge", "Your job 41 has been submitted", "     41 0.00000 demand me qw", "#$ -q short"),
        ("pbs", "41.head", "41.head  demand  me  0 Q short", "#PBS -q short"),
    ],
)
def test_waiting_jobs_are_awaited_and_dying_ones_replaced_once(
    submit, tmp_path, system, answer, row, directive
):
    # Each job waits for two looks at the queue, and is gone at the third.
    submitting = f'cp "$1" script; echo submit >> calls; : > looks; echo "{answer}"'
    listing = f'echo look | tee -a calls >> looks; [ $(wc -l < looks) -gt 2 ] || echo "{row}"'
    result = submit(system, submitting, listing)
    assert result.code == 74
    assert "keep ending before they finish a run" in result.log
    assert (tmp_path / "calls").read_text().split() == ["submit", "look", "look", "look"] * 2
    assert (tmp_path / "cancelled").read_text().split() == ["41", "41"]
    script = (tmp_path / "script").read_text()
    assert directive in script.splitlines()
    worker = shlex.split(script.splitlines()[-1])
    assert worker[0] == sys.executable
    assert [worker[worker.index(flag) + 1] for flag in ("--nworkers", "--nthreads")] == ["2", "1"]


def test_a_refusal_is_passed_on(submit):
    result = submit("slurm", "echo 'Invalid account' >&2; exit 1")
    assert result.code == 64
    assert "sbatch refused a job: Invalid account. Correct" in result.log


def test_a_missing_batch_system_is_named(two_runs, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    (tmp_path / "queue.yaml").write_text("pbs: {memory: 4 GB}")
    result = demand(two_runs, tmp_path / "out", "participant", "--cluster", tmp_path / "queue.yaml")
    assert result.code == 64
    assert "qsub is not here" in result.log
