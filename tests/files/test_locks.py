"""Locks on this machine's disk, and on mocks of cluster file systems. No real GPFS or Lustre."""

import errno
import fcntl
import multiprocessing
import os
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from demand_bids.files import locks
from demand_bids.files.atomic import locked
from tests.support.datasets import contents, succeed

FORK = multiprocessing.get_context("fork")


@contextmanager
def held_by_another_job(root, name):
    """Gives a function that kills that job."""

    def hold():
        with locked(root, name):
            holding.set()
            threading.Event().wait()

    holding, job = FORK.Event(), FORK.Process(target=hold)
    job.start()
    try:
        assert holding.wait(60)
        yield job.kill
    finally:
        job.kill()
        job.join()


def test_a_job_says_that_it_waits_and_goes_on_when_the_holder_dies(tmp_path, monkeypatch, caplog):
    # As between two nodes of a GPFS, where only record locks hold.
    monkeypatch.setattr(fcntl, "flock", lambda *_: None)
    monkeypatch.setattr(locks, "_QUIET_SECONDS", 0)
    with held_by_another_job(tmp_path, "sub-01") as kill:
        with locked(tmp_path, "sub-02"):
            assert not caplog.text
        monkeypatch.setattr(locks.time, "sleep", lambda _: kill())
        with locked(tmp_path, "sub-01"):
            assert caplog.text.count("Waiting for another job, which works on sub-01") == 1


def test_threads_take_turns(tmp_path):
    inside = threading.Event()

    def enter():
        with locked(tmp_path, "group"):
            inside.set()

    with ThreadPoolExecutor() as pool, locked(tmp_path, "group"):
        pool.submit(enter)
        assert not inside.wait(0.2)
    assert inside.is_set()


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
def test_without_locks_a_job_warns_once_and_does_not_wait(
    one_run, clean_output, out, monkeypatch, code
):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    for call in ("flock", "lockf"):
        monkeypatch.setattr(fcntl, call, refuse)
    with held_by_another_job(out, "sub-01"):
        log = succeed(one_run, out, "participant").log
    assert log.count("cannot be locked") == 1
    assert contents(out) == contents(clean_output)


def test_an_annexed_lock_file_is_replaced_and_its_target_left_alone(tmp_path):
    with locked(tmp_path, "group"):
        paths = list((tmp_path / ".locks").iterdir())
    for path in paths:
        path.unlink()
        path.symlink_to(tmp_path / "annexed")
    with locked(tmp_path, "group"):
        assert not any(path.is_symlink() for path in paths)
    assert not (tmp_path / "annexed").exists()
