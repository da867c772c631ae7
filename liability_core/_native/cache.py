"""Machine code on disk, under a name that changes with any source that went into it.

Numba's own cache watches only the kernel's file. But a kernel also holds the constants, vector
operations and other kernels that it imports, so an edit or an upgrade would leave it stale.
"""

import hashlib
import os
import pickle
import re
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, serialize
from numba.core.runtime import rtsys

# The module and the names of `from liability_… import …`, the one form that the stamp follows.
_IMPORT = re.compile(rb"^from (liability_[\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)

# Called when a kernel is not in the cache, and is about to be compiled.
ON_MISS: ContextVar[Callable[[], None]] = ContextVar("on_miss", default=lambda: None)


@cache
def _source(module: str) -> tuple[bytes, frozenset[str]]:
    """A loaded module's checksum, and the modules of ours that it imports."""
    content = Path(str(sys.modules[module].__file__)).read_bytes()
    named = set()
    for parent, names in _IMPORT.findall(content):
        named.add(parent.decode())
        named.update(f"{parent.decode()}.{name}" for name in re.findall(r"\w+", names.decode()))
    return hashlib.sha256(content).digest(), frozenset(named & sys.modules.keys())


@cache
def source_stamp(module: str) -> str:
    """A checksum of a module, of all that it imports from us, and of the compiler's version."""
    seen, pending = {module}, [module]
    while pending:
        fresh = _source(pending.pop())[1] - seen
        seen |= fresh
        pending.extend(fresh)
    checksums = b"".join(_source(name)[0] for name in sorted(seen))
    return hashlib.sha256(checksums + numba.__version__.encode()).hexdigest()[:16]


class _Files:
    """One file for each signature and processor. With no index, processes cannot mix them up."""

    def __init__(self, folder: str, name: str, stamp: str) -> None:
        self._folder, self._name, self._stamp = Path(folder), name, stamp

    def _file(self, key: Any) -> Path:
        variant = hashlib.sha256(repr(key).encode()).hexdigest()[:16]
        return self._folder / f"{self._name}.{self._stamp}.{variant}.nbc"

    def load(self, key: Any) -> Any:
        try:
            return pickle.loads(self._file(key).read_bytes())
        except (OSError, EOFError, pickle.UnpicklingError):
            ON_MISS.get()()
            return None

    def save(self, key: Any, code: Any) -> None:
        temporary = self._folder / f"tmp-{uuid.uuid4().hex}"
        with suppress(OSError):  # The kernel works all the same.
            for file in self._folder.glob(f"{self._name}.*.nbc"):
                if self._stamp not in file.name:
                    file.unlink(missing_ok=True)
            temporary.write_bytes(serialize.dumps(code))
            temporary.replace(self._file(key))


class _NamedFolder(caching.UserProvidedCacheLocator):  # type: ignore[misc]
    """NUMBA_CACHE_DIR, even if it is read-only, as it may be in an image."""

    def ensure_cache_path(self) -> None:
        if not os.path.isdir(self.get_cache_path()):
            super().ensure_cache_path()


class _Storage(caching.CompileResultCacheImpl):  # type: ignore[misc]
    """The folders that may hold machine code, in the order in which they are tried."""

    _locator_classes = (_NamedFolder, caching.InTreeCacheLocator, caching.UserWideCacheLocator)


class KernelCache(caching.FunctionCache):  # type: ignore[misc]
    """The cache of one kernel. Raises `RuntimeError` if no folder can hold it."""

    _impl_class = _Storage

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        python = sys.implementation.cache_tag
        name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}.{python}"
        self._cache_file = _Files(self.cache_path, name, source_stamp(function.__module__))

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Numba would first load all of its compiler, which a small job would notice.

        Stored code needs only the runtime. After a miss, the compiler loads the rest itself.
        """
        rtsys.initialize(context)
        return self._load_overload(signature, context)
