"""What a Dask worker does with a job: it runs it in a process of its own.

A worker may have several threads, but BLAS's thread limit holds for a whole process. A process also
keeps the run's memory from Dask's memory manager, which would pause or kill a sound run at 80 and
95% of its limit, and spares the worker if the run is killed. The scheduler imports this module, so
jobs travel as bytes and the scientific libraries are imported last.
"""

import math
import os
import pickle
import socket
import subprocess
import sys
import threading
from contextlib import suppress
from dataclasses import replace

from demand_bids import __version__
from demand_bids.errors import DemandError, MissingInputError, UsageError
from demand_bids.execution.resources import available_memory_mb


def run_isolated(version: str, output_dir: str, task: bytes) -> bytes | None:
    """The pickled outcome of a pickled (work, job); None if its process was killed."""
    from distributed import get_worker

    host = socket.gethostname()
    if version != __version__:
        raise UsageError(
            f"The worker on {host} has demand-bids {__version__}, and this is {version}. "
            "Install the same version on both."
        )
    if not os.access(output_dir, os.F_OK):
        raise MissingInputError(
            f"The worker on {host} cannot see {output_dir}. Input and output must lie on a shared "
            "file system, under the same paths everywhere."
        )
    worker = get_worker()
    limit_mb = min((worker.memory_manager.memory_limit or math.inf) / 2**20, available_memory_mb())
    # -P: files in the worker's current folder must not take the place of modules.
    command = [sys.executable, "-P", "-m", __name__, str(int(limit_mb / worker.state.nthreads))]
    # Unbuffered, so that closing the pipe to a killed process has nothing left to write.
    with subprocess.Popen(command, bufsize=0, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as run:
        assert run.stdin and run.stdout
        with suppress(BrokenPipeError):
            run.stdin.write(task)
        outcome = run.stdout.read()
        run.wait()
    if run.returncode > 0:
        raise DemandError(f"The worker on {host} could not start a run. Its log says why.")
    return None if run.returncode else outcome


def _die_with_worker() -> None:
    """The input ends when the worker does. Its job then goes to another, which needs the lock."""
    os.read(0, 1)
    os._exit(1)


def _main(memory_mb: int) -> None:
    with os.fdopen(os.dup(1), "wb") as answer:
        # What a library prints goes to the worker's log, not into the answer.
        os.dup2(2, 1)
        work, job = pickle.load(sys.stdin.buffer)
        threading.Thread(target=_die_with_worker, daemon=True).start()
        pickle.dump(work(replace(job, memory_mb=job.settings.mem_mb or memory_mb)), answer)


if __name__ == "__main__":
    _main(int(sys.argv[1]))
