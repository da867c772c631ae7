"""Check that a settlement's tables of payments leave each party with just what it bears."""

from collections.abc import Iterator

import polars as pl

from liability_jobs.model.manifest import payment_id
from liability_jobs.results.figures import Figures
from liability_jobs.results.grouping import BY_RULE
from liability_jobs.results.result import Published
from liability_jobs.verify.faults import differ, faults_in
from liability_jobs.verify.sums import BlockSums

_PAYMENT = ["network_id", "payer", "payee"]


def payment_faults(
    result: Published, tables: dict[str, pl.DataFrame], sums: BlockSums
) -> Iterator[str]:
    """Yield the faults where the fees do not sum to 0, or the payments do not settle all."""
    amount = pl.col("amount")
    rule = pl.lit(result.rules[0])
    # What each party is to be repaid, in parts.
    positions = [] if sums.positions.rows is None else [sums.positions.rows]
    if "fees" in tables:
        fees = tables["fees"]
        whole = fees.group_by("network_id").agg(amount.sum())
        yield from faults_in(whole, amount != 0, ["network_id"], "the fees sum to {amount}")
        positions.append(fees.with_columns(rule=rule, amount=-amount, size=amount.abs()))
    if "payments" in tables:
        yield from _mislabelled(result, tables["payments"])
    # The payments may hold amounts that no table of this result shows.
    if not result.is_settlement or not result.has(*set(Figures.of(result).needed) - {"members"}):
        return
    if "reversals" in tables:
        undone = Figures.of(result).with_party(tables["reversals"])
        back = pl.col("liability") - pl.col("incurred")
        positions.append(undone.select(*BY_RULE, "party", amount=back, size=back.abs()))
    if not positions:
        return
    owed = pl.concat(positions, how="diagonal_relaxed")
    if "net_transfers" in tables:
        netted = tables["net_transfers"]
        yield from _unsettled(owed, netted, "net_transfers")
        payees = netted.select(*BY_RULE, payer="payee")
        both_ways = netted.join(payees, [*BY_RULE, "payer"], "semi")
        what = "{payer!r} both pays and is paid in net_transfers"
        yield from faults_in(both_ways, True, BY_RULE, what)
    if "payments" in tables:
        yield from _unsettled(owed, tables["payments"].with_columns(rule=rule), "payments")


def _unsettled(positions: pl.DataFrame, payments: pl.DataFrame, table: str) -> list[str]:
    """Return the faults where the payments do not leave each party with just its liability."""
    keys = BY_RULE
    paid = payments.select(*keys, party="payer", amount="amount")
    received = payments.select(*keys, party="payee", amount=-pl.col("amount"))
    flows = pl.concat([positions, paid, received], how="diagonal_relaxed")
    net = flows.group_by(*keys, "party").agg(pl.col("amount", "size").sum())
    is_exact = payments.schema["amount"].is_decimal()
    is_off = differ(pl.col("amount"), pl.lit(0), pl.col("size").sum().over(keys), is_exact)
    return faults_in(net, is_off, keys, f"the {table} leave {{party!r}} off by {{amount}}")


def _mislabelled(result: Published, payments: pl.DataFrame) -> list[str]:
    """Return the faults where a payment has another id, currency or agreement than it should."""
    agreement = result.agreement
    if agreement is None:
        return ["the result has payments, but is under no agreement"]
    ids = [payment_id(result.manifest.identity, *row) for row in payments.select(_PAYMENT).rows()]
    is_wrong = (
        (pl.col("payment_id") != pl.Series(ids, dtype=pl.String))
        | pl.col("currency").ne_missing(pl.lit(agreement.currency, pl.String))
        | (pl.col("agreement") != pl.lit(agreement.reference))
    )
    return faults_in(payments, is_wrong, _PAYMENT, "the id, currency or agreement is not the run's")
