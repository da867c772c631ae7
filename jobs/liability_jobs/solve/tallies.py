"""Sums over a pack's events, by source, edge or party, to which each solving task adds its part."""

from collections.abc import Iterable

from liability_core.money.sums import Sums
from liability_jobs.model.array_file import ArrayFile, ArrayWriter


class Tallies:
    """One task's sums, by name."""

    def __init__(self) -> None:
        self._sums: dict[str, Sums] = {}

    def named(self, name: str, size: int) -> Sums:
        if name not in self._sums:
            self._sums[name] = Sums.zeros(size)
        return self._sums[name]

    def flush(self, writer: ArrayWriter) -> None:
        """Store the slots that were touched, and forget the sums."""
        for name, sums in self._sums.items():
            slots = sums.touched()
            writer.add(f"tally/{name}/", slots=slots, digits=sums.rows[slots].ravel())
        self._sums.clear()


def merged_tally(files: Iterable[ArrayFile], name: str, size: int) -> Sums:
    sums = Sums.zeros(size)
    for file in files:
        if f"tally/{name}/slots" in file:
            sums.merge(file.read(f"tally/{name}/slots"), file.read(f"tally/{name}/digits"))
    return sums
