"""The encoding of a text file, where the file or its letters make it plain."""

import codecs
import re
from typing import BinaryIO

from liability_jobs.errors import InputError
from liability_jobs.model.findings import Findings

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BLOCK = 1 << 20
# UTF-16 with no byte-order mark is recognised from this many of the first bytes.
_UTF16_SAMPLE = 40
# What Western text does not contain, and other code pages show when they are read as cp1252.
_NOT_WESTERN = re.compile(
    r"[À-ÿ]{4}|(?<![A-Za-zÀ-ÿ])[À-ÿ]{2,3}(?![A-Za-zÀ-ÿ])|[a-z][À-Þ]|[ÂÃ][^\x00-\x7fÀ-ÿ]"
    r"|[£¥¹³][A-Za-zÀ-ÿ]|[A-Za-zÀ-ÿ][¥¹¾¼¿¡¯±¶][A-Za-zÀ-ÿ]|[^\x00-\x7f]{5}|[\ufffd¤¦¨¬¸‚ƒ†‡ˆ˜‹›]"
)


def detect_encoding(
    stream: BinaryIO, name: str, given: str | None, findings: Findings, ascii_bytes: int
) -> str:
    """Return the encoding of a text file, or raise if it cannot be told for sure.

    A byte-order mark wins, then valid UTF-8, then `given`, then evidently Western text. The first
    `ascii_bytes` are known to be ASCII, and are not read again.
    """
    block = stream.read(_BLOCK)
    for mark, encoding in _MARKS:
        if block.startswith(mark):
            return encoding
    for start, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        # In UTF-16, the high byte of every ASCII character is zero.
        high_bytes = block[start:_UTF16_SAMPLE:2]
        if len(block) > 1 and high_bytes.count(0) > len(high_bytes) / 2:
            return encoding
    if ascii_bytes:
        stream.seek(ascii_bytes)
        block = stream.read(_BLOCK)
    while block and block.isascii():
        block = stream.read(_BLOCK)
    try:
        codecs.getincrementaldecoder("utf-8")().decode(block, final=len(block) < _BLOCK)
    except UnicodeDecodeError as error:
        start = block.rfind(b"\n", 0, error.start) + 1
        line = block[start : start + 200].splitlines()[0]
    else:
        return "utf-8"
    if given:
        return given
    if not _NOT_WESTERN.search(block.decode("cp1252", "replace")):
        example = f"{name}, as in {line.decode('cp1252')!r}"
        findings.warn_once("files read as Windows-1252; if that is wrong, pass --encoding", example)
        return "cp1252"
    from charset_normalizer import from_bytes

    guess = from_bytes(block).best()
    raise InputError(
        f"{name}: the line {line.decode('utf-8', 'replace')!r} is not UTF-8, and its code page "
        f"cannot be told for sure. Save the file as UTF-8, or pass --encoding, such as "
        f"--encoding {guess.encoding if guess else 'cp1252'}"
    )
