"""Check that a settlement's transfers leave each party with just its bills, event by event."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from liability_core._native.compile import kernel
from liability_core.arrays import Amounts, Floats, Indices, Integers
from liability_core.money.amounts import BALANCE
from liability_jobs.verify.bills import Part
from liability_jobs.verify.due import Parties
from liability_jobs.verify.events import Events
from liability_jobs.verify.faults import TINY
from liability_jobs.verify.groups import grown
from liability_jobs.verify.ids import Ids
from liability_jobs.verify.rows import Transfers, offsets_for
from liability_jobs.verify.sums import BlockSums

_NOBODY = -1


class _Found(NamedTuple):
    """For each event, a party that its transfers wrong, or `_NOBODY`."""

    # This party is left off by `amount`.
    unsettled: Indices
    amount: Amounts
    # This party both pays and is paid.
    both_ways: Indices


class PaymentChecker:
    """Checks the transfers of some events part by part, and adds up each party's position."""

    def __init__(self, events: Events, parties: Parties, ids: Ids) -> None:
        self._events = events
        self._parties = parties
        self._ids = ids
        money = events.total_loss.dtype
        nobody = np.full(len(events.shock), _NOBODY, np.int32)
        self._found = _Found(nobody, np.zeros(len(nobody), money), nobody.copy())
        # For each party and rule: what it lost less what it owes, and those two added.
        self._positions = np.zeros((0, len(ids.rules)), money)
        self._sizes = np.zeros((0, len(ids.rules)))

    def add(self, part: Part) -> None:
        """Add the part's losses and bills to the positions."""
        party = self._parties.of_agents()
        self._positions = grown(self._positions, len(party))
        self._sizes = grown(self._sizes, len(party))
        _add_positions(part, self._events.rule, party, self._positions, self._sizes)

    def check(self, part: Part, transfers: Transfers) -> None:
        offsets = offsets_for(transfers, range(part.first, part.stop))
        error = 0.0 if transfers.amount.dtype == np.int64 else BALANCE
        party = self._parties.of_agents()
        _find_unsettled(
            part, transfers, offsets, self._events.total_loss, party, error, self._found
        )

    def faults(self) -> Iterator[str]:
        """Yield the faults of all parts, once the last has been checked."""
        found = self._found
        is_found = pl.col("party") != _NOBODY
        rows = self._events.frame(party=found.unsettled, amount=found.amount)
        yield from self._ids.faults(rows, is_found, "the transfers leave {party!r} off by {amount}")
        rows = self._events.frame(party=found.both_ways)
        yield from self._ids.faults(rows, is_found, "{party!r} both pays and is paid in transfers")

    def add_to(self, sums: BlockSums) -> None:
        party, rule = cells = np.nonzero(self._sizes)
        columns = {"amount": self._positions[cells], "size": self._sizes[cells] / self._ids.units}
        sums.positions.add(self._ids.named(pl.DataFrame({"party": party, "rule": rule} | columns)))


@kernel
def _add_positions(
    part: Part, rules: Indices, party: Indices, positions: Amounts, sizes: Floats
) -> None:
    bills = part.bills
    for row in range(len(bills.event)):
        cell = (party[bills.agent[row]], rules[bills.event[row]])
        positions[cell] -= bills.liability[row]
        sizes[cell] += bills.liability[row]
    steps = part.steps
    for row in range(part.step_offsets[0], part.step_offsets[-1]):
        cell = (party[steps.to_agent[row]], rules[steps.event[row]])
        positions[cell] += steps.loss[row]
        sizes[cell] += steps.loss[row]


@kernel
def _find_unsettled(
    part: Part,
    transfers: Transfers,
    offsets: Integers,
    totals: Amounts,
    party: Indices,
    error: float,
    found: _Found,
) -> None:
    """Note the wronged parties. A party may be off by the share `error` of the event's money."""
    bills = part.bills
    steps = part.steps
    # For each party of the event at hand: what it has lost and paid, less what it got and owes.
    net = np.zeros(len(party), totals.dtype)
    paid_in = np.full(len(party), -1, np.int32)
    # The parties of the event at hand, some of them several times.
    touched = np.empty(len(bills.event) + 2 * len(transfers.event) + len(steps.event), np.int32)
    for place in range(len(offsets) - 1):
        event = part.first + place
        count = 0
        for row in range(part.step_offsets[place], part.step_offsets[place + 1]):
            touched[count] = party[steps.to_agent[row]]
            net[touched[count]] += steps.loss[row]
            count += 1
        for row in range(part.bill_offsets[place], part.bill_offsets[place + 1]):
            touched[count] = party[bills.agent[row]]
            net[touched[count]] -= bills.liability[row]
            count += 1
        for row in range(offsets[place], offsets[place + 1]):
            touched[count] = transfers.payer[row]
            net[touched[count]] += transfers.amount[row]
            paid_in[touched[count]] = event
            count += 1
        for row in range(offsets[place], offsets[place + 1]):
            touched[count] = transfers.payee[row]
            net[touched[count]] -= transfers.amount[row]
            if paid_in[touched[count]] == event:
                found.both_ways[event] = touched[count]
            count += 1

        # The event's money is its losses and its bills, which are as much again.
        limit = error * 2 * totals[event] + TINY
        for one in touched[:count]:
            if abs(net[one]) > limit:
                found.unsettled[event] = one
                found.amount[event] = net[one]
            net[one] = 0
