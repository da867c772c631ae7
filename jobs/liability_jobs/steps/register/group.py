"""What checking a range of a register leaves in its group's file, for the later steps."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
import pyarrow as pa

from liability_core.arrays import Amounts, Array, Flags, Indices, Integers, offsets_of
from liability_core.money.draws import Keys
from liability_jobs.model.array_file import ArrayFile
from liability_jobs.model.coded import take
from liability_jobs.model.workspace import Workspace
from liability_jobs.steps.register.claims import Claims, rows_of
from liability_jobs.steps.shuffle.cancelled import Cancelled
from liability_jobs.steps.shuffle.gather import Gathered

Arrays = dict[str, Array | pa.Array]


def arrays_of(record: Any) -> Arrays:
    """Return the fields of a dataclass, by the names under which a group stores them."""
    prefix = type(record).__name__
    return {f"{prefix}/{field.name}": getattr(record, field.name) for field in fields(record)}


def _read(group: ArrayFile, kind: type, name: str) -> Array | pa.Array:
    stored = f"{kind.__name__}/{name}"
    return group.read(stored) if stored in group else group.text(stored)


def claims_in(group: ArrayFile) -> Claims:
    return Claims(*(_read(group, Claims, field.name) for field in fields(Claims)))


@dataclass(frozen=True)
class _Section:
    """Some arrays of a group that belong together."""

    @classmethod
    def load(cls, group: ArrayFile) -> Self:
        return cls(*(_read(group, cls, field.name) for field in fields(cls)))


@dataclass(frozen=True)
class Due(_Section):
    """The events that are to be booked, each with its contracts from the source outwards."""

    networks: Indices
    ids: pa.Array
    sources: Indices
    offsets: Integers
    edges: Indices
    losses: Amounts
    steps: Indices

    @classmethod
    def of(cls, events: Gathered, cancelled: Cancelled) -> "Due":
        offsets, edges, losses, steps, _, sources = cancelled
        return cls(events.networks, events.ids, sources, offsets, edges, losses, steps)

    @classmethod
    def load_spans(cls, workspace: Workspace, spans: tuple[tuple[str, int, int], ...]) -> "Due":
        """Return the events of these stretches of groups, one after another."""
        parts = [cls._load_span(workspace.array_file(name), *span) for name, *span in spans]

        def joined(name: str) -> Array:
            return np.concatenate([getattr(part, name) for part in parts])

        return cls(
            joined("networks"),
            pa.concat_arrays([part.ids for part in parts]),
            joined("sources"),
            offsets_of(np.concatenate([np.diff(part.offsets) for part in parts])),
            joined("edges"),
            joined("losses"),
            joined("steps"),
        )

    @classmethod
    def _load_span(cls, group: ArrayFile, start: int, stop: int) -> "Due":
        offsets = group.read("Due/offsets", start, stop + 1)
        return cls(
            group.read("Due/networks", start, stop),
            group.text("Due/ids", start, stop),
            group.read("Due/sources", start, stop),
            offsets - offsets[0],
            group.read("Due/edges", offsets[0], offsets[-1]),
            group.read("Due/losses", offsets[0], offsets[-1]),
            group.read("Due/steps", offsets[0], offsets[-1]),
        )

    @staticmethod
    def sizes(groups: Iterator[ArrayFile]) -> Iterator[tuple[Array, Array, Array]]:
        """Yield, for each group, its events' networks, sources and numbers of steps."""
        for group in groups:
            steps = np.diff(group.read("Due/offsets"))
            yield group.read("Due/networks"), group.read("Due/sources"), steps

    def select(self, events: Array) -> "Due":
        offsets, rows = rows_of(self.offsets, events)
        ids = take(self.ids, events)
        by_row = self.edges[rows], self.losses[rows], self.steps[rows]
        return Due(self.networks[events], ids, self.sources[events], offsets, *by_row)


@dataclass(frozen=True)
class Standing(_Section):
    """Every event of the register, whose rows are the group's `Claims`."""

    networks: Indices
    # The scenario id, followed by any `shock_source`.
    labels: pa.Array
    # Its `Fault`, and the agent at fault, or its source if there is none.
    faults: Indices
    agents: Indices


@dataclass(frozen=True)
class Reversed(_Section):
    """The events whose booking is taken back, each with the contracts that were booked."""

    networks: Indices
    ids: pa.Array
    sources: Indices
    changes: Array
    offsets: Integers
    edges: Indices
    losses: Amounts


@dataclass(frozen=True)
class Absent(_Section):
    """The earlier claims and events that have no row in this range, though they may elsewhere."""

    networks: Indices
    scenario_ids: pa.Array
    # For a claim, its id; and for an event, "".
    claim_ids: pa.Array
    # A row with either of these marks is the one that was sought.
    marks: Keys
    other_marks: Keys
    # If not, it is only worth a warning. It is then a claim's place on its contract, or an event
    # that is known by its claims' ids. Either may have been corrected.
    is_required: Flags


@dataclass(frozen=True)
class Marks(_Section):
    """The sorted marks of the range's claim ids, alone and together with their contracts."""

    of_ids: Keys
    on_contracts: Keys
