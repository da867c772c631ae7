"""The figures that people ask of any result, from whichever of its tables hold them.

A party is an owner if the result has owners, and otherwise an agent.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import polars as pl

from liability_jobs.results.grouping import BY_EDGE, BY_PARTY, BY_RULE, EDGE, expected_loss, summed
from liability_jobs.results.originals import NotAtHandError, Originals
from liability_jobs.results.result import EVENT, Published
from liability_jobs.spec.agreement import FeeBasis

# The return period that insurers' capital rules use.
_USUAL_PERIOD = 200


@dataclass(frozen=True)
class Figures(ABC):
    """The figures of one result. Each frame is worked out when it is first asked for."""

    result: Published

    # The tables that `parties` and `networks` rest on, apart from those of owners.
    TABLES: ClassVar[tuple[str, ...]]

    @staticmethod
    def of(result: Published) -> "Figures":
        return (SettlementFigures if result.is_settlement else RunFigures)(result)

    @property
    def needed(self) -> list[str]:
        """Return the names of all the tables that the figures of this result rest on."""
        tables = list(self.TABLES)
        for table in ("owners", "members"):
            if table in self.result.manifest.inputs:
                tables.append(table)
        if self.result.agreement and self.result.is_settlement:
            tables.append("fees")
        if self.result.manifest.settings.since:
            tables.append("reversals")
        return tables

    def require(self, purpose: str) -> None:
        self.result.require(purpose, *self.needed)

    @property
    def is_yearly(self) -> bool:
        return bool(self.result.manifest.rates) or self.result.has("annual", "summary")

    @property
    def has_fees_per_event(self) -> bool:
        agreement = self.result.agreement
        return agreement is not None and agreement.fee_basis is FeeBasis.EVENT

    @property
    def lacks_yearly_fees(self) -> bool:
        """Return whether it is a run that leaves its agreement's fees out, as it has no years."""
        if self.result.agreement is None or self.result.is_settlement:
            return False
        return not self.has_fees_per_event and not self.is_yearly

    @property
    @abstractmethod
    def basis(self) -> str:
        """Return what the amounts are, in words that follow a figure, such as "on average"."""

    @property
    @abstractmethod
    def note(self) -> str:
        """Return what the amounts are, as a sentence to stand above a table."""

    @property
    @abstractmethod
    def networks(self) -> pl.DataFrame:
        """Return the `loss` of each network under each rule."""

    @property
    @abstractmethod
    def edges(self) -> pl.DataFrame | None:
        """Return the `probability` and `loss` of each edge that is cancelled, if they are known."""

    @property
    @abstractmethod
    def fees(self) -> pl.DataFrame | None:
        """Return the `fee` that each `party` pays under the terms, if any are known."""

    @abstractmethod
    def _agents(self) -> pl.DataFrame:
        """Return what each agent `bears` under each rule."""

    @cached_property
    def rates(self) -> pl.DataFrame:
        """Return each network's number of shocks a year, as `rate`."""
        if rates := self.result.manifest.rates:
            return pl.DataFrame({"network_id": rates.keys(), "rate": rates.values()})
        # Release 1.1 did not record them. They follow from the means, unless nothing is lost.
        first = self.result.manifest.settings.return_periods[0]
        years = self.result.frame("annual").filter(return_period=first)
        yearly = years.group_by("network_id").agg(pl.col("mean_total").sum())
        each = (
            self.result.frame("summary").group_by("network_id").agg(pl.col("mean_liability").sum())
        )
        rate = (pl.col("mean_total") / pl.col("mean_liability")).fill_nan(None)
        return yearly.join(each, "network_id").select("network_id", rate=rate).collect()

    def per_year(self, frame: pl.DataFrame, *columns: str) -> pl.DataFrame:
        """Turn these columns from means per event into yearly means, if the result has years."""
        if not self.is_yearly:
            return frame
        rated = frame.join(self.rates, "network_id", maintain_order="left")
        means = pl.col(columns)
        yearly = pl.when(means != 0).then(means * pl.col("rate")).otherwise(means)
        return rated.with_columns(yearly).drop("rate")

    def with_party(self, frame: pl.DataFrame, agent: str = "agent") -> pl.DataFrame:
        """Add the column `party`, for the agents in the column `agent`."""
        if not self.result.has_owners:
            return frame.with_columns(party=agent)
        owners = self._owners.rename({"agent": agent, "owner": "party"})
        return frame.join(owners, ["network_id", agent], maintain_order="left")

    @cached_property
    def sources(self) -> pl.DataFrame | None:
        """Return each source's `probability`, its `loss`, and the part of that which is `shared`.

        They are per year after --annual. Return `None` if no table of the result has them.
        """
        result = self.result
        keys = [*BY_RULE, "source"]
        if result.has("source_risk"):
            risk = result.rows("source_risk").drop("run_id")
        elif result.has("outcomes"):  # Release 1.0 did not write source_risk.
            parts = (block["outcomes"] for block in result.blocks("outcomes"))
            columns = "probability", expected_loss("total_loss")
            risk = summed((part.select(*keys, *columns) for part in parts), keys)
        else:
            return None
        shared = pl.col("pooled_loss" if "pooled_loss" in risk.columns else "expected_loss")
        risk = risk.select(*keys, "probability", loss="expected_loss", shared=shared)
        return self.per_year(risk, "probability", "loss", "shared")

    @cached_property
    def parties(self) -> pl.DataFrame:
        """Return what each party `incurs` on the contracts that it loses, and what it `bears`.

        `incurs` is null if the result does not say which edges were cancelled.
        """
        if self.edges is None:
            parties = self.with_party(self._agents()).group_by(BY_PARTY).agg(pl.col("bears").sum())
            return parties.with_columns(incurs=pl.lit(None, pl.Float64)).sort(BY_PARTY)
        incurred = self.edges.select(*BY_RULE, agent="to_agent", incurs="loss")
        both = self.with_party(pl.concat([self._agents(), incurred], how="diagonal_relaxed"))
        parties = both.group_by(BY_PARTY).agg(pl.col("bears", "incurs").sum())
        # In a settlement, a party may have no rows under one of the rules.
        everyone = parties.select("network_id", "party").unique()
        grid = everyone.join(pl.DataFrame({"rule": self.result.rules}), how="cross")
        filled = grid.join(parties, BY_PARTY, "left")
        return filled.select(*BY_PARTY, pl.col("bears", "incurs").fill_null(0)).sort(BY_PARTY)

    def positions(self, fees: pl.DataFrame | None) -> pl.DataFrame:
        """Return `parties` with each one's `fee`, which is then part of what it `bears`."""
        if fees is None or fees.is_empty():
            return self.parties
        fees = fees.with_columns(rule=pl.lit(self.result.rule_with_terms))
        rows = self.parties.join(fees, BY_PARTY, "full", coalesce=True)
        incurs = pl.col("incurs") if self.edges is None else pl.col("incurs").fill_null(0)
        fee = pl.col("fee").fill_null(0)
        return rows.with_columns(incurs, fee, pl.col("bears").fill_null(0) + fee).sort(BY_PARTY)

    @cached_property
    def chances(self) -> pl.DataFrame:
        """Return each network's total `probability` of a shock. `sources` must be known."""
        assert self.sources is not None
        under_one_rule = self.sources.filter(rule=pl.lit(self.result.rules[0]))
        return under_one_rule.group_by("network_id").agg(pl.col("probability").sum())

    @cached_property
    def struck(self) -> pl.DataFrame:
        """Return each `source` of each `common_cause`, with that cause's `annual_rate`.

        The `share` is how many of the source's shocks the cause brings.
        """
        rows = [
            (cause.network_id, cause.name, source, cause.annual_rate, share)
            for cause in self.result.manifest.causes
            for source, share in cause.sources.items()
        ]
        ids = dict.fromkeys(["network_id", "common_cause", "source"], pl.String)
        numbers = dict.fromkeys(["annual_rate", "share"], pl.Float64)
        return pl.DataFrame(rows, ids | numbers, orient="row")

    @cached_property
    def contracts(self) -> pl.DataFrame | None:
        """Return every contract with its listed `loss`.

        Return `None` if the networks table is not at hand.
        """
        try:
            contracts = Originals.of(self.result).contracts()
        except NotAtHandError:
            return None
        if not self.result.has("rejects"):
            return contracts
        return contracts.join(self.result.rows("rejects"), "network_id", "anti")

    @cached_property
    def usable_contracts(self) -> pl.DataFrame | None:
        """Return the `contracts` that can be cancelled, which leaves out self-loops and cuts."""
        if self.contracts is None:
            return None
        contracts = self.contracts.filter(pl.col("from_agent") != pl.col("to_agent"))
        if not self.result.has("cut_edges"):
            return contracts
        return contracts.join(self.result.rows("cut_edges"), EDGE, "anti", maintain_order="left")

    @property
    def bad_year(self) -> float | None:
        """Return the return period that stands for a bad year, if years were priced."""
        periods = self.result.manifest.settings.return_periods
        if not self.is_yearly:
            return None
        return _USUAL_PERIOD if _USUAL_PERIOD in periods else max(periods)

    def measures(self, of_agents: str, of_owners: str) -> pl.DataFrame | None:
        """Return the rows of whichever of two tables is about parties, with the column `party`.

        Return `None` if the result lacks that table.
        """
        result = self.result
        table, column = (of_owners, "owner") if result.has_owners else (of_agents, "agent")
        return result.rows(table).rename({column: "party"}) if result.has(table) else None

    @cached_property
    def tails(self) -> pl.DataFrame | None:
        """Return what each party pays in a `bad` year, and its mean in the `worst` from there on.

        An owner's years span its networks. Without years, both are the mean of the worst 1% of
        cases, since a party that few shocks reach has a VaR of 0.
        """
        if self.bad_year is None:
            rows = self.measures("summary", "owner_summary")
            bad = worst = "tvar_99"
        else:
            rows = self.measures("annual", "portfolio")
            if rows is not None:
                rows = rows.filter(return_period=self.bad_year)
            bad, worst = "total", "total_tvar"
        if rows is None:
            return None
        keys = [key for key in BY_PARTY if key in rows.columns]
        return rows.select(*keys, bad=bad, worst=worst)

    @cached_property
    def members(self) -> pl.DataFrame | None:
        """Return the `network_id` and `party` of those who share, or `None` if all do."""
        if not self.result.has_members:
            return None
        return self.result.rows("members").select("network_id", "party")

    @cached_property
    def baseline_caution(self) -> str | None:
        """Return a warning if the baseline may overstate the saving, and otherwise `None`.

        Under `local`, two sites of one owner hurt each other, as no real firm would let them.
        """
        result = self.result
        is_local = result.baseline == "local" and "local" in result.rules[1:]
        if result.is_settlement or not result.has_owners or not is_local:
            return None
        movers = [self._agents().filter(pl.col("bears") > 0, rule="local")]
        if result.has("weights"):
            movers.append(result.rows("weights", rule="shapley"))
        if self.edges is not None:
            movers.append(self.edges.rename({"from_agent": "agent"}))
        agents = pl.concat([rows.select("network_id", "agent") for rows in movers]).unique()
        groups = self.with_party(agents).filter(pl.len().over("network_id", "party") > 1)
        if groups.is_empty():
            return None
        owner = min(groups["party"])
        return (
            f"The saving may be overstated. Under local, the sites of {owner} ignore "
            "what they cost each other, as no real firm would. Run with --rule owner-local too."
        )

    @cached_property
    def _owners(self) -> pl.DataFrame:
        return self.result.rows("owners").drop("run_id")


class RunFigures(Figures):
    """Expected amounts, which are per year after --annual."""

    TABLES = ("summary", "comparison")

    @property
    def basis(self) -> str:
        if self.is_yearly:
            return "a year on average"
        if self.result.manifest.settings.return_periods:
            return "per shock on average"
        return "on average"

    @property
    def note(self) -> str:
        if self.is_yearly:
            return "Amounts are yearly averages."
        per_shock = " for one shock" if self.result.manifest.settings.return_periods else ""
        return f"Amounts are averages{per_shock}."

    @cached_property
    def networks(self) -> pl.DataFrame:
        losses = self.result.rows("comparison").select(*BY_RULE, loss="expected_loss")
        return self.per_year(losses, "loss").sort(BY_RULE)

    @cached_property
    def edges(self) -> pl.DataFrame | None:
        result = self.result
        if result.has("edge_risk"):
            risk = result.rows("edge_risk").drop("run_id")
        elif result.has("cancellations", "outcomes"):
            risk = summed(map(_edge_risk, result.blocks("cancellations", "outcomes")), BY_EDGE)
        else:
            return None
        return self.per_year(risk.rename({"expected_loss": "loss"}), "probability", "loss")

    @cached_property
    def fees(self) -> pl.DataFrame | None:
        """Return the fees in the agreement or the file of terms, if it is at hand.

        Those of terms are taken to be in the units of the means, as `design` writes them. A fee per
        event is counted for each expected event, and a yearly one only if the result has years.
        """
        if not {"terms", "fees"} & set(self.result.manifest.inputs) or self.lacks_yearly_fees:
            return None
        try:
            fees = Originals.of(self.result).fees()
        except NotAtHandError:
            return None
        fees = fees.join(self.parties, ["network_id", "party"], "semi")
        if not self.has_fees_per_event:
            return fees
        if self.sources is None:
            return None
        expected = pl.col("fee") * pl.col("probability")
        return fees.join(self.chances, "network_id").select("network_id", "party", fee=expected)

    def _agents(self) -> pl.DataFrame:
        means = self.result.rows("summary").select(*BY_RULE, "agent", bears="mean_liability")
        return self.per_year(means, "bears")


class SettlementFigures(Figures):
    """Sums, which are exact under --decimals. An edge's `probability` is a count."""

    TABLES = ("ledger", "cancellations")
    basis = "in all"

    @property
    def note(self) -> str:
        if since := self.result.manifest.settings.since:
            return f"Amounts are what has changed since {since.run_id}, net of reversals."
        return "Amounts are sums over all disruptions."

    @cached_property
    def networks(self) -> pl.DataFrame:
        return self.parties.group_by(BY_RULE).agg(loss=pl.col("bears").sum()).sort(BY_RULE)

    @cached_property
    def edges(self) -> pl.DataFrame:
        parts = (block["cancellations"] for block in self.result.blocks("cancellations"))
        once = pl.lit(1, pl.Int64)
        return summed((part.select(*BY_EDGE, "loss", probability=once) for part in parts), BY_EDGE)

    @cached_property
    def fees(self) -> pl.DataFrame | None:
        if not self.result.has("fees"):
            return None
        return self.result.rows("fees").select("network_id", "party", fee="amount")

    def _agents(self) -> pl.DataFrame:
        keys = [*BY_RULE, "agent"]
        ledgers = self.result.blocks("ledger")
        bills = summed(
            (block["ledger"].select(*keys, bears="liability") for block in ledgers), keys
        )
        if not self.result.has("reversals"):
            return bills
        taken_back = {"bears": -pl.col("liability"), "incurs": -pl.col("incurred")}
        undone = summed([self.result.frame("reversals").select(*keys, **taken_back)], keys)
        return pl.concat([bills, undone], how="diagonal_relaxed")


def _edge_risk(block: dict[str, pl.LazyFrame]) -> pl.LazyFrame:
    """Return a row for each cancellation in a block. `edge_risk` is the sum of such rows."""
    steps = block["cancellations"].join(block["outcomes"].select(*EVENT, "probability"), EVENT)
    return steps.select(*BY_EDGE, "probability", expected_loss("loss"))
