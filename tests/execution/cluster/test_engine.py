"""--cluster ADDRESS, on real worker processes. Everything listens on loopback."""

import os
import signal
import socket
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import make_dataclass, replace

import psutil
import pytest
from distributed import LocalCluster

from demand_bids.errors import InputOutputError, MissingInputError, UsageError
from demand_bids.execution.cluster import engine as engine_module
from demand_bids.execution.cluster import open_cluster
from demand_bids.settings import Settings
from tests.support.datasets import contents, demand, succeed

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
# All that the engine needs of a job. The real class would import the libraries in each process.
Job = make_dataclass("Job", ["subject", "settings", ("memory_mb", int, 99_999)])


def settings_for(cluster, folder):
    return Settings(folder, folder, "participant", cluster=cluster.scheduler_address)


def await_value(find, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := find()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return found


def busy_run(cluster):
    """A process that holds a run's lock, and so is in the middle of its analysis."""
    for nanny in cluster.workers.values():
        with suppress(psutil.Error):
            for child in psutil.Process(nanny.pid).children():
                if any(".locks" in file.path for file in child.open_files()):
                    return child
    return None


@pytest.mark.slow
def test_two_workers_give_the_serial_results_though_one_is_killed(two_runs, tmp_path):
    succeed(two_runs, tmp_path / "serial", "participant")

    def kill_a_worker():
        run = await_value(lambda: busy_run(cluster))
        run.suspend()
        run.parent().kill()
        run.resume()

    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as cluster,
        ThreadPoolExecutor() as pool,
    ):
        killing = pool.submit(kill_a_worker)
        address = cluster.scheduler_address
        result = succeed(two_runs, tmp_path / "dask", "participant", "--cluster", address)
        killing.result()
        events = [event for _, event in cluster.scheduler.get_events("all")]
    assert any(e["action"] == "remove-worker" and e["processing-tasks"] for e in events)
    assert "2 runs finished, 0 excluded, 0 failed" in result.log
    assert contents(tmp_path / "dask") == contents(tmp_path / "serial")


@pytest.fixture(scope="module")
def small_cluster():
    """One worker of 1000 MB with two threads."""
    size = {"n_workers": 1, "threads_per_worker": 2, "memory_limit": "1000MiB"}
    with LocalCluster(**size, **LOOPBACK) as cluster:
        yield cluster


def test_a_job_gets_its_workers_share_of_memory_unless_told(small_cluster, tmp_path):
    settings = settings_for(small_cluster, tmp_path)
    jobs = [Job("01", settings), Job("02", replace(settings, mem_mb=700))]

    def work(job):
        print("A library's chatter does not spoil the answer.")
        return job.memory_mb

    with open_cluster(settings) as engine:
        limits = {job.subject: limit for job, limit in engine(work, jobs)}
    assert limits == {"01": 500, "02": 700}


def test_only_a_job_that_is_killed_every_time_is_given_up(small_cluster, tmp_path):
    settings = settings_for(small_cluster, tmp_path)

    def work(job):
        mark = job.settings.output_dir / job.subject
        if job.subject == "always" or not mark.exists():
            mark.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        # Dask would kill a worker that held this much itself.
        held = b"x" * 990 * 2**20
        time.sleep(0.5)
        return len(held) // 2**20

    with open_cluster(settings) as engine:
        jobs = [Job("once", settings), Job("always", settings)]
        outcomes = {job.subject: outcome for job, outcome in engine(work, jobs)}
    assert outcomes == {"once": 990, "always": None}


def test_a_worker_that_cannot_see_the_output_says_so(small_cluster, tmp_path):
    settings = settings_for(small_cluster, tmp_path / "elsewhere")
    with open_cluster(settings) as engine, pytest.raises(MissingInputError, match="shared file"):
        list(engine(print, [Job("01", settings)]))


def test_a_worker_of_another_version_is_refused(small_cluster, tmp_path, monkeypatch):
    monkeypatch.setattr(engine_module, "__version__", "0.0.0")
    settings = settings_for(small_cluster, tmp_path)
    with open_cluster(settings) as engine, pytest.raises(UsageError, match="same version"):
        list(engine(print, [Job("01", settings)]))


def test_a_scheduler_without_workers_is_noted_and_its_loss_ends_the_wait(
    tmp_path, monkeypatch, caplog
):
    monkeypatch.setattr(engine_module, "_CONNECT_SECONDS", 2)
    with LocalCluster(n_workers=0, **LOOPBACK) as cluster, ThreadPoolExecutor() as pool:
        settings = settings_for(cluster, tmp_path)

        def stop_scheduler():
            await_value(lambda: "No worker is connected" in caplog.text)
            cluster.close()

        with open_cluster(settings) as engine, pytest.raises(InputOutputError, match="Lost the"):
            pool.submit(stop_scheduler)
            list(engine(print, [Job("01", settings)]))


@pytest.mark.parametrize("listening", [False, True], ids=["closed", "silent"])
def test_an_unreachable_scheduler_is_an_error(two_runs, tmp_path, monkeypatch, listening):
    monkeypatch.setattr(engine_module, "_CONNECT_SECONDS", 0.5)
    with socket.socket() as port:
        port.bind(("127.0.0.1", 0))
        if listening:
            port.listen()
        address = f"127.0.0.1:{port.getsockname()[1]}"
        result = demand(two_runs, tmp_path, "participant", "--cluster", address)
    assert result.code == 74
    assert f"No Dask scheduler answered at {address}" in result.log


@pytest.mark.parametrize(
    ("target", "code", "words"),
    [
        ("absent.yaml", 66, "absent.yaml does not exist"),
        ("http://127.0.0.1:8787", 64, "tcp://host:8786"),
        ("tcp://127.0.0.1", 64, "tcp://host:8786"),
    ],
)
def test_neither_a_file_nor_an_address(two_runs, tmp_path, target, code, words):
    result = demand(two_runs, tmp_path, "participant", "--cluster", target)
    assert (result.code, words in result.log) == (code, True), result.log


def test_the_missing_extra_is_named(two_runs, tmp_path, monkeypatch):
    monkeypatch.delitem(sys.modules, engine_module.__name__)
    monkeypatch.setitem(sys.modules, "distributed", None)
    result = demand(two_runs, tmp_path, "participant", "--cluster", "slurm.yaml")
    assert result.code == 64
    assert "pip install '.[cluster]'" in result.log


def test_ctrl_c_still_interrupts_once_dask_is_imported(monkeypatch):
    for name in list(sys.modules):
        if name.startswith("dask_jobqueue") or name.endswith(("cluster.engine", ".batch_queue")):
            monkeypatch.delitem(sys.modules, name)
    monkeypatch.delattr("demand_bids.execution.cluster.engine")
    signal.signal(signal.SIGINT, signal.default_int_handler)
    open_cluster(None)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
