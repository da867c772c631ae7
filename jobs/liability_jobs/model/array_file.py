"""Scratch files of named arrays, any slice of which can be read with one request.

Raw arrays are followed by a JSON index, and then by where that starts and ends. These files never
outlive a run. They lie on a disk as they came, and are compressed on remote storage, which only
`write_arrays` and `open_arrays` need to know.
"""

import json
import os
import struct
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pyarrow as pa

from liability_core.arrays import Array
from liability_jobs.model.coded import from_text_buffers, text_buffers
from liability_jobs.model.remote_scratch import Compressor, FileKey, RemoteBytes, cut_short
from liability_jobs.storage.atomic import Sink
from liability_jobs.storage.location import Location

_TRAILER = struct.Struct("<QQ")
# Arrays start at multiples of this, so that those which are read together stay aligned.
_ALIGNMENT = 8


class ArrayWriter:
    """A scratch file being written, to which named arrays are appended."""

    def __init__(self, sink: Sink | Compressor) -> None:
        self._sink = sink
        # By name: each array's type, its position in bytes, and its length.
        self._index: dict[str, tuple[str, int, int]] = {}

    def add(self, prefix: str = "", /, **arrays: Array | pa.Array) -> None:
        """Add one-dimensional arrays of numbers, or Arrow arrays of text."""
        for name, values in arrays.items():
            if isinstance(values, np.ndarray):
                padding = bytes(-self._sink.size % _ALIGNMENT)
                self._sink.write(padding)
                self._index[prefix + name] = values.dtype.str, self._sink.size, len(values)
                self._sink.write(np.ascontiguousarray(values).view(np.uint8))
            else:
                offsets, utf8 = text_buffers(values)
                self.add(f"{prefix}{name}.", offsets=offsets, utf8=utf8)

    def finish(self) -> None:
        index = json.dumps(self._index).encode()
        self._sink.write(index + _TRAILER.pack(self._sink.size, self._sink.size + len(index)))


class LocalBytes:
    """The bytes of a scratch file on a disk, where they lie as they came."""

    def __init__(self, location: Location) -> None:
        self.location = location
        self.size = os.path.getsize(location.path)

    def fill(self, start: int, room: Array) -> None:
        with open(self.location.path, "rb") as file:
            file.seek(start)
            if file.readinto(room.data) != len(room):
                raise cut_short(self.location)


class ArrayFile:
    """A finished scratch file. It holds its index, but no open handle."""

    def __init__(self, content: LocalBytes | RemoteBytes) -> None:
        self.location = content.location
        self.size = content.size
        self._content = content
        self._held: dict[tuple[int, int], Array] | None = None
        start, end = _TRAILER.unpack(self._bytes(self.size - _TRAILER.size, self.size).tobytes())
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
        """Return every array of numbers whose name has this prefix, by the rest of its name.

        They should have been added together, as one read takes them and all that lies between.
        """
        spans = {
            name.removeprefix(prefix): (kind, position, position + length * np.dtype(kind).itemsize)
            for name, (kind, position, length) in self._index.items()
            if name.startswith(prefix)
        }
        first = min((start for _, start, _ in spans.values()), default=0)
        content = self._bytes(first, max((stop for _, _, stop in spans.values()), default=0))
        return {
            name: content[start - first : stop - first].view(kind)
            for name, (kind, start, stop) in spans.items()
        }

    def read_into(self, name: str, start: int, room: Array) -> None:
        """Fill `room` with the values of an array from `start` on."""
        _, position, _ = self._index[name]
        self._fill(position + int(start) * room.itemsize, room.view(np.uint8))

    def text(self, name: str, start: int = 0, stop: int | None = None) -> pa.Array:
        offsets = self.read(f"{name}.offsets", start, None if stop is None else stop + 1)
        utf8 = self.read(f"{name}.utf8", offsets[0], offsets[-1])
        return from_text_buffers(offsets - offsets[0], utf8)

    def load(self) -> dict[str, Array | pa.Array]:
        """Return every array in the file by name, with text as Arrow arrays."""
        arrays = self.read_all("")
        text_names = [name.removesuffix(".utf8") for name in arrays if name.endswith(".utf8")]
        for name in text_names:
            offsets = arrays.pop(f"{name}.offsets")
            utf8 = arrays.pop(f"{name}.utf8")
            arrays[name] = from_text_buffers(offsets, utf8)
        return arrays

    def _bytes(self, start: int, stop: int) -> Array:
        if self._held is not None and (start, stop) in self._held:
            return self._held[start, stop]
        content = self._fill(start, np.empty(max(stop - start, 0), np.uint8))
        if self._held is not None:
            self._held[start, stop] = content
        return content

    def _fill(self, start: int, room: Array) -> Array:
        if len(room):
            self._content.fill(start, room)
        return room


@contextmanager
def write_arrays(sink: Sink, location: Location, key: FileKey) -> Iterator[ArrayWriter]:
    """Yield a writer for the file that `sink` stores at `location`, and finish it afterwards."""
    compressor = None if location.is_local else Compressor(sink, key)
    writer = ArrayWriter(compressor or sink)
    yield writer
    writer.finish()
    if compressor:
        compressor.finish()


def open_arrays(location: Location, key: FileKey) -> ArrayFile:
    """Open a file that `write_arrays` wrote."""
    if location.is_local:
        return ArrayFile(LocalBytes(location))
    return ArrayFile(RemoteBytes(location, key))
