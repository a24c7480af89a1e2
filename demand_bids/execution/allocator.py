"""Sparing the command needless work on memory, by the C library and by the garbage collector."""

import ctypes
import gc
import platform
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

# glibc's numbers for M_TRIM_THRESHOLD, M_MMAP_THRESHOLD and M_ARENA_MAX, and their values.
_OPTIONS = {-1: 128 * 2**20, -3: 32 * 2**20, -8: 1}


@cache
def keep_freed_memory() -> None:
    """Otherwise temporary arrays go back to the system, and each next one is faulted in anew.

    It holds for the whole process, so only the command and its workers call it.
    """
    if library := _glibc():
        for option, value in _OPTIONS.items():
            library.mallopt(option, value)


def return_freed_memory() -> None:
    """Between jobs: joblib takes a worker that has grown for one that leaks, and warns."""
    if library := _glibc():
        library.malloc_trim(ctypes.c_size_t(0))


@cache
def _glibc() -> ctypes.CDLL | None:
    return ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None


@contextmanager
def importing_libraries() -> Iterator[None]:
    """Their objects last for good, and searching those for garbage adds a third to the import."""
    if "numpy" in sys.modules:
        # Another program has called the command, and its garbage is its own affair.
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
