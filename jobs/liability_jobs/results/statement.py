"""One party's part of a result. Of other parties, it has only the totals that its bills rest on."""

import logging
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import polars as pl

from liability_jobs.errors import InputError
from liability_jobs.model.findings import suggest
from liability_jobs.results.figures import Figures
from liability_jobs.results.pooling import Pooling
from liability_jobs.results.result import EVENT, Published
from liability_jobs.results.to_date import DISRUPTION, ToDate, with_net, with_reasons
from liability_jobs.spec.agreement import SHEETS
from liability_jobs.steps.read.agreement import REFERENCE, read_agreement
from liability_jobs.steps.read.values.ids import unwrap

_log = logging.getLogger("liability")


@dataclass(frozen=True)
class Statement:
    """What one party is told of a result, over all the networks that it is in.

    A party is an owner if the result has owners, and otherwise an agent.
    """

    figures: Figures
    party: str
    all_parties: list[str]

    @classmethod
    def of(cls, result: Published, party: str) -> "Statement":
        figures = Figures.of(result)
        figures.require("a statement")
        known = figures.positions(figures.fees)["party"].unique().sort()
        if not result.has_owners and result.is_settlement:
            known = pl.concat([known, *_others_named(figures)]).unique().sort()
        if result.has_owners:
            owners = result.rows("owners")
            known = owners["owner"].unique().sort()
            if party not in known and len(as_agent := owners.filter(agent=party)):
                owner = as_agent["owner"][0]
                raise InputError(f"{party!r} belongs to {owner!r}; give that as --firm")
        if party not in known:
            unbilled = " that lost or owes anything" if result.is_settlement else ""
            raise InputError(
                f"{result.root.short} has no firm {party!r}{unbilled}"
                f"{suggest(party, known.to_list())}"
            )
        statement = cls(figures, party, known.to_list())
        networks = statement.position["network_id"].n_unique()
        if networks > 1 and not result.has_owners:
            _log.warning(
                "%r is an agent of %s networks, and the statement covers them all; if those are "
                "different firms, run the job with --owners",
                party,
                f"{networks:,}",
            )
        return statement

    @cached_property
    def position(self) -> pl.DataFrame:
        """Return what the party incurs and bears, by network and rule."""
        return self.figures.positions(self.figures.fees).filter(party=self.party)

    @cached_property
    def balance(self) -> pl.DataFrame | None:
        """Return the lines from the party's balance before to its total to date.

        Return `None` if the result carries no state.
        """
        to_date = ToDate.of(self.figures)
        if to_date is None:
            return None
        tables = self.tables

        def total(table: str, column: str) -> Any:
            return tables[table].select(pl.col(column).sum()).collect().item()

        booked = [
            total("ledger", "liability"),
            total("fees", "amount"),
            total("cancellations", "loss"),
        ]
        undone = [0, 0, 0]
        if "reversals" in tables:
            undone = [-total("reversals", "liability"), 0, -total("reversals", "incurred")]
        columns = ["liability", "fee", "incurred"]
        after = to_date.parties.filter(party=pl.lit(self.party)).select(columns).sum().row(0)
        before = [end - new - old for end, new, old in zip(after, booked, undone, strict=True)]
        lines = [("Balance before", *before), ("Booked in this period", *booked)]
        if "reversals" in tables:
            lines.append(("Reversed in this period", *undone))
        lines.append(("Total to date", *after))
        money = pl.Decimal(scale=self.figures.result.decimals or 0)
        schema = {"item": pl.String(), **dict.fromkeys(columns, money)}
        return with_net(pl.DataFrame(lines, schema, orient="row"))

    def bills(self, rule: str) -> pl.DataFrame:
        """Return the party's bills under a rule.

        Where its site shares, a bill has the loss that was `shared`, and its `share` of that. Under
        the rule robust, it also has what the site `kept`, and the rest as `of_shared`.
        """
        figures = self.figures
        result = figures.result
        bills = self.tables["ledger"].filter(rule=pl.lit(rule)).collect(engine="streaming")
        traits = result.traits(rule)
        if traits and traits.is_myopic:
            return bills
        if result.is_robust:
            result.require("a statement under robust", "cancellations", "kept")
        if pooling := Pooling.of(figures):
            steps = self._steps_of_its_pools(rule, pooling)
            bills = bills.join(pooling.pooled_losses(steps), EVENT, "left", maintain_order="left")
        else:
            bills = bills.with_columns(shared="total_loss")
        of_shared = pl.col("liability")
        if pooling and result.is_robust:
            kept = pooling.kept_by_members(steps)
            bills = bills.join(kept, [*EVENT, "agent"], "left", maintain_order="left")
            of_shared = pl.when(pl.col("shared").is_not_null()).then(
                of_shared - pl.col("kept").fill_null(0)
            )
            # Where it is an outsider, it keeps all that it cancels.
            kept_part = pl.col("liability") - of_shared.fill_null(0)
            bills = bills.with_columns(kept=kept_part, of_shared=of_shared)
            of_shared = pl.col("of_shared")
        signed = self._signed_shares()
        if signed is None:
            share = of_shared.cast(pl.Float64) / pl.col("shared").cast(pl.Float64)
            return bills.with_columns(share=share.fill_nan(None))
        return bills.join(signed, ["network_id", "source", "agent"], "left", maintain_order="left")

    def _steps_of_its_pools(self, rule: str, pooling: Pooling) -> pl.DataFrame:
        """Return what was cancelled in the networks where the party is a member."""
        result = self.figures.result
        if result.has("cancellations"):
            steps = result.rows("cancellations", rule=rule)
        else:  # The members' bills add up to what they cancel, so the ledger can stand in.
            steps = result.rows("ledger", rule=rule)
            steps = steps.rename({"agent": "from_agent", "liability": "loss"})
        own = self.position
        if pooling.sharers is not None:
            own = self.figures.with_party(pooling.sharers).filter(party=self.party)
        return steps.join(own, "network_id", "semi")

    def _signed_shares(self) -> pl.DataFrame | None:
        """Return the shares as the agreement writes them, or `None` if it is not at hand."""
        result = self.figures.result
        if result.agreement is None or "shares" not in result.manifest.inputs:
            return None
        try:
            book = read_agreement(result.manifest.inputs["shares"][0].path)
        except (InputError, OSError):
            return None
        if book.about[REFERENCE] != result.agreement.reference:
            return None
        rows = [[unwrap(cell) or cell for cell in row] for row in book.sheets["shares"]]
        shares = pl.DataFrame(rows, SHEETS["shares"], orient="row")
        return shares.drop("party").cast({"share": pl.Float64})

    @cached_property
    def tables(self) -> dict[str, pl.LazyFrame]:
        """Return each table that has rows of the party's own, cut down to those rows."""
        result = self.figures.result
        party = pl.lit(self.party)
        tables = {}
        if result.has("ledger"):
            tables["ledger"] = self._bills()
        if result.has("cancellations"):  # A contract's loss is its customer's figure.
            tables["cancellations"] = self._of_its_agents(result.frame("cancellations"), "to_agent")
        if result.has("kept"):
            tables["kept"] = self._of_its_agents(result.frame("kept"), "from_agent")
        for table in ("weights", "summary", "annual"):
            if result.has(table):
                tables[table] = self._of_its_agents(result.frame(table), "agent")
        for table in ("owners", "owner_summary", "portfolio"):
            if result.has(table):
                tables[table] = result.frame(table).filter(owner=party)
        if result.has("fees"):
            tables["fees"] = result.frame("fees").filter(party=party)
        is_party = (pl.col("payer") == party) | (pl.col("payee") == party)
        for table in ("payments", "transfers", "net_transfers"):
            if result.has(table):
                tables[table] = result.frame(table).filter(is_party)
        if result.has("held"):
            tables["held"] = self._of_its_agents(result.frame("held"), "to_agent")
        if result.has("reversals") and (to_date := ToDate.of(self.figures)):
            reversals = self._of_its_agents(result.frame("reversals"), "agent")
            tables["reversals"] = with_reasons(result, reversals)
            entries = pl.concat(self._of_its_agents(rows, "agent") for rows in to_date.entries())
            sums = entries.group_by(DISRUPTION).agg(pl.col("liability", "incurred").sum())
            tables["to_date"] = sums.sort(DISRUPTION)
        return tables

    def _of_its_agents(self, rows: pl.LazyFrame, column: str) -> pl.LazyFrame:
        """Return the rows in which `column` names one of the party's agents."""
        result = self.figures.result
        if not result.has_owners:
            return rows.filter(pl.col(column) == pl.lit(self.party))
        sites = result.frame("owners").filter(owner=pl.lit(self.party))
        agents = sites.select("network_id", pl.col("agent").alias(column))
        return rows.join(agents, ["network_id", column], "semi", maintain_order="left")

    def _bills(self) -> pl.LazyFrame:
        """Return the party's ledger rows, each with the total loss that it is a share of."""
        result = self.figures.result
        tables = [table for table in ("ledger", "outcomes") if result.has(table)]
        parts = []
        for block in result.blocks(*tables):
            if "outcomes" in block:
                totals = block["outcomes"].select(*EVENT, "total_loss", "probability")
            else:
                totals = block["ledger"].group_by(EVENT).agg(total_loss=pl.col("liability").sum())
            bills = self._of_its_agents(block["ledger"], "agent")
            parts.append(bills.join(totals, EVENT, maintain_order="left"))
        return pl.concat(parts, parallel=False)


def _others_named(figures: Figures) -> list[pl.Series]:
    """Return the agents that have a balance or a claim that is held, if nothing is booked now."""
    names = []
    if to_date := ToDate.of(figures):
        names.append(to_date.parties["party"])
    if figures.result.has("held"):
        names.append(figures.result.rows("held")["to_agent"])
    return names
