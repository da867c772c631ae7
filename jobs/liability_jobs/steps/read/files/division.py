"""Where a large text file can be cut into pieces of whole rows, found while it is fingerprinted."""

from dataclasses import dataclass, field

import numpy as np

from liability_core._native.compile import kernel
from liability_core.arrays import Array

PIECE_LINES = 1_000_000
_PIECE_BYTES = 64_000_000
# The header must lie in the first piece.
_FEWEST_LINES = 200
_QUOTE, _NEWLINE, _RETURN, _BACKSLASH = b'"\n\r\\'


@dataclass
class Divider:
    """Is shown a file's bytes in order. It stops cutting where a line may no longer be a row."""

    # Where each piece starts: its first byte, and the lines before that.
    starts: list[tuple[int, int]] = field(default_factory=lambda: [(0, 0)])
    # The leading blocks that are plain ASCII, and so say nothing of the encoding.
    ascii_bytes: int = 0
    _size: int = 0
    _lines: int = 0
    _unfinished: bytes = b""
    _can_cut: bool = True

    def update(self, block: bytes) -> None:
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
        first_byte, first_line = self.starts[-1]
        cut, held = self._size - len(self._unfinished), self._lines - first_line
        is_full = held >= PIECE_LINES or (cut - first_byte >= _PIECE_BYTES and held > _FEWEST_LINES)
        if self._can_cut and is_full:
            self.starts.append((cut, self._lines))


def count_lines(content: bytes) -> int:
    return int(np.count_nonzero(np.frombuffer(content, np.uint8) == _NEWLINE))


def are_whole_rows(lines: bytes, separator: str | None = None) -> bool:
    """Whether each newline, and nothing else, surely ends a row. A NUL may be UTF-16 or gzip.

    With a `separator`, each quote must also open a value, end one, or be doubled inside one.
    """
    if b"\0" in lines:
        return False
    if b'"' in lines or b"\r" in lines or b"\\" in lines:
        return _are_whole_rows(np.frombuffer(lines, np.uint8), ord(separator or "\0"))
    return True


@kernel
def _are_whole_rows(content: Array, separator: int) -> bool:
    """`are_whole_rows` for an array of bytes, and the byte of the separator or 0 for none."""
    is_quoted, is_broken, has_stray, previous = False, False, False, _NEWLINE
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
