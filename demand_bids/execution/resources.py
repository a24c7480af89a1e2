"""The cores and memory that this process may really use, within its container or job."""

import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import psutil

_MB = 2**20
_PROCESS = Path("/proc/self")


def available_cores() -> int:
    pinned = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    granted = min(_slurm("CPUS_PER_TASK"), _slurm("CPUS_ON_NODE"))
    return math.ceil(min(pinned, granted, *map(_cpu_quota, _control_groups("cpu"))))


def available_memory_mb() -> int:
    limits = [psutil.virtual_memory().total, _address_space()]
    for group in _control_groups("memory"):
        # Version 2 stops a process at `max` and nearly halts it at `high`; the last is version 1's.
        for name in ("memory.max", "memory.high", "memory.limit_in_bytes"):
            limits.append(_limit(_read(group / name)))
    granted = min(_slurm("MEM_PER_NODE"), _slurm("MEM_PER_CPU") * _slurm("CPUS_ON_NODE"))
    return int(min(min(limits) / _MB, granted))


def _limit(text: str) -> float:
    """Anything but a positive number, such as max, -1 or 0, means that there is no limit."""
    return (text.strip().isdecimal() and int(text)) or math.inf


def _slurm(name: str) -> float:
    return _limit(os.environ.get(f"SLURM_{name}", ""))


def _read(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""


def _address_space() -> float:
    """What `ulimit -v` leaves, in bytes. It also counts pages that are mapped but never used."""
    if sys.platform != "linux":
        return math.inf
    process = psutil.Process()
    limit, _ = process.rlimit(psutil.RLIMIT_AS)
    if limit == psutil.RLIM_INFINITY:
        return math.inf
    held = process.memory_info()
    return limit - (held.vms - held.rss)


def _cpu_quota(group: Path) -> float:
    words = _read(group / "cpu.max").split()
    quota, period = words or (_read(group / f"cpu.cfs_{part}_us") for part in ("quota", "period"))
    return _limit(quota) / int(period) if period else math.inf


def _control_groups(controller: str) -> Iterator[Path]:
    """The folders of this process's control groups and their ancestors, whose limits also hold."""
    # Version 2 has one tree, listed under no controller's name.
    places = {}
    for line in _read(_PROCESS / "cgroup").splitlines():
        _, names, path = line.split(":", 2)
        if not names or controller in names.split(","):
            places["cgroup" if names else "cgroup2"] = PurePosixPath(path)
    for line in _read(_PROCESS / "mountinfo").splitlines():
        mount, _, filesystem = (part.split(" ") for part in line.partition(" - "))
        kind, options = filesystem[0], filesystem[-1].split(",")
        if kind in places and (kind == "cgroup2" or controller in options):
            # A container is shown only its own branch of the tree, from `top` down.
            place, top, folder = places[kind], mount[3], Path(mount[4])
            inner = place.relative_to(top) if place.is_relative_to(top) else PurePosixPath()
            yield from (folder / each for each in (inner, *inner.parents))
