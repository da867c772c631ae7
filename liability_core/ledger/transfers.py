"""Payments that move each cancelled edge's loss from the agent who incurred it to those liable."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from liability_core._native.compile import kernel
from liability_core.arrays import Amounts, Indices, Integers, group_of
from liability_core.ledger.shares import LedgerRows
from liability_core.money.amounts import TIE


@dataclass(frozen=True)
class Transfers:
    """In event e, `payer[r]` pays `payee[r]` `amount[r]`, for r in the event's `offsets`."""

    offsets: Integers
    payer: Indices
    payee: Indices
    amount: Amounts


def transfers(owed: LedgerRows, lost: LedgerRows) -> Transfers:
    """Net what each party owes against what it lost, then pay creditors in the order of their ids.

    Each payment clears its payer or its payee, so there are fewer payments than parties involved.
    """
    # An event and an agent make one key: the event's number times `agents`, plus the agent's.
    agents = np.int64(max(owed.agents.max(initial=0), lost.agents.max(initial=0))) + 1
    debts = group_of(owed.offsets) * agents + owed.agents
    claims = group_of(lost.offsets) * agents + lost.agents
    keys, place = np.unique(np.concatenate([debts, claims]), return_inverse=True)
    due, incurred = np.zeros((2, len(keys)), owed.amounts.dtype)
    np.add.at(due, place[: len(debts)], owed.amounts)
    np.add.at(incurred, place[len(debts) :], lost.amounts)
    slack = TIE if due.dtype.kind == "f" else 0
    net = np.where(np.abs(due - incurred) > slack * incurred, due - incurred, 0)
    bounds = np.searchsorted(keys, np.arange(len(owed.offsets)) * agents)
    offsets = np.zeros(len(bounds), np.int64)
    payer, payee = np.empty((2, len(keys)), np.int32)
    amount = np.empty(len(keys), net.dtype)
    _pay(bounds, (keys % agents).astype(np.int32), net, slack, offsets, payer, payee, amount)
    return Transfers(offsets, payer[: offsets[-1]], payee[: offsets[-1]], amount[: offsets[-1]])


@kernel
def _pay(
    bounds: Integers,
    agents: Indices,
    net: Amounts,
    slack: Any,
    offsets: Integers,
    payer: Indices,
    payee: Indices,
    amount: Amounts,
) -> None:
    """Fill the four arrays of `Transfers`. Event e has the `net` debts from `bounds[e]` on.

    A claim is a negative debt, and is used up in place. The share `slack` of a debt is dust.
    """
    used = 0
    for event in range(len(bounds) - 1):
        first, last = bounds[event], bounds[event + 1]
        final = last - 1
        while final >= first and net[final] >= 0:
            final -= 1
        offsets[event + 1] = used
        if final < first:  # Nobody is owed anything.
            continue
        creditor = first
        for debtor in range(first, last):
            debt = net[debtor]
            dust = debt * slack
            while debt > 0:
                while creditor < final and net[creditor] >= -dust:
                    creditor += 1
                # The last creditor takes whatever floating-point rounding leaves over.
                whole = creditor == final or debt + net[creditor] <= dust
                paid = debt if whole else -net[creditor]
                payer[used] = agents[debtor]
                payee[used] = agents[creditor]
                amount[used] = paid
                used += 1
                debt -= paid
                net[creditor] = min(net[creditor] + paid, 0)
        offsets[event + 1] = used
