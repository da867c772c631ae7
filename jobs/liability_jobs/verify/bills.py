"""Check each bill of one block against what its rule makes due."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from liability_core._native.compile import kernel
from liability_core.arrays import Amounts, Floats, Indices, Integers
from liability_jobs.verify.due import Due, Dues
from liability_jobs.verify.events import Events
from liability_jobs.verify.faults import TINY, differ
from liability_jobs.verify.ids import Ids
from liability_jobs.verify.rows import Bills, Steps, Stream, offsets_for

# The ledger is checked at least this many rows at a time.
_ROWS_AT_ONCE = 1 << 17
_NOBODY = -1


class Part(NamedTuple):
    """All bills and steps of some events, whose numbers run on from `first`."""

    first: int
    bills: Bills
    bill_offsets: Integers
    # These are the steps of all events, but the offsets are only those of this part's.
    steps: Steps
    step_offsets: Integers

    @property
    def stop(self) -> int:
        return self.first + len(self.bill_offsets) - 1


def ledger_parts(ledger: Stream[Bills], events: Events, steps: Steps | None) -> Iterator[Part]:
    """Yield the bills of all these events, in parts."""
    if steps is None:
        none = np.empty(0, np.int32)
        steps = Steps(none, none, none, none, events.total_loss[:0], none)
    count = len(events.shock)
    step_offsets = offsets_for(steps, range(count))
    first = 0
    while first < count:
        stop = ledger.event_after(_ROWS_AT_ONCE)
        stop = count if stop is None else max(stop, first + 1)
        bills = ledger.before(stop)
        bill_offsets = offsets_for(bills, range(first, stop))
        yield Part(first, bills, bill_offsets, steps, step_offsets[first : stop + 1])
        first = stop


class _Tolerance(NamedTuple):
    """How far a bill may be from what is due."""

    # A weight is within this share of its exact value.
    of_share: float
    # The losses that an agent keeps may be summed in any order, which moves them by up to this
    # share of the event's loss.
    of_total: float
    # The most that one bill is above its share, plus the most that another is below its own.
    # Largest remainders keep this within one unit, and no other way of rounding does.
    rounding: float


_EXACT = _Tolerance(of_share=1e-10, of_total=0.0, rounding=1 + 1e-9)
_FLOATING = _Tolerance(of_share=1e-9, of_total=1e-13, rounding=0.0)


class BillChecker:
    """Checks the ledger of some events, which it is shown part by part."""

    def __init__(self, events: Events, dues: Dues, ids: Ids) -> None:
        self._events = events
        self._ids = ids
        self._is_exact = events.total_loss.dtype == np.int64
        self._dues = [dues.under(rule) for rule in ids.rules]
        count = len(events.shock)
        self._billed = np.zeros_like(events.total_loss)
        # For each event: an agent that has two bills, and the one whose bill is the most wrong.
        self._repeated = np.full(count, _NOBODY, np.int32)
        self._wronged = np.full(count, _NOBODY, np.int32)
        # What that agent is billed, and by how much that is above what is due.
        self._wrong_bill = np.zeros_like(events.total_loss)
        self._excess = np.zeros(count)

    def check(self, part: Part) -> None:
        agents = len(self._ids.agents)
        _add_up(part, agents, self._billed, self._repeated)
        tolerance = _EXACT if self._is_exact else _FLOATING
        for rule, due in enumerate(self._dues):
            if due is not None:
                found = (self._wronged, self._excess)
                _find_wrong_bills(part, self._events, rule, due, tolerance, agents, *found)
        if (self._wronged[part.first : part.stop] != _NOBODY).any():
            bills = part.bills
            is_wrong = self._wronged[bills.event] == bills.agent
            np.add.at(self._wrong_bill, bills.event[is_wrong], bills.liability[is_wrong])

    def faults(self) -> Iterator[str]:
        """Yield the faults of all parts, once the last has been checked."""
        ids = self._ids
        events = self._events
        is_found = pl.col("agent") != _NOBODY
        what = "the ledger has several bills for {agent!r}"
        yield from ids.faults(events.frame(agent=self._repeated), is_found, what)

        due = (self._wrong_bill - self._excess) / ids.units
        rows = events.frame(agent=self._wronged, billed=self._wrong_bill, due=due)
        what = "the ledger bills {agent!r} {billed}, but the rule makes it {due:.13g}"
        yield from ids.faults(rows, is_found, what)

        total = pl.col("total_loss")
        is_wrong = differ(pl.col("billed"), total, total, self._is_exact)
        what = "the books do not balance: ledger {billed}, but a loss of {total_loss}"
        yield from ids.faults(events.frame(billed=self._billed), is_wrong, what)


@kernel
def _add_up(part: Part, agents: int, billed: Amounts, repeated: Indices) -> None:
    """Add each bill to its event's sum, and note any agent that has two bills in one event."""
    bills = part.bills
    last_event = np.full(agents, -1, np.int32)
    for place in range(len(part.bill_offsets) - 1):
        event = part.first + place
        total = billed[event]
        for row in range(part.bill_offsets[place], part.bill_offsets[place + 1]):
            agent = np.uint64(bills.agent[np.uint64(row)])
            total += bills.liability[np.uint64(row)]
            if last_event[agent] == event:
                repeated[event] = agent
            last_event[agent] = event
        billed[event] = total


@kernel
def _find_wrong_bills(
    part: Part,
    events: Events,
    rule: int,
    due: Due,
    tolerance: _Tolerance,
    agents: int,
    wronged: Indices,
    excess: Floats,
) -> None:
    """For each event of this rule with wrong bills, note one agent and by how much it overpays."""
    bills = part.bills
    steps = part.steps
    # For each agent of the event at hand: what is left of its bill to account for.
    rest = np.zeros(agents, bills.liability.dtype)
    # For each agent of the event's pattern: by how much that is above its share.
    gaps = np.empty(len(due.agents))
    for place in range(len(part.bill_offsets) - 1):
        event = part.first + place
        if events.rule[event] != rule:
            continue
        bill_rows = range(part.bill_offsets[place], part.bill_offsets[place + 1])
        step_rows = range(part.step_offsets[place], part.step_offsets[place + 1])
        for row in bill_rows:
            rest[np.uint64(bills.agent[np.uint64(row)])] += bills.liability[np.uint64(row)]

        total = events.total_loss[event]
        shared = total
        if len(due.keeps):
            shared = 0
            for row in step_rows:
                if due.keeps[row]:
                    rest[steps.from_agent[row]] -= steps.loss[row]
                else:
                    shared += steps.loss[row]

        # How far the bills are above and below their shares, beyond the error of the weights.
        above = 0.0
        below = 0.0
        pattern = due.pattern[events.shock[event]]
        first_row = due.offsets[pattern]
        sharers = due.offsets[pattern + 1] - first_row
        for sharer in range(np.uint64(sharers)):
            agent = np.uint64(due.agents[np.uint64(first_row) + sharer])
            share = shared * due.weights[np.uint64(first_row) + sharer]
            gaps[sharer] = rest[agent] - share
            rest[agent] = 0
            error = share * tolerance.of_share + TINY
            above = max(above, gaps[sharer] - error)
            below = max(below, -gaps[sharer] - error)
        if above + below > tolerance.rounding:
            worst = 0
            for sharer in range(sharers):
                if abs(gaps[sharer]) > abs(gaps[worst]):
                    worst = sharer
            wronged[event] = due.agents[first_row + worst]
            excess[event] = gaps[worst]

        # Whoever has no share must have nothing left.
        error = total * tolerance.of_total + TINY
        for others, rows in ((bills.agent, bill_rows), (steps.from_agent, step_rows)):
            for row in rows:
                agent = np.uint64(others[np.uint64(row)])
                if abs(rest[agent]) > error:
                    wronged[event] = agent
                    excess[event] = rest[agent]
                rest[agent] = 0
