"""Scratch files of named arrays, any slice of which can be read with one request.

Raw arrays are followed by a JSON index, and then by where that starts and ends. These files never
outlive a run.
"""

import json
import os
import struct

import numpy as np
import pyarrow as pa

from liability_core.arrays import Array
from liability_jobs.errors import JobError
from liability_jobs.model.coded import from_text_buffers, text_buffers
from liability_jobs.storage.atomic import Sink
from liability_jobs.storage.location import Location

_TRAILER = struct.Struct("<QQ")


class ArrayWriter:
    """Appends named arrays to a scratch file."""

    def __init__(self, sink: Sink) -> None:
        self._sink = sink
        self._index: dict[str, tuple[str, int, int]] = {}

    def add(self, prefix: str = "", /, **arrays: Array | pa.Array) -> None:
        """Add one-dimensional arrays of numbers, or Arrow arrays of text."""
        for name, values in arrays.items():
            if isinstance(values, np.ndarray):
                self._index[prefix + name] = values.dtype.str, self._sink.size, len(values)
                self._sink.write(np.ascontiguousarray(values).view(np.uint8))
            else:
                offsets, utf8 = text_buffers(values)
                self.add(f"{prefix}{name}.", offsets=offsets, utf8=utf8)

    def finish(self) -> None:
        index = json.dumps(self._index).encode()
        self._sink.write(index + _TRAILER.pack(self._sink.size, self._sink.size + len(index)))


class ArrayFile:
    """A finished scratch file. It holds its index, but no open handle."""

    def __init__(self, location: Location, tail: bytes | None = None) -> None:
        """`tail` is the end of a remote file, or all of it, which is then not fetched again."""
        self.location = location
        self._held: dict[tuple[int, int], Array] | None = None
        self._tail = np.frombuffer(tail or b"", np.uint8)
        if tail is None:
            self.size = os.path.getsize(location.path)
            tail = self._bytes(self.size - _TRAILER.size, self.size).tobytes()
        start, end = _TRAILER.unpack(tail[-_TRAILER.size :])
        self.size = end + _TRAILER.size
        self._index = json.loads(self._bytes(start, end).tobytes())

    def __contains__(self, name: str) -> bool:
        return name in self._index

    def hold_reads(self) -> None:
        """From now on, read each array only once. Its readers share it, and must not change it."""
        self._held = {}

    def read(self, name: str, start: int = 0, stop: int | None = None) -> Array:
        kind, position, length = self._index[name]
        size = np.dtype(kind).itemsize
        stop = length if stop is None else min(int(stop), length)
        values: Array = self._bytes(position + int(start) * size, position + stop * size).view(kind)
        return values

    def read_all(self, prefix: str) -> dict[str, Array]:
        """Every array of numbers whose name has this prefix, by the rest of its name."""
        names = (name for name in self._index if name.startswith(prefix))
        return {name.removeprefix(prefix): self.read(name) for name in names}

    def read_into(self, name: str, start: int, room: Array) -> None:
        self._fill(self._index[name][1] + int(start) * room.itemsize, room.view(np.uint8))

    def text(self, name: str, start: int = 0, stop: int | None = None) -> pa.Array:
        offsets = self.read(f"{name}.offsets", start, None if stop is None else stop + 1)
        utf8 = self.read(f"{name}.utf8", offsets[0], offsets[-1])
        return from_text_buffers(offsets - offsets[0], utf8)

    def load(self) -> dict[str, Array | pa.Array]:
        names = dict.fromkeys(name.partition(".")[0] for name in self._index)
        return {name: self.read(name) if name in self else self.text(name) for name in names}

    def _bytes(self, start: int, stop: int) -> Array:
        if self._held is not None and (start, stop) in self._held:
            return self._held[start, stop]
        content = self._fill(start, np.empty(max(stop - start, 0), np.uint8))
        if self._held is not None:
            self._held[start, stop] = content
        return content

    def _fill(self, start: int, room: Array) -> Array:
        tail_start = self.size - len(self._tail)
        if start >= tail_start or not len(room):
            room[:] = self._tail[start - tail_start :][: len(room)]
            return room
        if self.location.is_local:
            with open(self.location.path, "rb") as file:
                file.seek(start)
                got = file.readinto(room.data)
        else:
            content = self.location.read_range(start, start + len(room))
            got = len(content)
            room[:got] = np.frombuffer(content, np.uint8)
        if got != len(room):
            raise JobError(f"the scratch file {self.location} is cut short; run the command again")
        return room
