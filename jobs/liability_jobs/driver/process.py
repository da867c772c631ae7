"""What a worker's process needs before its first task, however it was started."""

import ctypes
import os
import platform
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache

THREAD_POOLS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "POLARS_MAX_THREADS")
# The options of glibc's `mallopt`.
_M_TRIM_THRESHOLD = -1
_M_TOP_PAD = -2
_M_MMAP_THRESHOLD = -3
# The size of a thread's heap. With less padding than this, glibc unmaps each heap that empties.
_HEAP_BYTES = 64 << 20
# This much may lie free at the top of the heap before any goes back to the system.
_KEPT_FREE_BYTES = 256 << 20
# Only an array of this size or more gets a mapping of its own, which ends when it is freed.
_MAPPED_FROM_BYTES = 32 << 20


@cache
def prepare_worker() -> None:
    # Dask's threads already fill the cores, and a pool inside each task would fight them.
    for pool in THREAD_POOLS:
        os.environ.setdefault(pool, "1")
    keep_freed_memory()


def keep_freed_memory() -> None:
    """Let glibc keep freed memory for the next task. Call this only in a process that is ours.

    Allocators hand large arrays back to the system, and faulting them in again is slow. Arrow is
    made to use glibc too, if it has not been imported yet.
    """
    if sys.platform != "linux" or platform.libc_ver()[0] != "glibc":
        return
    mallopt = ctypes.CDLL(None).mallopt
    mallopt(_M_TRIM_THRESHOLD, _KEPT_FREE_BYTES)
    mallopt(_M_TOP_PAD, _HEAP_BYTES)
    mallopt(_M_MMAP_THRESHOLD, _MAPPED_FROM_BYTES)
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")


@contextmanager
def reporting_compilation(report: Callable[[], None]) -> Iterator[None]:
    """Call `report` if this thread has to compile a kernel within the block."""
    from liability_core._native.cache import ON_MISS

    token = ON_MISS.set(cache(report))
    try:
        yield
    finally:
        ON_MISS.reset(token)
