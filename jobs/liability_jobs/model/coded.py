"""Text held as integer codes, from the input files to the output files."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from liability_core.arrays import Array, Flags, Indices, offsets_of
from liability_core.money.draws import Keys, hash_text


@dataclass(frozen=True)
class Coded:
    """Row r holds `labels[codes[r]]`, or nothing where the code is -1."""

    codes: Indices
    labels: pa.Array

    @classmethod
    def constant(cls, label: str | None, rows: int) -> "Coded":
        codes = np.full(rows, -1, np.int32) if label is None else np.zeros(rows, np.int32)
        return cls(codes, texts([] if label is None else [label]))

    @classmethod
    def encode(cls, values: pa.Array) -> "Coded":
        """Turn an Arrow array of text into codes, with each label once."""
        encoded = values if pa.types.is_dictionary(values.type) else values.dictionary_encode()
        return cls(
            to_numpy(encoded.indices, np.int32, share=not encoded.null_count), encoded.dictionary
        )

    @classmethod
    def as_it_is(cls, values: pa.Array) -> "Coded":
        """Do the same without looking for repeats, so that plain text has a label for each row."""
        if pa.types.is_dictionary(values.type):
            return cls.encode(values)
        codes = np.arange(len(values), dtype=np.int32)
        codes[as_flags(values.is_null())] = -1
        return cls(codes, values.fill_null(""))

    def __len__(self) -> int:
        return len(self.codes)

    def text(self, row: int) -> str | None:
        code = int(self.codes[row])
        return None if code < 0 else str(self.labels[code].as_py())

    def to_arrow(self, nullable: bool = False) -> pa.Array:
        """Return an Arrow dictionary array. Rows may be null only if `nullable`."""
        codes = from_numpy(self.codes, self.codes >= 0 if nullable else None)
        return pa.DictionaryArray.from_arrays(codes, self.labels, safe=False)

    def spelt_out(self) -> pa.Array:
        """Return each row's text, with "" where it has none."""
        labels = pa.concat_arrays([self.labels, blank_texts(1)])
        return take(labels, np.where(self.codes < 0, len(self.labels), self.codes))

    def take(self, rows: Array | slice) -> "Coded":
        if isinstance(rows, np.ndarray) and rows.dtype == np.int32:
            return Coded(self.codes.take(rows), self.labels)
        return Coded(self.codes[rows], self.labels)

    def repeat(self, counts: Array) -> "Coded":
        if len(self.labels) == 1:
            return Coded(shared_zeros(int(counts.sum())), self.labels)
        return Coded(np.repeat(self.codes, counts), self.labels)

    def places(self, vocabulary: pa.Array) -> Indices:
        """Return each label's place in `vocabulary`, or -1.

        The result is indexed by code, so it ends with an entry for the code -1.
        """
        return np.append(as_indices(pc.index_in(self.labels, vocabulary)), np.int32(-1))

    def recode(self, vocabulary: pa.Array) -> Indices:
        """Return each row's place in `vocabulary`, or -1."""
        return self.places(vocabulary)[self.codes]

    def compact(self) -> "Coded":
        """Return the same rows with only the labels that are in use."""
        is_used = self._is_used()
        renumbered = np.append(np.cumsum(is_used) - 1, -1).astype(np.int32)
        return Coded(renumbered[self.codes], take(self.labels, np.flatnonzero(is_used)))

    def used_labels(self) -> pa.Array:
        """Return the labels that are in use, once each, in code-point order."""
        return take(self.labels, np.flatnonzero(self._is_used())).unique().sort()

    def sorted(self) -> "Coded":
        """Return the same rows with `used_labels` as their labels."""
        labels = self.used_labels()
        return Coded(self.recode(labels), labels)

    def _is_used(self) -> Flags:
        """Return, for each label, whether some row has it."""
        if len(self.labels) == 1 and len(self) and self.codes[0] == 0:  # The first row settles it.
            return np.ones(1, np.bool_)
        is_used = np.zeros(len(self.labels) + 1, np.bool_)  # The last is for the code -1.
        is_used[self.codes] = True
        return is_used[:-1]


@cache
def _zeros(bits: int) -> Indices:
    zeros = np.zeros(1 << bits, np.int32)
    zeros.flags.writeable = False
    return zeros


def shared_zeros(rows: int) -> Indices:
    """Return the codes of a column with one label. They are shared, and must not be changed."""
    return _zeros(rows.bit_length())[:rows]


def concatenate(parts: Sequence[Coded]) -> Coded:
    """Join these columns one after another, with each label once."""
    merged = Coded.encode(pa.concat_arrays([texts([]), *(part.labels for part in parts)]))
    starts = offsets_of(np.array([len(part.labels) for part in parts], np.int64))
    codes = [
        np.append(merged.codes[starts[k] : starts[k + 1]], np.int32(-1))[part.codes]
        for k, part in enumerate(parts)
    ]
    return Coded(np.concatenate([np.empty(0, np.int32), *codes]), merged.labels)


# The conversions below go through buffers: pyarrow's own would import pandas, if it is installed,
# and that would slow the start of every job.


def from_numpy(values: Array, is_valid: Array | None = None) -> pa.Array:
    values = np.ascontiguousarray(values)
    kind = pa.from_numpy_dtype(values.dtype)
    validity = None if is_valid is None else pa.py_buffer(np.packbits(is_valid, bitorder="little"))
    return pa.Array.from_buffers(kind, len(values), [validity, pa.py_buffer(values)])


def to_numpy(
    values: pa.Array, dtype: type[np.generic], missing: float = -1, share: bool = False
) -> Array:
    """Return a column of numbers or flags as an array, with `missing` for its nulls.

    With `share`, it may be the column's own memory, so that a change to one changes the other.
    """
    if not len(values):
        return np.empty(0, dtype)
    kind = pa.from_numpy_dtype(dtype)
    typed = values if values.type == kind else values.cast(kind, safe=False)
    numbers = np.frombuffer(typed.buffers()[1], dtype)[typed.offset :][: len(typed)]
    if not (share and numbers.flags.writeable):
        numbers = numbers.copy()
    if typed.null_count:
        numbers[as_flags(typed.is_null())] = missing
    return numbers


def units_in(money: pa.Array) -> Array:
    """Return a column of exact money, which has no nulls, as whole units."""
    # Money has at most 18 digits, so the lower half of its 128 bits holds all of it.
    halves = np.frombuffer(money.buffers()[1], np.int64)
    return halves[2 * money.offset :: 2][: len(money)].copy()


def as_indices(values: pa.Array) -> Indices:
    return to_numpy(values, np.int32)


def as_flags(values: pa.Array) -> Array:
    """Return a column of flags as an array, in which nulls count as false."""
    return to_numpy(values, np.uint8, 0).view(np.bool_)


def take(values: pa.Array, rows: Array) -> pa.Array:
    return values.take(from_numpy(rows))


def texts(values: Sequence[str]) -> pa.Array:
    encoded = [value.encode("utf-8", "replace") for value in values]
    offsets = offsets_of(np.array([len(value) for value in encoded], np.int64))
    return from_text_buffers(offsets, np.frombuffer(b"".join(encoded), np.uint8))


def blank_texts(count: int) -> pa.Array:
    return from_text_buffers(np.zeros(count + 1, np.int32), np.empty(0, np.uint8))


def from_text_buffers(offsets: Array, utf8: Array) -> pa.Array:
    buffers = [None, pa.py_buffer(offsets.astype(np.int32)), pa.py_buffer(utf8)]
    return pa.Array.from_buffers(pa.string(), len(offsets) - 1, buffers)


def text_buffers(labels: pa.Array) -> tuple[Array, Array]:
    """Return where each text starts and the last ends, counted from 0, and their UTF-8 bytes."""
    if not len(labels):
        return np.zeros(1, np.int32), np.empty(0, np.uint8)
    _, offsets, utf8 = labels.buffers()
    bounds = np.frombuffer(offsets, np.int32)[labels.offset :][: len(labels) + 1]
    return bounds - bounds[0], np.frombuffer(utf8 or b"", np.uint8)[bounds[0] : bounds[-1]].copy()


def hashes(labels: pa.Array) -> Keys:
    return hash_text(*text_buffers(labels))
