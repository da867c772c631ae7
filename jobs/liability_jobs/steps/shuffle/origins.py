"""The file and the row that each row of a bundle came from, for messages."""

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from liability_core.arrays import Array
from liability_jobs.model.array_file import ArrayFile
from liability_jobs.model.coded import Coded, concatenate
from liability_jobs.model.workspace import Workspace
from liability_jobs.steps.read.unread import RowNumbers

_BUNDLES_KEPT_OPEN = 4


def numbers_array(batch: int) -> str:
    """Name the array in which a bundle keeps a batch's row numbers, if they are not consecutive."""
    return f"numbers{batch}"


class Origins:
    """Where the rows of some bundles came from. A merged bundle asks those it was made from."""

    def __init__(self, workspace: Workspace, names: Sequence[str]) -> None:
        self._of: Callable[[int], _Staged | _Merged] = lru_cache(_BUNDLES_KEPT_OPEN)(
            lambda k: _open(workspace, names[k])
        )

    def where(self, bundle: int, row: int) -> str:
        return self._of(bundle).where(row)

    def numbers(self, bundles: Array, rows: Array) -> RowNumbers:
        parts = [self._of(k).numbers(rows[bundles == k]) for k in np.unique(bundles).tolist()]
        as_given = np.argsort(np.argsort(bundles, kind="stable"))
        files = concatenate([part.files for part in parts]).take(as_given)
        return RowNumbers(files, np.concatenate([part.numbers for part in parts])[as_given])


def _open(workspace: Workspace, name: str) -> "_Staged | _Merged":
    bundle = workspace.array_file(name)
    return _Merged(workspace, bundle) if "parent_of" in bundle else _Staged(bundle)


class _Merged:
    """A bundle that was merged from others, which are its parents.

    The rows from `segment_starts[k]` on are those of the parent `parent_of[k]`, from its row
    `parent_row[k]` on.
    """

    def __init__(self, workspace: Workspace, bundle: ArrayFile) -> None:
        self._parents = Origins(workspace, bundle.text("parents").to_pylist())
        self._starts = bundle.read("segment_starts")
        self._parent = bundle.read("parent_of")
        self._parent_row = bundle.read("parent_row")

    def where(self, row: int) -> str:
        parents, rows = self._locate(np.array([row]))
        return self._parents.where(int(parents[0]), int(rows[0]))

    def numbers(self, rows: Array) -> RowNumbers:
        return self._parents.numbers(*self._locate(rows))

    def _locate(self, rows: Array) -> tuple[Array, Array]:
        """Return the parent that each row came from, and its row there."""
        segment = np.searchsorted(self._starts, rows, "right") - 1
        return self._parent[segment], self._parent_row[segment] + rows - self._starts[segment]


class _Staged:
    """A bundle that was made from the input, whose rows it keeps in stretches."""

    def __init__(self, bundle: ArrayFile) -> None:
        self._bundle = bundle
        order = np.argsort(bundle.read("stretch_places"))
        self._stretch_places = bundle.read("stretch_places")[order]
        self._stretch_origins = bundle.read("stretch_origins")[order]
        self._batch_starts = bundle.read("origin_starts")

    def where(self, row: int) -> str:
        batches, numbers = self._locate(np.array([row]))
        return f"{self._bundle.text('places')[batches[0]].as_py()} {numbers[0]}"

    def numbers(self, rows: Array) -> RowNumbers:
        batches, numbers = self._locate(rows)
        return RowNumbers(Coded.encode(self._bundle.text("files")).take(batches), numbers)

    def _locate(self, rows: Array) -> tuple[Array, Array]:
        """Return the batch that each row was read in, and its number in that batch's file."""
        stretch = np.searchsorted(self._stretch_places, rows.astype(np.int32), "right") - 1
        as_read = self._stretch_origins[stretch] + rows - self._stretch_places[stretch]
        batches = np.searchsorted(self._batch_starts, as_read, "right") - 1
        offsets = as_read - self._batch_starts[batches]
        numbers = self._bundle.read("first_numbers")[batches] + offsets
        for batch in np.unique(batches).tolist():
            if numbers_array(batch) in self._bundle:
                in_batch = batches == batch
                numbers[in_batch] = self._bundle.read(numbers_array(batch))[offsets[in_batch]]
        return batches, numbers
