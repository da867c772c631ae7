"""Check the events that one task wrote, and add up what the other tables must agree with."""

from dataclasses import dataclass, field

import numpy as np
import polars as pl

from liability_core.arrays import Array
from liability_jobs.results.grouping import BY_EDGE, BY_RULE, expected_loss
from liability_jobs.results.result import EVENT, Published, in_units
from liability_jobs.verify.bills import BillChecker, codes, ledger_parts
from liability_jobs.verify.events import (
    event_faults,
    list_events,
    outcome_faults,
    path_faults,
)
from liability_jobs.verify.faults import differ, faults_in
from liability_jobs.verify.files import as_codes, as_strings, coded_batches, coded_rows
from liability_jobs.verify.risk import (
    AGENTS,
    OWNERS,
    Level,
    RiskSums,
    add_up,
    number_pairs,
    quantiles,
)
from liability_jobs.verify.sums import RunningSum

AMOUNTS = ("ledger", "cancellations", "outcomes")
EVENT_TABLES = (*AMOUNTS, "transfers")


class BlockSums:
    """What the events of one block, or of several, add up to."""

    def __init__(self) -> None:
        self.sources = RunningSum([*BY_RULE, "source"])
        self.edges = RunningSum(BY_EDGE)
        # In a settlement: what each party lost, less what it owes.
        self.positions = RunningSum([*BY_RULE, "party"])
        # For each network: the fewest of its sources that any one block has.
        self.networks = RunningSum(["network_id"])
        self.risk = {AGENTS: RiskSums(), OWNERS: RiskSums()}

    def take(self, other: "BlockSums") -> None:
        """Add the other's sums to these, and empty it, so that each kind is held only once."""
        for own, theirs in zip(self._each(), other._each(), strict=True):
            if theirs.rows is not None:
                own.add(theirs.rows)
                theirs.rows = None

    def decode(self) -> None:
        """Turn all ids from codes into text, so that another process can read them."""
        for total in self._each():
            if total.rows is not None:
                total.rows = as_strings(total.rows)

    def _each(self) -> list[RunningSum]:
        totals = [self.sources, self.edges, self.positions, self.networks]
        for risk in self.risk.values():
            totals += [risk.moments, risk.tails, risk.bins]
        return totals


@dataclass
class BlockVerdict:
    """What was found in one block's files."""

    faults: list[str] = field(default_factory=list)
    # The pairs of an event and a rule.
    events: int = 0
    sums: BlockSums = field(default_factory=BlockSums)


def check_block(block: Published, context: Published) -> BlockVerdict:
    """Check one block's events, and add them up.

    `block` lists only its own files, and `context` the other tables of the same networks.
    """
    verdict = BlockVerdict()
    faults = verdict.faults
    sums = verdict.sums
    outcomes, steps, transfers = (
        coded_rows(block, table, faults) if block.has(table) else None
        for table in ("outcomes", "cancellations", "transfers")
    )
    events = list_events(outcomes, steps)
    if events is None and block.has("ledger"):  # Then nothing but the ledger says what was lost.
        parts = ledger_parts(coded_batches(block, "ledger", faults))
        totals = [part.group_by(EVENT).agg(total_loss=pl.col("liability").sum()) for part in parts]
        events = pl.concat(totals) if totals else None
    elif events is not None:
        faults += event_faults(events, block)
    if events is None or faults:  # What follows takes it that each value is sound by itself.
        return verdict

    verdict.events = len(events)
    if outcomes is not None:
        faults += outcome_faults(outcomes, block)
    if steps is not None:
        faults += path_faults(steps, events, block)
    _add_events(events, steps, sums)
    if block.has("ledger"):
        _Ledger(block, context, events, steps, verdict).check(transfers)
    sums.decode()
    return verdict


def _add_events(events: pl.DataFrame, steps: pl.DataFrame | None, sums: BlockSums) -> None:
    """Add the events to the sums by network and by source, and their steps to those by edge."""
    sums.networks.add(events.group_by("network_id").agg(least_sources=pl.col("source").n_unique()))
    has_outcomes = "probability" in events.columns
    by_source = [pl.lit(1).alias("events")]
    if has_outcomes:
        by_source += [
            pl.col("probability"),
            expected_loss("total_loss"),
            expected_loss("efficient_loss").alias("expected_efficient_loss"),
            expected_loss("path_length").alias("expected_path_length"),
            pl.col("equilibrium_paths").alias("most_paths"),
            pl.col("path_length").alias("most_steps"),
            pl.col("path_length").alias("least_steps"),
        ]
    sums.sources.add(events.select(*sums.sources.keys, *by_source))
    if steps is None:
        return
    by_edge = [pl.lit(1).alias("events")]
    if has_outcomes:
        steps = steps.join(events.select(*EVENT, "probability"), EVENT)
        by_edge += [pl.col("probability"), expected_loss("loss")]
    sums.edges.add(steps.select(*BY_EDGE, *by_edge))


class _Ledger:
    """One pass over a block's ledger."""

    def __init__(
        self,
        block: Published,
        context: Published,
        events: pl.DataFrame,
        steps: pl.DataFrame | None,
        verdict: BlockVerdict,
    ) -> None:
        self._block = block
        self._steps = steps
        self._verdict = verdict
        # A book is a network under a rule, and a draw is one scenario of a book. Each is numbered
        # by the first run of rows that it has.
        runs = events.with_columns(
            book=pl.struct(BY_RULE).rle_id(), draw=pl.struct(*BY_RULE, "scenario_id").rle_id()
        )
        self._events = runs.with_columns(
            pl.col("book").min().over(BY_RULE), pl.col("draw").min().over(*BY_RULE, "scenario_id")
        )
        self._knows_parties = block.has("owners") or not block.has_owners
        self._owners = None
        if context.has("owners"):
            self._owners = as_codes(context.rows("owners").drop("run_id"))
        weights = None
        if context.has("weights"):
            sources = as_strings(events.select("network_id", "source").unique()).lazy()
            wanted = context.frame("weights").join(
                sources, ["network_id", "source"], "semi", maintain_order="left"
            )
            weights = as_codes(wanted.collect(engine="streaming"))
        if steps is not None and context.has("members") and self._knows_parties:
            movers = steps.select("network_id", party=self._parties(steps, "from_agent"))
            members = as_codes(context.rows("members").drop("run_id").unique())
            flagged = members.with_columns(is_member=True)
            movers = movers.join(flagged, ["network_id", "party"], "left", maintain_order="left")
            steps = steps.with_columns(movers["is_member"].fill_null(False))
        self._bills = BillChecker(block, events, steps, weights)
        self._claims = {level: as_codes(quantiles(context, level)) for level in measured(context)}

    def check(self, transfers: pl.DataFrame | None) -> None:
        """Check each bill and a settlement's transfers, and add the bills to the block's sums."""
        block = self._block
        verdict = self._verdict
        knows_parties = self._knows_parties
        flows = []
        unsound: list[str] = []
        for part in ledger_parts(coded_batches(block, "ledger", unsound)):
            if unsound:
                verdict.faults += unsound
                return
            bills, event = self._bills.check(part)
            if len(bills):
                self._add_risk(bills, event)
            if block.is_settlement and knows_parties:
                flows.append(self._flows(bills, "agent", -pl.col("liability")))
        self._bills.finish()
        verdict.faults += self._bills.faults

        if block.is_settlement and knows_parties and self._steps is not None:
            positions = pl.concat([*flows, self._flows(self._steps, "to_agent", pl.col("loss"))])
            verdict.sums.positions.add(positions.drop("scenario_id", "source"))
            if transfers is not None:
                verdict.faults += unsettled(positions, transfers, EVENT, "transfers")

    def _parties(self, rows: pl.DataFrame, column: str) -> pl.Series:
        """Return the party of each row's agent. An agent with no owner stands for itself."""
        if self._owners is None:
            return rows[column]
        agents = rows.select("network_id", agent=column)
        owners = self._owners.unique(["network_id", "agent"])
        owned = agents.join(owners, ["network_id", "agent"], "left", maintain_order="left")
        return owned["owner"].fill_null(owned["agent"])

    def _flows(self, rows: pl.DataFrame, agent: str, amount: pl.Expr) -> pl.DataFrame:
        """Return each row's party with its signed `amount`, and that without a sign as `size`."""
        return rows.select(
            *EVENT, amount=amount, size=amount.abs(), party=self._parties(rows, agent)
        )

    def _add_risk(self, bills: pl.DataFrame, event: Array) -> None:
        for level, claims in self._claims.items():
            payer = codes(bills["agent"])
            of_event = event
            amounts = in_units(bills["liability"]).astype(np.float64)
            if level is OWNERS:
                row, of_event, payer = number_pairs(event, codes(self._parties(bills, "agent")))
                amounts = np.bincount(row, amounts).astype(np.float64)
            amounts = amounts / 10 ** (self._block.decimals or 0)
            with_bins = self._block.has(level.of_year)
            sums = self._verdict.sums.risk[level]
            add_up(self._events, of_event, payer, amounts, claims, with_bins, sums)


def measured(result: Published) -> list[Level]:
    """Return the kinds of payer whose risk measures follow from the result's ledger."""
    if not result.has("ledger", "outcomes"):
        return []
    levels = [AGENTS, OWNERS] if result.has("owners") else [AGENTS]
    return [level for level in levels if result.has(level.of_event) or result.has(level.of_year)]


def unsettled(
    positions: pl.DataFrame, payments: pl.DataFrame, keys: list[str], table: str
) -> list[str]:
    """Return the faults where the payments do not leave each party with just its liability."""
    paid = payments.select(*keys, party="payer", amount="amount")
    received = payments.select(*keys, party="payee", amount=-pl.col("amount"))
    flows = pl.concat([positions, paid, received], how="diagonal_relaxed")
    net = flows.group_by(*keys, "party").agg(pl.col("amount", "size").sum())
    is_exact = payments.schema["amount"].is_decimal()
    is_off = differ(pl.col("amount"), pl.lit(0), pl.col("size").sum().over(keys), is_exact)
    faults = faults_in(net, is_off, keys, f"the {table} leave {{party!r}} off by {{amount}}")
    both_ways = paid.join(received, [*keys, "party"], "semi")
    return faults + faults_in(
        both_ways, True, keys, f"{{party!r}} both pays and is paid in {table}"
    )
