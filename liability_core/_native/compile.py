"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile on first use, release the GIL, and cache the machine code where that is possible.

    Numba's cache notices a change only in the kernel's own file, so a kernel must not call a
    kernel of another module.
    """
    try:
        compiled = numba.njit(function, nogil=True, cache=True, error_model="numpy")
    except RuntimeError:  # A read-only install with no home: compile in every process instead.
        compiled = numba.njit(function, nogil=True, error_model="numpy")
    return cast(_Function, compiled)
