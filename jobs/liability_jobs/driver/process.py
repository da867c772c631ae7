"""What a worker's process needs before its first task, however it was started."""

import ctypes
import os
import sys
from contextlib import suppress
from functools import cache

THREAD_POOLS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "POLARS_MAX_THREADS")
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


@cache
def prepare_worker() -> None:
    # Dask's threads already fill the cores, and a pool inside each task would fight them.
    for pool in THREAD_POOLS:
        os.environ.setdefault(pool, "1")
    # Dask tells glibc to hand every large array back to the system, and faulting it in again
    # doubles a task's time. This lets it keep what the next row group needs.
    if sys.platform == "linux":
        with suppress(AttributeError):
            mallopt = ctypes.CDLL(None).mallopt
            mallopt(_M_TRIM_THRESHOLD, 128 << 20)
            mallopt(_M_MMAP_THRESHOLD, 32 << 20)
