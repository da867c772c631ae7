"""Cutting a stream of bytes into blocks of one size."""

from collections.abc import Iterator
from typing import Any


class BlockCutter:
    """Gathers what is written, in pieces of any size, into blocks of `block_bytes`."""

    def __init__(self, block_bytes: int) -> None:
        self._block_bytes = block_bytes
        # What has not been handed on yet. It is empty only if nothing has been written.
        self.last_block = bytearray()

    def add(self, data: Any) -> Iterator[bytearray]:
        """Take in `data`, and yield each full block once more bytes follow it."""
        if not len(data):
            return
        rest = memoryview(data).cast("B")
        while rest:
            if len(self.last_block) == self._block_bytes:
                yield self.last_block
                self.last_block = bytearray()
            room = self._block_bytes - len(self.last_block)
            self.last_block += rest[:room]
            rest = rest[room:]
