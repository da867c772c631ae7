"""Machine code on disk, under a name that changes with any source that went into it.

Numba's own cache watches only the kernel's file. But a kernel also holds the constants, vector
operations and other kernels that it imports, so an edit or an upgrade would leave it stale.
"""

import hashlib
import re
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numba

# The module and the names of `from liability_… import …`, the one form that the stamp follows.
_IMPORT = re.compile(rb"^from (liability_[\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)

# Called when a kernel is not in the cache, and is about to be compiled.
ON_MISS: ContextVar[Callable[[], None]] = ContextVar("on_miss", default=lambda: None)

_CHECKSUM_BYTES = hashlib.sha256().digest_size


@cache
def _source(module: str) -> tuple[bytes, frozenset[str]]:
    """Return a loaded module's checksum, and the modules of ours that it imports."""
    content = Path(str(sys.modules[module].__file__)).read_bytes()
    named = set()
    for parent, names in _IMPORT.findall(content):
        named.add(parent.decode())
        named.update(f"{parent.decode()}.{name}" for name in re.findall(r"\w+", names.decode()))
    return hashlib.sha256(content).digest(), frozenset(named & sys.modules.keys())


@cache
def source_stamp(module: str) -> str:
    """Return a checksum of a module, of all that it imports from us, and of Numba's version."""
    seen = {module}
    pending = [module]
    while pending:
        fresh = _source(pending.pop())[1] - seen
        seen |= fresh
        pending.extend(fresh)
    checksums = b"".join(_source(name)[0] for name in sorted(seen))
    return hashlib.sha256(checksums + numba.__version__.encode()).hexdigest()[:16]


@dataclass(frozen=True)
class KernelFiles:
    """The stored machine code of one kernel, in a file for each signature and processor.

    There is no index of the files, so processes that write at once cannot mix them up. A file
    starts with its checksum, because damaged machine code would crash the interpreter.
    """

    # All of these folders are read, and only the last is written to.
    folders: list[Path]
    name: str
    stamp: str

    def read(self, key: object) -> bytes | None:
        """Return the code that was stored under `key`, or `None` if it is missing or damaged."""
        file_name = self._file_name(key)
        for folder in self.folders:
            with suppress(OSError):
                content = (folder / file_name).read_bytes()
                checksum = content[:_CHECKSUM_BYTES]
                code = content[_CHECKSUM_BYTES:]
                if checksum == _checksum(file_name, code):
                    return code
        return None

    def write(self, key: object, code: bytes) -> None:
        """Store `code` under `key`, and delete the files that were compiled from other sources."""
        folder = self.folders[-1]
        file_name = self._file_name(key)
        temporary = folder / f"tmp-{uuid.uuid4().hex}"
        with suppress(OSError):  # The kernel works all the same.
            for file in folder.glob(f"{self.name}.*.nbc"):
                if self.stamp not in file.name:
                    file.unlink(missing_ok=True)
            temporary.write_bytes(_checksum(file_name, code) + code)
            temporary.replace(folder / file_name)

    def _file_name(self, key: object) -> str:
        variant = hashlib.sha256(repr(key).encode()).hexdigest()[:16]
        return f"{self.name}.{self.stamp}.{variant}.nbc"


def _checksum(file_name: str, code: bytes) -> bytes:
    return hashlib.sha256(file_name.encode() + code).digest()
