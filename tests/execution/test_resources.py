import os
import subprocess
import sys
from types import SimpleNamespace

import pytest

from demand_bids.execution import resources

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="these limits are Linux's")
GB = 2**30
HOST = (64, 256 * 1024)
UNLIMITED_V1 = 9223372036854771712


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """A host of 64 cores and 256 GB. Call it with /proc/self's lines and the groups' files."""
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64))
    monkeypatch.setattr(resources.psutil, "virtual_memory", lambda: SimpleNamespace(total=256 * GB))
    monkeypatch.setattr(resources, "_PROCESS", tmp_path)

    def limits(groups=(), mounts=(), files=None):
        lines = [
            f"30 23 0:26 {top} {tmp_path / folder} rw shared:4 - {kind} cgroup rw,{options}"
            for top, folder, kind, options in mounts
        ]
        proc = {"cgroup": "\n".join(groups), "mountinfo": "\n".join(lines)}
        for name, content in (proc | (files or {})).items():
            if content:
                (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
                (tmp_path / name).write_text(f"{content}\n")
        return resources.available_cores(), resources.available_memory_mb()

    return limits


V2 = [("/", "v2", "cgroup2", "nsdelegate")]


def v1(top):
    return [(top, "cpu", "cgroup", "cpu,cpuacct"), (top, "memory", "cgroup", "memory")]


def test_without_control_groups_the_host_is_the_limit(machine):
    assert machine() == HOST


def test_groups_without_limits_leave_the_host(machine):
    files = {"v2/cpu.max": "max 100000", "v2/memory.max": "max"}
    files |= {"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100000}
    files |= {"memory/memory.limit_in_bytes": UNLIMITED_V1}
    assert machine(["0::/", "2:cpu,cpuacct:/", "3:memory:/"], V2 + v1("/"), files) == HOST


def test_docker_on_version_2(machine):
    files = {"v2/cpu.max": "150000 100000", "v2/memory.max": 2 * GB}
    assert machine(["0::/"], V2, files) == (2, 2048)


def test_docker_on_version_1_mounts_only_its_own_branch(machine):
    files = {"cpu/cpu.cfs_quota_us": 50000, "cpu/cpu.cfs_period_us": 100000}
    files |= {"memory/memory.limit_in_bytes": 3 * GB}
    groups = ["4:memory:/docker/abc", "3:cpu,cpuacct:/docker/abc", "2:cpuset:/other"]
    assert machine(groups, v1("/docker/abc"), files) == (1, 3072)


def test_the_tightest_ancestor_holds_on_version_2(machine):
    files = {
        "v2/slurm/cpu.max": "400000 100000",
        "v2/slurm/job_7/memory.high": 4 * GB,
        "v2/slurm/job_7/step_0/memory.max": 8 * GB,
        "v2/slurm/job_7/step_0/cpu.max": "max 100000",
        "v2/slurm/job_8/memory.max": GB,
    }
    assert machine(["0::/slurm/job_7/step_0"], V2, files) == (4, 4096)


def test_the_tightest_ancestor_holds_on_version_1(machine):
    files = {
        "memory/slurm/job_7/memory.limit_in_bytes": 5 * GB,
        "memory/slurm/job_7/step_0/memory.limit_in_bytes": UNLIMITED_V1,
    }
    assert machine(["4:memory:/slurm/job_7/step_0", "0::/"], V2 + v1("/"), files) == (64, 5120)


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({"CPUS_PER_TASK": "4", "CPUS_ON_NODE": "8", "MEM_PER_NODE": "6000"}, (4, 6000)),
        ({"CPUS_ON_NODE": "3", "MEM_PER_CPU": "1000"}, (3, 3000)),
        ({"MEM_PER_NODE": "0"}, HOST),
        ({"CPUS_PER_TASK": "128", "MEM_PER_NODE": "9999999"}, HOST),
        ({"CPUS_PER_TASK": "", "MEM_PER_NODE": "a lot"}, HOST),
    ],
)
def test_slurm_grants(machine, monkeypatch, variables, expected):
    for name, value in variables.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    assert machine() == expected


def test_real_affinity_and_address_space_limits():
    script = """
import os, resource
from demand_bids.execution.resources import available_cores, available_memory_mb
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30))
print(available_cores(), available_memory_mb())
"""
    cores, memory_mb = map(int, subprocess.check_output([sys.executable, "-c", script]).split())
    assert cores == 1
    assert 512 < memory_mb < 1024
