"""Where a large text file can be cut into pieces of whole rows, found while it is fingerprinted."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from liability_core._native.compile import kernel
from liability_core.arrays import Array

PIECE_LINES = 1_000_000
_PIECE_BYTES = 64_000_000
# The header must lie in the first piece.
_FEWEST_LINES = 200
_QUOTE, _NEWLINE, _RETURN, _BACKSLASH = b'"\n\r\\'


class PieceStart(NamedTuple):
    """Where a piece of a text file starts, as the bytes and the lines that come before it."""

    byte: int
    line: int


@dataclass
class Divider:
    """Finds where the pieces of a text file start, from the file's bytes.

    It stops cutting once a line may no longer be a row.
    """

    starts: list[PieceStart] = field(default_factory=lambda: [PieceStart(0, 0)])
    # The size of the leading blocks that are plain ASCII, and so say nothing of the encoding.
    ascii_bytes: int = 0
    _size: int = 0
    _lines: int = 0
    _unfinished: bytes = b""
    _can_cut: bool = True

    def update(self, block: bytes) -> None:
        """Take the file's next block of bytes, and start a new piece if the last one is full."""
        if self.ascii_bytes == self._size and block.isascii():
            self.ascii_bytes += len(block)
        self._size += len(block)
        if not self._can_cut:
            return
        end = block.rfind(b"\n") + 1
        lines = self._unfinished + block[:end]
        self._can_cut = end > 0 and are_whole_rows(lines)
        self._unfinished = block[end:]
        self._lines += count_lines(lines)
        cut = PieceStart(self._size - len(self._unfinished), self._lines)
        held_bytes = cut.byte - self.starts[-1].byte
        held_lines = cut.line - self.starts[-1].line
        is_large = held_bytes >= _PIECE_BYTES and held_lines > _FEWEST_LINES
        if self._can_cut and (held_lines >= PIECE_LINES or is_large):
            self.starts.append(cut)


def count_lines(content: bytes) -> int:
    return int(np.count_nonzero(np.frombuffer(content, np.uint8) == _NEWLINE))


def are_whole_rows(lines: bytes, separator: str | None = None) -> bool:
    """Return whether each newline, and nothing else, surely ends a row.

    With a `separator`, each quote must also open a value, end one, or be doubled inside one. Bytes
    with a NUL never pass, as they may be UTF-16 or gzip.
    """
    if b"\0" in lines:
        return False
    if b'"' in lines or b"\r" in lines or b"\\" in lines:
        return _are_whole_rows(np.frombuffer(lines, np.uint8), ord(separator or "\0"))
    return True


@kernel
def _are_whole_rows(content: Array, separator: int) -> bool:
    """Return `are_whole_rows` for an array of bytes. `separator` is a byte, or 0 for none."""
    is_quoted = False
    is_broken = False
    has_stray = False
    previous = _NEWLINE
    for byte in content:
        is_special = (byte == _QUOTE) | (byte == _NEWLINE) | (byte == _RETURN)
        is_broken |= (previous == _RETURN) & (byte != _NEWLINE)
        is_broken |= (previous == _BACKSLASH) & is_special
        is_broken |= is_quoted & (byte == _NEWLINE)
        if separator:
            may_open = (previous == separator) | (previous == _NEWLINE) | (previous == _QUOTE)
            may_follow = (byte == separator) | is_special
            has_stray |= (not is_quoted) & (byte == _QUOTE) & (not may_open)
            has_stray |= (not is_quoted) & (previous == _QUOTE) & (not may_follow)
        is_quoted ^= byte == _QUOTE
        previous = byte
    return not (is_broken or has_stray)
