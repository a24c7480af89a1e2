"""Jobs whose locks do not reach each other. The nodes and their file system are mocks."""

import fcntl
import multiprocessing
import os
import socket
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

from demand_bids.files.atomic import write_file, write_files
from demand_bids.group.scratch import clear_leftovers, scratch_space
from demand_bids.simulation.cohort import simulate_cohort
from tests.support.datasets import TINY, contents, succeed

FORK = multiprocessing.get_context("fork")


@pytest.fixture(autouse=True)
def locks_end_at_the_node(monkeypatch):
    for call in ("flock", "lockf"):
        monkeypatch.setattr(fcntl, call, lambda *_: None)


@contextmanager
def paused_job(work, node, where=lambda target: True):
    """A job on ``node`` that stops before it first renames a file to ``where``, until we leave."""
    paused, (resumed, resume) = FORK.Event(), FORK.Pipe()
    rename = Path.replace

    def pausing(path, target):
        if where(target) and not paused.is_set():
            paused.set()
            resumed.recv()
        return rename(path, target)

    def run():
        Path.replace, socket.gethostname = pausing, lambda: node
        work()

    job = FORK.Process(target=run)
    job.start()
    try:
        assert paused.wait(240)
        yield job
    finally:
        resume.send(None)
        job.join()


def stage_and_scratch(root):
    with scratch_space(root) as scratch:
        kept = scratch.put_file("kept")
        write_file(root / "sub-01" / "result", "theirs")
        assert kept.read_text() == "kept"


def make_a_day_old(root):
    for path in root.rglob("*"):
        os.utime(path, (time.time() - 25 * 3600,) * 2)


@pytest.mark.parametrize("node", [socket.gethostname(), "another-node"], ids=["here", "there"])
def test_a_working_job_keeps_its_staged_files_and_scratch(tmp_path, node):
    with paused_job(lambda: stage_and_scratch(tmp_path), node) as job:
        clear_leftovers(tmp_path)
        with scratch_space(tmp_path) as scratch:
            write_files({tmp_path / "sub-01" / "result": scratch.put_file("ours")})
    assert job.exitcode == 0
    assert contents(tmp_path) == {"sub-01/result": b"theirs"}
    assert not (tmp_path / ".scratch").exists()


def test_a_job_that_is_known_to_live_keeps_them_at_any_age(tmp_path):
    with paused_job(lambda: stage_and_scratch(tmp_path), socket.gethostname()) as job:
        make_a_day_old(tmp_path)
        clear_leftovers(tmp_path)
    assert job.exitcode == 0


@pytest.mark.parametrize("here", [True, False])
def test_a_killed_jobs_files_go_at_once_on_its_node_and_after_a_day_elsewhere(tmp_path, here):
    node = socket.gethostname() if here else "another-node"
    with paused_job(lambda: stage_and_scratch(tmp_path), node) as job:
        job.kill()
    (tmp_path / ".notes.partial").write_text("a user's")
    clear_leftovers(tmp_path)
    assert len(contents(tmp_path)) == (1 if here else 4)
    make_a_day_old(tmp_path)
    clear_leftovers(tmp_path)
    assert list(contents(tmp_path)) == [".notes.partial"]


def test_a_result_that_another_job_has_just_written_is_never_withdrawn(tmp_path, monkeypatch):
    files = {tmp_path / "maps": b"maps", tmp_path / "marker": "finished"}
    write_files(files)
    monkeypatch.setattr(Path, "unlink", lambda path, **_: pytest.fail(f"{path} was removed"))
    write_files(files, retire=[tmp_path / "marker"])


@pytest.mark.slow
def test_two_nodes_doing_the_same_work_give_a_serial_runs_files(tmp_path):
    bids, serial, shared = (tmp_path / name for name in ("bids", "serial", "shared"))
    simulate_cohort(bids, n_people=2, n_sessions=1, **TINY)
    for level in ("participant", "group"):
        succeed(bids, serial, level)

        def work(level=level):
            succeed(bids, shared, level)

        with paused_job(work, "another-node", lambda path: "_desc-" in path.name) as job:
            work()
        assert job.exitcode == 0
        assert contents(shared) == contents(serial)


def test_group_level_clears_a_late_kills_scratch_though_it_has_nothing_to_do(format_1):
    scratch = format_1 / "out" / ".scratch"
    scratch.mkdir()
    (scratch / "0").write_bytes(bytes(1000))
    assert "already finished" in succeed(format_1 / "bids", format_1 / "out", "group").log
    assert not scratch.exists()
