"""How kernels are compiled."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
import numpy as np

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Numba gives a literal 0 a type of its own, and compiles each helper that receives one twice.
ZERO = cast(int, np.int64(0))


def kernel(function: _Function) -> _Function:
    """Compile on first use, release the GIL, and cache the machine code where that is possible.

    Kernels often index with unsigned numbers, which spares Numba's test for negative ones. Their
    inner loops may add a comparison, as 0 or 1, where an `if` would be mispredicted.
    """
    compiled = numba.njit(function, nogil=True, error_model="numpy", no_cfunc_wrapper=True)
    with suppress(Exception):  # Under a Numba whose insides have changed, each process compiles.
        from liability_core._native.numba_cache import KernelCache

        compiled._cache = KernelCache(function)
    return cast(_Function, compiled)


def inlined(function: _Function) -> _Function:
    """Compile a part of a kernel's inner loop so that it costs no call. Python cannot call it.

    LLVM does the inlining. Numba's own would compile the function again at each call.
    """
    options = {"no_cfunc_wrapper": True, "no_cpython_wrapper": True, "forceinline": True}
    return cast(_Function, numba.njit(function, error_model="numpy", **options))
