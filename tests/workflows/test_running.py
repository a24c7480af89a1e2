"""Sharing the machine, and showing progress."""

import os

import pytest

from demand_bids.log import progress
from demand_bids.simulation.cohort import simulate_cohort
from tests.support.datasets import TINY, demand


@pytest.mark.parametrize(
    ("nprocs", "mem_mb", "workers", "threads"), [(8, 8000, 3, 2), (2, 8000, 2, 1), (8, 700, 1, 3)]
)
def test_workers_fit_the_cores_and_the_memory(
    tmp_path, monkeypatch, nprocs, mem_mb, workers, threads
):
    simulate_cohort(tmp_path / "bids", n_people=3, n_sessions=1, **TINY)
    plans = set()

    def record(work, jobs, workers):
        plans.update((workers, job.threads) for job in jobs)
        return ((job, None) for job in jobs)

    monkeypatch.setattr("demand_bids.workflows.participant.spread", record)
    result = demand(
        tmp_path / "bids", tmp_path / "out", "participant", "--nprocs", nprocs, "--mem-mb", mem_mb
    )
    assert plans == {(workers, threads)}
    assert result.code == 1
    assert "was killed" in result.log


@pytest.mark.parametrize("terminal", [True, False])
def test_bar_is_drawn_on_a_terminal_only(monkeypatch, terminal):
    reader, writer = os.openpty() if terminal else os.pipe()
    with os.fdopen(writer, "w") as stream, os.fdopen(reader, "rb") as shown:
        monkeypatch.setattr("sys.stderr", stream)
        assert list(progress(range(3), 3, "Analysing", "run")) == [0, 1, 2]
        print("end", file=stream, flush=True)
        assert (b"0/3" in shown.readline()) == terminal
