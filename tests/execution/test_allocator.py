import platform
import subprocess
import sys

import pytest

JOB = """
import numpy as np, psutil
from demand_bids.execution.allocator import keep_freed_memory, return_freed_memory
keep_freed_memory()
start = psutil.Process().memory_info().rss
large = [np.ones(2**20) for _ in range(15)]
del large
kept = psutil.Process().memory_info().rss
return_freed_memory()
print((kept - start) / 2**20, (psutil.Process().memory_info().rss - start) / 2**20)
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc is tuned")
def test_memory_is_kept_within_a_job_and_returned_after_it():
    printed = subprocess.run([sys.executable, "-c", JOB], capture_output=True, check=True).stdout
    kept, left = map(float, printed.split())
    assert kept > 100
    assert left < 50
