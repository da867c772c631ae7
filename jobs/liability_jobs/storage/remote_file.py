"""A remote file whose failures cannot be mistaken for damage."""

import io
from collections.abc import Callable
from functools import cached_property
from typing import Any

from liability_jobs.storage.failures import from_storage

_LINE_BYTES = 1 << 20
# A file up to this size is fetched whole.
_SMALL_BYTES = 1 << 22
# Of a larger file, this much of the end is fetched, which holds most footers.
_END_BYTES = 1 << 16
# When a file is read in order, a request fetches up to this much ahead.
_AHEAD_BYTES = 1 << 23


class RemoteFile(io.BufferedIOBase):
    """A file opened for reading, which raises `StorageError` when its store fails."""

    def __init__(self, name: str, opener: Callable[[], Any]) -> None:
        self._name = name
        self._file = from_storage(name, opener)

    def read(self, size: int | None = -1) -> bytes:
        wanted = -1 if size is None else size
        content: bytes = from_storage(self._name, lambda: self._file.read(wanted))
        return content

    def read1(self, size: int = -1) -> bytes:
        return self.read(size)

    def readline(self, size: int | None = -1) -> bytes:
        """Read a line by fetching a block, as the inherited method asks for a byte at a time."""
        start = self.tell()
        block = self.read(_LINE_BYTES if size is None or size < 0 else size)
        line = io.BytesIO(block).readline()
        self.seek(start + len(line))
        return line

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._file.seek(offset, whence)
        return self.tell()

    def tell(self) -> int:
        return int(self._file.tell())

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def close(self) -> None:
        if hasattr(self, "_file"):
            self._file.close()
        super().close()


class Parts(io.RawIOBase):
    """A remote file of known size. Its end is fetched once, which for a small file is all of it."""

    def __init__(self, fetch: Callable[[int, int], bytes], size: int, ahead_to: int) -> None:
        self._fetch = fetch
        self._size = size
        self._position = 0
        self._ahead_to = min(ahead_to, size)
        self._block_start = 0
        self._block = b""
        self._end_start = 0 if size <= _SMALL_BYTES else size - _END_BYTES

    @cached_property
    def _end(self) -> bytes:
        return self._fetch(self._end_start, self._size)

    def read(self, size: int = -1) -> bytes:
        start = self._position
        stop = self._size if size < 0 else min(start + size, self._size)
        if start >= stop:
            return b""
        self._position = stop
        if start >= self._end_start:
            return self._end[start - self._end_start : stop - self._end_start]
        if start < self._block_start or stop > self._block_start + len(self._block):
            # A row group's columns lie side by side, and one request brings several.
            ahead = max(stop, min(start + _AHEAD_BYTES, self._ahead_to))
            kept = self._block[start - self._block_start :] if start >= self._block_start else b""
            self._block = kept + self._fetch(start + len(kept), ahead)
            self._block_start = start
        return self._block[start - self._block_start : stop - self._block_start]

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        origins = {io.SEEK_SET: 0, io.SEEK_CUR: self._position, io.SEEK_END: self._size}
        self._position = origins[whence] + offset
        return self._position
