"""What a settlement leaves each party owing, and the payments that settle that."""

from collections.abc import Iterator

import numpy as np

from liability_core.arrays import Amounts, Array, Flags, Integers, offsets_of
from liability_core.ledger.shares import LedgerRows
from liability_core.ledger.transfers import Transfers, transfers
from liability_core.money.amounts import MAX_UNITS
from liability_jobs.errors import NetworkError
from liability_jobs.model.coded import Coded, texts
from liability_jobs.model.manifest import payment_id
from liability_jobs.model.receipts import Values
from liability_jobs.steps.register.carry import REVERSED_BILLS, REVERSED_LOSSES
from liability_jobs.steps.solve.tallies import Tally
from liability_jobs.steps.summarise.collation import Collation
from liability_jobs.steps.summarise.fees import fees_due


def net_transfers(collation: Collation) -> Iterator[dict[str, Values]]:
    """Yield the payments that settle all of a network's events as if they were one."""
    for rule in collation.rules:
        if collation.job.settings.decimals is None:
            owed, lost = (collation.totals(tally, rule) for tally in (Tally.OWED, Tally.LOST))
            paid = _netted(collation, owed, lost)
        else:
            paid = _netted_exactly(collation, _positions(collation, rule), "net_transfers")
        yield {**_columns(collation, paid.payer, paid.payee, paid.amount), "rule": rule}


def payments(collation: Collation) -> Iterator[dict[str, Values]]:
    """Yield the payments under an agreement.

    A party that has not signed owes nothing to strangers. So each contract that it is a side of is
    paid by the canceller to the customer, and only the rest is netted.
    """
    agreement = collation.job.settings.agreement
    assert agreement is not None
    positions = _positions(collation, agreement.rule)
    canceller, customer, amounts = _direct_payments(collation, agreement.rule)
    np.subtract.at(positions, canceller, amounts)
    np.add.at(positions, customer, amounts)
    paid = _netted_exactly(collation, positions, "payments")
    payer, payee, amounts = _set_off(
        np.append(canceller, paid.payer),
        np.append(customer, paid.payee),
        np.append(amounts, paid.amount.astype(object)),
    )
    _refuse_too_large(collation, payer[amounts >= MAX_UNITS], "payments")
    columns = _columns(collation, payer, payee, amounts.astype(np.int64))
    yield {
        **columns,
        "payment_id": _payment_ids(collation, payer, payee),
        "currency": Coded.constant(agreement.currency, len(payer)),
        "agreement": agreement.reference,
    }


def _columns(collation: Collation, payer: Array, payee: Array, amount: Array) -> dict[str, Values]:
    parties = collation.parties
    return {
        "network_id": collation.graphs.networks(parties.network[payer]),
        "payer": parties.ids.take(payer),
        "payee": parties.ids.take(payee),
        "amount": amount,
    }


def _positions(collation: Collation, rule: str) -> Array:
    """Return the units that each party owes, net, as Python integers.

    That is its bills and its fee less what it lost, and less the same of what is reversed.
    """
    owed = collation.sums(Tally.OWED, rule).integers()
    lost = collation.sums(Tally.LOST, rule).integers()
    positions: Array = owed - lost + fees_due(collation)
    if collation.job.earlier:
        _, customers = collation.contract_parties
        bills = collation.carried(REVERSED_BILLS, collation.agents)
        np.subtract.at(positions, collation.parties.of_agent, bills)
        np.add.at(positions, customers, collation.carried(REVERSED_LOSSES, collation.edges))
    return positions


def _direct_payments(collation: Collation, rule: str) -> tuple[Array, Array, Array]:
    """Return the canceller, the customer and the change in the loss of some contracts.

    These are the contracts of which either side is no signer.
    """
    losses = collation.sums(Tally.CONTRACT_LOSS, rule).integers()
    if collation.job.earlier:
        losses -= collation.carried(REVERSED_LOSSES, collation.edges)
    canceller, customer = collation.contract_parties
    is_signer = _signers(collation)
    is_direct = ~(is_signer[canceller] & is_signer[customer]) & (losses != 0)
    return canceller[is_direct], customer[is_direct], losses[is_direct]


def _signers(collation: Collation) -> Flags:
    """Flag the parties that have a customer, and are members if there is a table of those."""
    is_signing = ~collation.graphs.is_sink[collation.agents]
    if (is_member := collation.catalogue.is_member) is not None:
        is_signing &= is_member[collation.agents]
    is_signer = np.zeros(len(collation.parties), np.bool_)
    is_signer[collation.parties.of_agent[is_signing]] = True
    return is_signer


def _set_off(payer: Array, payee: Array, amounts: Array) -> tuple[Array, Array, Array]:
    """Return one payment above 0 for each two parties, in place of all those between them."""
    first, second = np.minimum(payer, payee), np.maximum(payer, payee)
    width = np.int64(second.max(initial=0)) + 1
    pairs, place = np.unique(first * width + second, return_inverse=True)
    sums = np.zeros(len(pairs), object)
    np.add.at(sums, place, np.where(payer < payee, amounts, -amounts))
    first, second = np.divmod(pairs, width)
    rows = np.flatnonzero((sums != 0) & (first != second))
    first, second, sums = first[rows], second[rows], sums[rows]
    first_pays = sums > 0
    return np.where(first_pays, first, second), np.where(first_pays, second, first), abs(sums)


def _netted_exactly(collation: Collation, positions: Array, table: str) -> Transfers:
    _refuse_too_large(collation, np.flatnonzero(abs(positions) >= MAX_UNITS), table)
    units: Integers = positions.astype(np.int64)
    return _netted(collation, np.maximum(units, 0), np.maximum(-units, 0))


def _netted(collation: Collation, owed: Amounts, lost: Amounts) -> Transfers:
    """Net what the parties owe and lost within each group, so that no stranger pays another."""
    groups = collation.catalogue.party_groups(collation.networks)
    by_group = np.argsort(groups, kind="stable").astype(np.int32)
    bounds = offsets_of(np.bincount(groups))
    return transfers(*(LedgerRows(bounds, by_group, side[by_group]) for side in (owed, lost)))


def _refuse_too_large(collation: Collation, parties: Array, table: str) -> None:
    reasons = {
        collation.graphs.network_id(collation.parties.network[party]): (
            f"the net position of {collation.parties.ids.text(party)!r} is more than DECIMAL(18, "
            f"{collation.job.settings.decimals}) holds; use fewer --decimals, or leave {table} "
            "out of --tables"
        )
        for party in parties[::-1].tolist()
    }
    if reasons:
        raise NetworkError(reasons)


def _payment_ids(collation: Collation, payer: Array, payee: Array) -> Coded:
    parties = collation.parties
    ids = []
    for one, other in zip(payer.tolist(), payee.tolist(), strict=True):
        network = collation.graphs.network_id(parties.network[one])
        names = str(parties.ids.text(one)), str(parties.ids.text(other))
        ids.append(payment_id(collation.workspace.identity, network, *names))
    return Coded(np.arange(len(ids), dtype=np.int32), texts(ids))
