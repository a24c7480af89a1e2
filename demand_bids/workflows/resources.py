"""The cores and memory that this process may really use."""

import os

import joblib
import psutil


def available_cores() -> int:
    return int(joblib.cpu_count())


def available_memory_mb() -> int:
    return int(os.environ.get("SLURM_MEM_PER_NODE") or psutil.virtual_memory().total // 2**20)
