"""Read the tables of events as arrays, in which numbers stand for the ids."""

from collections.abc import Iterable, Iterator
from typing import Generic, NamedTuple, TypeVar

import numpy as np
import polars as pl
import pyarrow as pa

from liability_core._native.compile import kernel
from liability_core.arrays import Amounts, Array, Floats, Indices, Integers, ranges
from liability_jobs.model.coded import Coded, from_numpy, texts
from liability_jobs.results.result import EVENT, Published
from liability_jobs.verify.files import no_rows, numbers_of, sound_batches
from liability_jobs.verify.groups import is_sorted
from liability_jobs.verify.ids import AGENT_COLUMNS, Ids
from liability_jobs.verify.shares import Dealer, Share

# In each of these records, `event` is the event's number. The other fields are the table's columns.


class Outcomes(NamedTuple):
    event: Indices
    probability: Floats
    total_loss: Amounts
    efficient_loss: Amounts
    best_loss: Amounts
    worst_loss: Amounts
    path_length: Indices
    equilibrium_paths: Floats


class Steps(NamedTuple):
    event: Indices
    step: Indices
    from_agent: Indices
    to_agent: Indices
    loss: Amounts
    # It is -1 for a contract with no id.
    contract_id: Indices


class Bills(NamedTuple):
    event: Indices
    agent: Indices
    liability: Amounts


class Transfers(NamedTuple):
    event: Indices
    payer: Indices
    payee: Indices
    amount: Amounts


Rows = TypeVar("Rows", Outcomes, Steps, Bills, Transfers)
TABLES = {Outcomes: "outcomes", Steps: "cancellations", Bills: "ledger", Transfers: "transfers"}


def picked(rows: Rows, which: Array | slice) -> Rows:
    columns: list[Array] = [column[which] for column in rows]
    return type(rows)(*columns)


def joined(parts: Iterable[Rows]) -> Rows:
    first, *others = parts
    return type(first)(*map(np.concatenate, zip(first, *others, strict=True)))


def by_event(rows: Rows) -> Rows:
    """Return the rows in the order of their events' numbers."""
    if is_sorted(rows.event):
        return rows
    return picked(rows, np.argsort(rows.event, kind="stable"))


def frame_of(rows: Rows) -> pl.DataFrame:
    return pl.DataFrame(rows._asdict())


def offsets_for(rows: Rows, events: range) -> Integers:
    """Return where each of these events starts, and the last ends, among rows that are in order."""
    return _offsets(rows.event, events.start, len(events))


@kernel
def _offsets(event_of_row: Indices, first: int, events: int) -> Integers:
    offsets = np.empty(events + 1, np.int64)
    row = 0
    for place in range(events + 1):
        while row < len(event_of_row) and event_of_row[np.uint64(row)] < first + place:
            row += 1
        offsets[place] = row
    return offsets


class Reader:
    """Reads one share of a block's tables, at most `batch_rows` at a time."""

    def __init__(self, block: Published, share: Share, batch_rows: int) -> None:
        self.block = block
        self.ids = Ids(block)
        self._dealer = Dealer(block, share) if share.count > 1 else None
        self._batch_rows = batch_rows

    def batches(self, kind: type[Rows]) -> Iterator[Rows]:
        """Yield the rows of one table in batches, of which the first is empty."""
        table = TABLES[kind]
        yield self._numbered(no_rows(self.block, table), kind)
        for batch in sound_batches(self.block, table, self._batch_rows):
            yield self._numbered(batch, kind)

    def _numbered(self, batch: pa.RecordBatch, kind: type[Rows]) -> Rows:
        # An event's rows mostly stand together, so its ids are looked up once for each such run.
        keys = [Coded.encode(batch.column(key)) for key in EVENT]
        offsets = _run_offsets(*(key.codes for key in keys))
        starts = offsets[:-1]
        sizes = np.diff(offsets)
        batch = batch.select([name for name in kind._fields if name in batch.column_names])
        if self._dealer:
            is_mine = self._dealer.is_in_share(keys[0].take(starts), keys[1].take(starts))
            starts = starts[is_mine]
            sizes = sizes[is_mine]
            batch = batch.take(from_numpy(ranges(starts, sizes)))

        ids = self.ids
        network_ids, scenario_ids, source_ids, rule_ids = (key.take(starts) for key in keys)
        networks = ids.recode(network_ids)
        scenarios = ids.scenarios.number(networks, ids.recode(scenario_ids))
        shocks = ids.shocks.number(scenarios, ids.agents.number(networks, ids.recode(source_ids)))
        events = ids.events.number(shocks, rule_ids.recode(texts(ids.rules)))

        columns = (self._column(batch, name, networks, sizes) for name in kind._fields[1:])
        return kind(events.repeat(sizes), *columns)

    def _column(
        self, batch: pa.RecordBatch, name: str, networks: Indices, sizes: Integers
    ) -> Array:
        if name not in batch.column_names:  # The result is older than `contract_id`.
            return np.full(len(batch), -1, np.int32)
        column = batch.column(name)
        if name in AGENT_COLUMNS:
            return self.ids.number_agents(Coded.encode(column), networks, sizes)
        if pa.types.is_dictionary(column.type):
            return self.ids.recode(Coded.encode(column))
        return np.ascontiguousarray(numbers_of(column))


@kernel
def _run_offsets(
    networks: Indices, scenarios: Indices, sources: Indices, rules: Indices
) -> Integers:
    """Return the offsets of the runs of rows that have the same four codes."""
    rows = len(networks)
    offsets = np.zeros(rows + 1, np.int64)
    runs = min(rows, 1)
    for row in range(1, rows):
        changes = (
            (networks[row] ^ networks[row - 1])
            | (scenarios[row] ^ scenarios[row - 1])
            | (sources[row] ^ sources[row - 1])
            | (rules[row] ^ rules[row - 1])
        )
        offsets[runs] = row
        runs += changes != 0
    offsets[runs] = rows
    return offsets[: runs + 1]


class OutOfOrder(Exception):
    """A table's rows do not come in the order of the events' numbers."""


class Stream(Generic[Rows]):
    """Hands out a table's rows a few whole events at a time, and holds little more than those.

    The batches must be in the order of their events. It raises `OutOfOrder` once they are not.
    """

    def __init__(self, batches: Iterator[Rows]) -> None:
        self._batches: Iterator[Rows] = batches
        self._held: Rows = next(batches)

    def event_after(self, rows: int) -> int | None:
        """Return the event of a row that is `rows` or a few times as many ahead, if there is one.

        The last row that has been read is preferred, as it leaves the least to be copied.
        """
        while len(self._held.event) <= rows:
            if not self._read_more():
                return None
        return int(self._held.event[: 8 * rows][-1])

    def before(self, event: int) -> Rows:
        """Return all rows of earlier events that were not handed out yet."""
        while not len(self._held.event) or self._held.event[-1] < event:
            if not self._read_more():
                break
        cut = int(np.searchsorted(self._held.event, np.int32(event)))
        rows = picked(self._held, slice(cut))
        self._held = picked(self._held, slice(cut, None))
        return rows

    def _read_more(self) -> bool:
        batch = next(self._batches, None)
        if batch is None:
            return False
        self._held = joined([self._held, batch])
        if not is_sorted(self._held.event):
            raise OutOfOrder
        return True
