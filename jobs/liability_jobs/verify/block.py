"""Check the events that one task wrote, and add up what the other tables must agree with.

The outcomes and the paths are held as arrays of numbers. The ledger and the transfers, which are
much longer, pass by in parts. A block that is too large for this worker is checked in shares.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from liability_core.arrays import Amounts, Floats
from liability_jobs.results.result import Published
from liability_jobs.verify.bills import BillChecker, Part, ledger_parts
from liability_jobs.verify.causes import Occurrences
from liability_jobs.verify.due import Dues, Parties
from liability_jobs.verify.events import (
    Events,
    add_events,
    event_faults,
    in_draws,
    outcome_faults,
    repeated_outcomes,
)
from liability_jobs.verify.files import UnsoundValues, sound_batches
from liability_jobs.verify.groups import add_by, grown, sums_by
from liability_jobs.verify.ids import Ids
from liability_jobs.verify.paths import Paths
from liability_jobs.verify.payments import PaymentChecker
from liability_jobs.verify.risk import OWNERS, Level, measured
from liability_jobs.verify.risk_sums import RiskTally, by_party
from liability_jobs.verify.rows import (
    TABLES,
    Bills,
    Outcomes,
    OutOfOrder,
    Reader,
    Rows,
    Steps,
    Stream,
    Transfers,
    by_event,
    joined,
    picked,
)
from liability_jobs.verify.shares import Share, shares_needed
from liability_jobs.verify.sums import BlockSums

# A batch has at most this part of the rows that a task may hold.
_BATCH_SHARE = 1 / 8


@dataclass
class BlockVerdict:
    """What was found in one block's files."""

    faults: list[str] = field(default_factory=list)
    # The pairs of an event and a rule.
    events: int = 0
    sums: BlockSums = field(default_factory=BlockSums)


def check_block(
    block: Published, context: Published, share: Share, held_rows: float
) -> BlockVerdict:
    """Check a share of one block's events, and add them up, holding about `held_rows` rows.

    `block` lists only its own files, and `context` the other tables of the same networks.
    """

    def check(shares: list[Share], is_in_order: bool) -> BlockVerdict:
        verdict = BlockVerdict()
        for each in shares:
            reader = Reader(block, each, math.ceil(held_rows * _BATCH_SHARE))
            _ShareCheck(reader, context, is_in_order, verdict).run()
        return verdict

    try:
        try:
            return check([share], is_in_order=True)
        except OutOfOrder:
            needed = shares_needed(block, held_rows, is_in_order=False)
            return check(share.split(math.ceil(needed / share.count)), is_in_order=False)
    except UnsoundValues as error:
        return BlockVerdict(error.faults)


class _RiskCheck:
    """The tallies of one kind of payer. With common causes, its years have one of their own."""

    def __init__(
        self, level: Level, context: Published, events: Events, chances: Floats, ids: Ids
    ) -> None:
        self._level = level
        self._years: tuple[Occurrences, RiskTally] | None = None
        if context.manifest.causes and context.has(level.of_year):
            occurrences = Occurrences(context.manifest.causes, events, chances, ids)
            only_years = level._replace(of_event="")
            tally = RiskTally(only_years, context, occurrences.events, occurrences.chances, ids)
            self._years = occurrences, tally
            level = level._replace(of_year="")
        self._shocks = RiskTally(level, context, events, chances, ids)

    def add(self, part: Part, parties: Parties) -> None:
        bills = by_party(part.bills, parties.of_agents()) if self._level is OWNERS else part.bills
        self._shocks.add(bills)
        if self._years:
            occurrences, tally = self._years
            tally.add(occurrences.bills(bills, part.stop))

    def add_to(self, sums: BlockSums) -> None:
        self._shocks.add_to(sums.risk[self._level.column])
        if self._years:
            occurrences, tally = self._years
            tally.add_to(sums.risk[self._level.column])
            sums.divided |= occurrences.divided


class _ShareCheck:
    """The check of one share of a block, which adds what it finds to `verdict`."""

    def __init__(
        self, reader: Reader, context: Published, is_in_order: bool, verdict: BlockVerdict
    ) -> None:
        self._reader = reader
        self._block = reader.block
        self._ids = reader.ids
        self._context = context
        self._is_in_order = is_in_order
        self._verdict = verdict

    def run(self) -> None:
        """Take the events from the first of three tables that is there, and check the others."""
        block = self._block
        ids = self._ids
        verdict = self._verdict
        outcomes = None
        steps = None
        if block.has("outcomes"):
            outcomes = in_draws(joined(self._reader.batches(Outcomes)), ids)
            if repeats := repeated_outcomes(outcomes, ids):
                verdict.faults += repeats
                return
            events = Events.numbered(ids, outcomes.total_loss)
            if block.has("cancellations"):
                steps = by_event(joined(self._batches_within(events, Steps)))
        elif block.has("cancellations"):
            steps = by_event(joined(self._reader.batches(Steps)))
            events = Events.numbered(ids, sums_by(steps.event, steps.loss, len(ids.events)))
        elif block.has("ledger"):
            events = Events.numbered(ids, self._billed())
        else:
            self._check_values("transfers")
            return

        verdict.events += len(events.shock)
        if outcomes is not None or steps is not None:
            verdict.faults += event_faults(events, ids, block)
        if outcomes is not None:
            verdict.faults += outcome_faults(outcomes, events, ids, block)
        add_events(events, outcomes, ids, verdict.sums)
        if steps is not None:
            paths = Paths(steps, events, ids, block)
            verdict.faults += paths.faults(outcomes)
            paths.add_to(verdict.sums, outcomes)
        if block.has("ledger"):
            self._check_ledger(events, outcomes, steps)
        else:
            self._check_values("transfers")

    def _check_ledger(self, events: Events, outcomes: Outcomes | None, steps: Steps | None) -> None:
        """Check each bill and a settlement's transfers, and add the bills to the block's sums."""
        block = self._block
        context = self._context
        ids = self._ids
        parties = Parties(block, context, ids)
        bills = BillChecker(events, Dues(context, events, steps, parties, ids), ids)
        risks = []
        if outcomes is not None:
            risks = [
                _RiskCheck(level, context, events, outcomes.probability, ids)
                for level in measured(context)
            ]
        payments = None
        transfers = None
        if block.is_settlement and parties.are_known and steps is not None:
            payments = PaymentChecker(events, parties, ids)
        if payments and block.has("transfers"):
            transfers = self._stream(events, Transfers)
        else:
            self._check_values("transfers")

        ledger = self._stream(events, Bills)
        for part in ledger_parts(ledger, events, steps):
            bills.check(part)
            for risk in risks:
                risk.add(part, parties)
            if payments:
                payments.add(part)
            if payments and transfers:
                payments.check(part, transfers.before(part.stop))
        # A share with no events has no part, but its tables may still have strays.
        for stream in (ledger, transfers):
            if stream:
                stream.before(len(events.shock))

        verdict = self._verdict
        verdict.faults += bills.faults()
        for risk in risks:
            risk.add_to(verdict.sums)
        if payments:
            verdict.faults += payments.faults()
            payments.add_to(verdict.sums)

    def _stream(self, events: Events, kind: type[Rows]) -> Stream[Rows]:
        batches = self._batches_within(events, kind)
        if not self._is_in_order:
            batches = iter([by_event(joined(batches))])
        return Stream(batches)

    def _batches_within(self, events: Events, kind: type[Rows]) -> Iterator[Rows]:
        """Yield a table's rows of these events. Each other event of the table is a fault."""
        count = len(events.shock)
        strays = [np.empty(0, np.int32)]
        for rows in self._reader.batches(kind):
            is_stray = rows.event >= count
            if is_stray.any():
                strays.append(np.unique(rows.event[is_stray]))
                yield picked(rows, ~is_stray)
            else:
                yield rows
        what = f"the books do not balance: {TABLES[kind]} has an event that another table lacks"
        found = pl.DataFrame({"event": np.concatenate(strays)})
        self._verdict.faults += self._ids.faults(found, True, what)

    def _billed(self) -> Amounts:
        """Return the sum of each event's bills, where nothing but the ledger says what was lost."""
        totals = np.zeros(0, np.float64 if self._block.decimals is None else np.int64)
        for bills in self._reader.batches(Bills):
            totals = grown(totals, len(self._ids.events))
            add_by(bills.event, bills.liability, totals)
        return totals[: len(self._ids.events)]

    def _check_values(self, table: str) -> None:
        """Check the single values of a table that nothing else can be compared with."""
        if self._block.has(table):
            for _ in sound_batches(self._block, table):
                pass
