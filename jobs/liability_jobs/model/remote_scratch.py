"""The bytes of a scratch file on remote storage, where each byte and each request costs.

The file is compressed in blocks of one size, so that any stretch still takes one request. The
blocks are followed by where each starts and the last ends, and then by the size of the content.
"""

import threading
from collections import OrderedDict
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from liability_core.arrays import Array
from liability_jobs.errors import JobError
from liability_jobs.storage.atomic import Sink
from liability_jobs.storage.blocks import BlockCutter
from liability_jobs.storage.location import Location

_CODEC = "lz4_raw"
_BLOCK_BYTES = 1 << 16
_NUMBER = np.dtype("<i8")
# So much of a file's end is fetched when it is opened, which for most is all of it.
_TAIL_BYTES = 1 << 19
# A read of up to this many blocks is remembered, as small arrays lie together and are read singly.
_FEW_BLOCKS = 4
_MOST_KEPT_BYTES = 1 << 25

# A workspace's token and a file's name. A task's files are the same on every try.
FileKey = tuple[str, str]
# The block number under which a file's tail is remembered.
_TAIL = -1


class _Seen:
    """The tails and blocks that this process has lately written or fetched."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._size = 0
        self._content: OrderedDict[tuple[FileKey, int], bytes] = OrderedDict()

    def remember(self, file: FileKey, block: int, content: bytes) -> None:
        with self._lock:
            self._size += len(content) - len(self._content.pop((file, block), b""))
            self._content[file, block] = content
            while self._size > _MOST_KEPT_BYTES:
                self._size -= len(self._content.popitem(last=False)[1])

    def recall(self, file: FileKey, block: int) -> bytes | None:
        with self._lock:
            if (file, block) in self._content:
                self._content.move_to_end((file, block))
            return self._content.get((file, block))


_seen = _Seen()


class Compressor:
    """A remote scratch file being written. `size` counts its bytes before compression."""

    def __init__(self, sink: Sink, key: FileKey) -> None:
        self.size = 0
        self._sink = sink
        self._key = key
        self._codec = pa.Codec(_CODEC)
        self._cutter = BlockCutter(_BLOCK_BYTES)
        # The last bytes that were stored, and where each stored block starts and the last ends.
        self._tail = bytearray()
        self._bounds = [0]

    def write(self, data: Any) -> None:
        self.size += len(data)
        for block in self._cutter.add(data):
            self._store_block(block)

    def finish(self) -> None:
        if self._cutter.last_block:
            self._store_block(self._cutter.last_block)
        self._store(np.array([*self._bounds, self.size], _NUMBER).tobytes())
        _seen.remember(self._key, _TAIL, bytes(self._tail))

    def _store_block(self, block: bytearray) -> None:
        self._store(self._codec.compress(block, asbytes=True))
        self._bounds.append(self._sink.size)

    def _store(self, content: bytes) -> None:
        self._sink.write(content)
        self._tail += content
        del self._tail[:-_TAIL_BYTES]


class RemoteBytes:
    """The content of a file that a `Compressor` wrote, any stretch of which can be read."""

    def __init__(self, location: Location, key: FileKey) -> None:
        self.location = location
        self._key = key
        tail = _seen.recall(key, _TAIL) or location.read_range(-_TAIL_BYTES)
        self.size = int.from_bytes(tail[-_NUMBER.itemsize :], "little")
        blocks = -(-self.size // _BLOCK_BYTES)
        bounds_bytes = (blocks + 1) * _NUMBER.itemsize  # Each block's start, and the last's end.
        trailer_bytes = bounds_bytes + _NUMBER.itemsize  # The content's size follows them.
        if trailer_bytes > len(tail):
            tail = location.read_range(-trailer_bytes)
        _seen.remember(key, _TAIL, tail)
        self._bounds = np.frombuffer(tail[-trailer_bytes:], _NUMBER)[:-1]
        self._tail_start = int(self._bounds[-1]) + trailer_bytes - len(tail)

    def fill(self, start: int, room: Array) -> None:
        """Put the content from `start` on in `room`, an array of bytes."""
        stop = start + len(room)
        codec = pa.Codec(_CODEC)
        blocks = range(start // _BLOCK_BYTES, -(-stop // _BLOCK_BYTES))
        for block, stored in zip(blocks, self._stored(blocks), strict=True):
            first = block * _BLOCK_BYTES
            size = min(_BLOCK_BYTES, self.size - first)
            content = np.frombuffer(codec.decompress(stored, size), np.uint8)
            low, high = max(start, first), min(stop, first + size)
            room[low - start : high - start] = content[low - first : high - first]

    def _stored(self, blocks: range) -> list[Any]:
        """Return these blocks, still compressed, from memory or else by one request."""
        are_few = len(blocks) <= _FEW_BLOCKS
        if are_few and all(seen := [_seen.recall(self._key, block) for block in blocks]):
            return seen
        bounds = self._bounds[blocks.start : blocks.stop + 1].tolist()
        stretch = memoryview(self._stretch(bounds[0], bounds[-1]))
        stored = [stretch[low - bounds[0] : high - bounds[0]] for low, high in pairwise(bounds)]
        if are_few and bounds[0] < self._tail_start:
            for block, content in zip(blocks, stored, strict=True):
                _seen.remember(self._key, block, bytes(content))
        return stored

    def _stretch(self, start: int, stop: int) -> bytes:
        """Return the stored bytes from `start` to `stop`, from the kept tail if it has them."""
        if start >= self._tail_start and (tail := _seen.recall(self._key, _TAIL)):
            return tail[start - self._tail_start : stop - self._tail_start]
        content = self.location.read_range(start, stop)
        if len(content) != stop - start:
            raise cut_short(self.location)
        return content


def cut_short(location: Location) -> JobError:
    return JobError(f"the scratch file {location} is cut short; run the command again")
