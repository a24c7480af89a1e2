"""Second calls, killed jobs and jobs that share an output folder."""

import json
import multiprocessing
import os
import shutil
import signal
import sys
from pathlib import Path

import pytest

from demand_bids.execution.parallel import spread
from demand_bids.simulation.cohort import simulate_cohort
from tests.support.datasets import TINY, contents, demand, info, only, rewrite_image, succeed

# Forked jobs start at once, where new interpreters would each spend seconds on imports.
FORK = multiprocessing.get_context("fork")


@pytest.fixture
def finished(clean_output, out):
    return shutil.copytree(clean_output, out)


def change_times(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("[!.]*.*")}


def test_second_call_skips_and_touches_nothing(one_run, finished):
    before = change_times(finished)
    assert "Skipping 1 run" in succeed(one_run, finished, "participant").log
    assert change_times(finished) == before


def test_changed_input_is_pointed_out(dataset, finished):
    rewrite_image(only(dataset, "*_bold.nii.gz"), lambda values: values[..., ::-1])
    assert "input has changed" in succeed(dataset, finished, "participant").log


def test_other_settings_need_overwrite_which_leaves_nothing_stale(one_run, clean_output, finished):
    refused = demand(one_run, finished, "participant", "--smoothing-fwhm", "4")
    assert refused.code == 73
    assert "--smoothing-fwhm" in refused.log
    assert contents(finished) == contents(clean_output)
    assert list(finished.rglob("*scale-2*"))
    succeed(one_run, finished, "participant", "--ranks", "5", "--overwrite")
    assert info(finished)["Ranks"] == [5]
    assert not list(finished.rglob("*scale-2*"))


@pytest.mark.parametrize("pattern", ["*scale-1_desc-demand_comp*", "*decomposition.json", "*.html"])
def test_a_damaged_result_is_not_finished(one_run, clean_output, finished, pattern):
    path = only(finished, pattern)
    path.write_bytes(path.read_bytes()[:100])
    succeed(one_run, finished, "participant")
    assert contents(finished) == contents(clean_output)


def test_a_newer_format_is_left_alone(one_run, finished):
    only(finished, "*decomposition.json").write_text(json.dumps({"FormatVersion": 99}))
    result = demand(one_run, finished, "participant")
    assert result.code == 65
    assert "format version 99" in result.log


def test_reports_only_needs_no_image(dataset, clean_output, finished):
    only(dataset, "*_bold.nii.gz").unlink()
    (finished / "sub-01.html").unlink()
    succeed(dataset, finished, "participant", "--reports-only")
    assert contents(finished) == contents(clean_output)


def run_until_killed(root, out, step, calls):
    """Die at the given call of a step of writing; a write leaves half of its bytes."""
    real, made = getattr(Path, step), iter(range(1, calls))

    def dying(path, argument):
        if next(made, None) is None:
            if step == "write_bytes":
                real(path, argument[: len(argument) // 2])
            os.kill(os.getpid(), signal.SIGKILL)
        return real(path, argument)

    setattr(Path, step, dying)
    demand(root, out, "participant")


@pytest.mark.parametrize(
    ("step", "calls"), [("write_bytes", 1), ("write_bytes", 9), ("replace", 12), ("replace", None)]
)
def test_a_killed_job_is_made_good(one_run, clean_output, out, step, calls):
    # None stands for the first rename after the run's marker, which is one of the report's.
    calls = calls or 2 + len(info(clean_output)["Files"]) + 2
    job = FORK.Process(target=run_until_killed, args=(one_run, out, step, calls))
    job.start()
    job.join()
    assert job.exitcode == -signal.SIGKILL
    succeed(one_run, out, "participant")
    assert contents(out) == contents(clean_output)


def run_and_exit(*words):
    sys.exit(demand(*words).code)


@pytest.mark.slow
def test_eight_jobs_and_parallel_workers_equal_one_serial_run(tmp_path):
    root, serial, shared, parallel = (tmp_path / name for name in "abcd")
    simulate_cohort(root, n_people=2, n_sessions=2, **TINY)
    succeed(root, serial, "participant")
    selections = [["--session-id", "1"], ["--session-id", "2"], ["--participant-label", "02"], []]
    jobs = [
        FORK.Process(target=run_and_exit, args=(root, shared, "participant", *words))
        for words in 2 * selections
    ]
    for job in jobs:
        job.start()
    for job in jobs:
        job.join()
    assert [job.exitcode for job in jobs] == [0] * 8
    assert contents(shared) == contents(serial)
    succeed(root, parallel, "participant", "--nprocs", "2")
    assert contents(parallel) == contents(serial)


def test_a_job_that_kills_its_worker_does_not_stop_the_rest():
    def square(number):
        if number == 2:
            os.kill(os.getpid(), signal.SIGKILL)
        return number**2

    assert dict(spread(square, range(5), workers=2)) == {0: 0, 1: 1, 2: None, 3: 9, 4: 16}
