"""The time and peak memory of a whole command, imports included, with one BLAS thread."""

import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

# A process starts with its parent's peak memory, so a small one stands in between.
_LAUNCHER = """
import resource, subprocess, sys, time
started = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=sys.stderr)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
per_megabyte = 2**20 if sys.platform == "darwin" else 2**10
print(used.ru_utime + used.ru_stime, used.ru_maxrss / per_megabyte, time.perf_counter() - started)
"""
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Cost(NamedTuple):
    """CPU seconds of all processes, the peak memory of the largest, and seconds on the clock."""

    seconds: float
    megabytes: float
    elapsed: float

    def __str__(self) -> str:
        return f"{self.seconds:.1f} CPU s, {self.megabytes:,.0f} MB"


def python_cost(*arguments: object, checkout: Path | None = None) -> Cost:
    """``python -m`` finds the package of the ``checkout`` first, since it starts there."""
    command = [sys.executable, "-c", _LAUNCHER, sys.executable, *map(str, arguments)]
    environment = os.environ | _ONE_THREAD
    result = subprocess.run(command, cwd=checkout, env=environment, capture_output=True, text=True)
    if result.returncode:
        raise RuntimeError(result.stderr)
    return Cost(*map(float, result.stdout.split()))


def demand_cost(*arguments: object, cores: int = 1, checkout: Path | None = None) -> Cost:
    return python_cost("-m", "demand_bids", *arguments, "--nprocs", cores, checkout=checkout)


def megabytes_on_disk(folder: Path, pattern: str = "**/*") -> float:
    return sum(path.stat().st_size for path in folder.glob(pattern) if path.is_file()) / 1e6


def verdict(ratio: float, most: float) -> str:
    return f"{ratio:.2f}× (at most {most:.3g}: {'met' if ratio <= most else 'missed'})"
