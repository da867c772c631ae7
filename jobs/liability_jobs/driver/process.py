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
_M_TRIM_THRESHOLD, _M_TOP_PAD, _M_MMAP_THRESHOLD = -1, -2, -3
# The size of a thread's heap. With less padding than this, glibc unmaps each heap that empties.
_HEAP_BYTES = 64 << 20


@cache
def prepare_worker() -> None:
    # Dask's threads already fill the cores, and a pool inside each task would fight them.
    for pool in THREAD_POOLS:
        os.environ.setdefault(pool, "1")
    keep_freed_memory()


def keep_freed_memory() -> None:
    """Allocators hand large arrays back to the system, and faulting them in again is slow.

    This lets glibc keep what the next task needs, and makes Arrow use glibc if it has not been
    imported yet. It is only for a process that is ours.
    """
    if sys.platform != "linux" or platform.libc_ver()[0] != "glibc":
        return
    mallopt = ctypes.CDLL(None).mallopt
    mallopt(_M_TRIM_THRESHOLD, 256 << 20)
    mallopt(_M_TOP_PAD, _HEAP_BYTES)
    mallopt(_M_MMAP_THRESHOLD, 32 << 20)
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
