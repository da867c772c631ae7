"""How kernels are compiled."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba

from liability_core._native.cache import KernelCache

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile on first use, release the GIL, and cache the machine code where that is possible.

    Kernels often index with unsigned numbers, which spares Numba's test for negative ones.
    """
    compiled = numba.njit(function, nogil=True, error_model="numpy", no_cfunc_wrapper=True)
    with suppress(RuntimeError):  # A read-only install with no home compiles in every process.
        compiled._cache = KernelCache(function)
    return cast(_Function, compiled)


def inlined(function: _Function) -> _Function:
    """A part of a kernel's inner loop, which must cost no call."""
    return cast(_Function, numba.njit(function, inline="always", error_model="numpy"))
