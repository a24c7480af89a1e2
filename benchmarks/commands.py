"""The CPU time and peak memory of a whole command, imports included, on one thread."""

import os
import subprocess
import sys
from typing import NamedTuple

# A process starts with its parent's peak memory, so a small one stands in between.
_LAUNCHER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=sys.stderr)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
per_megabyte = 2**20 if sys.platform == "darwin" else 2**10
print(used.ru_utime + used.ru_stime, used.ru_maxrss / per_megabyte)
"""
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Cost(NamedTuple):
    seconds: float
    megabytes: float

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {self.megabytes:,.0f} MB"


def python_cost(*arguments: object) -> Cost:
    command = [sys.executable, "-c", _LAUNCHER, sys.executable, *map(str, arguments)]
    result = subprocess.run(command, env=os.environ | _ONE_THREAD, capture_output=True, text=True)
    if result.returncode:
        raise RuntimeError(result.stderr)
    return Cost(*map(float, result.stdout.split()))


def demand_cost(*arguments: object) -> Cost:
    return python_cost("-m", "demand_bids", *arguments, "--nprocs", 1)


def verdict(ratio: float, most: float) -> str:
    return f"{ratio:.2f}× (at most {most:.3g}: {'met' if ratio <= most else 'missed'})"
