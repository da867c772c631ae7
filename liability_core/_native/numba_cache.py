"""Plugs our cache into Numba. Every private name of Numba's that we import is in this module.

Any release of Numba may change those names. Kernels are then compiled in each process.
"""

import inspect
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, serialize
from numba.core.runtime import rtsys

from liability_core._native.cache import ON_MISS, KernelFiles, source_stamp


class _NothingWritable(caching.InTreeCacheLocator):  # type: ignore[misc]
    """The last resort, so that stored code is read even where none can be written."""

    def ensure_cache_path(self) -> None:
        pass


class _Storage(caching.CompileResultCacheImpl):  # type: ignore[misc]
    """The folders that may hold machine code. Numba chooses the first that it can write."""

    _locator_classes = (
        caching.UserProvidedCacheLocator,
        caching.InTreeCacheLocator,
        caching.UserWideCacheLocator,
        _NothingWritable,
    )


class KernelCache(caching.FunctionCache):  # type: ignore[misc]
    """The cache of one kernel."""

    _impl_class = _Storage

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        python = sys.implementation.cache_tag
        name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}.{python}"
        folders = _folders(function, writable=self.cache_path)
        self.kernel_files = KernelFiles(folders, name, source_stamp(function.__module__))

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the stored kernel, or `None` if it must be compiled."""
        with suppress(Exception):
            # Numba would load all of its compiler here, which a small job would notice. Stored
            # code needs only the runtime, and after a miss the compiler loads the rest itself.
            rtsys.initialize(context)
            code = self.kernel_files.read(self._index_key(signature, context.codegen()))
            if code is not None:
                return self._impl.rebuild(context, pickle.loads(code))
        ON_MISS.get()()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Store a kernel that has just been compiled, if that is possible."""
        with suppress(Exception):  # The kernel works all the same.
            if self._impl.check_cachable(compiled):
                code = serialize.dumps(self._impl.reduce(compiled))
                self.kernel_files.write(self._index_key(signature, compiled.codegen), code)


def _folders(function: Callable[..., Any], writable: str) -> list[Path]:
    """Return the folders to read code from. The last is the one that Numba chose to write to.

    Those before it were passed over for being read-only, but they may hold compiled code.
    """
    locators = [caching.InTreeCacheLocator]
    if numba.config.CACHE_DIR:
        locators.insert(0, caching.UserProvidedCacheLocator)
    passed_over = []
    for locator in locators:
        folder = locator(function, inspect.getfile(function)).get_cache_path()
        if folder == writable:
            break
        passed_over.append(Path(folder))
    return [*passed_over, Path(writable)]
