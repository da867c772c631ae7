"""All the bills of one agent, or of one owner, and where they come from."""

from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Any

import polars as pl

from liability_jobs.display import Grid, Heading, Section, counted, estimate
from liability_jobs.present.explain.event import ROWS
from liability_jobs.results.figures import Figures
from liability_jobs.results.result import EVENT, Published, matching

# The measures of risk that are shown, with their headers.
_RISK_HEADERS = {
    "mean_liability": ">mean",
    "std_liability": ">std",
    "var_99": ">VaR 99%",
    "tvar_99": ">TVaR 99%",
    "max_liability": ">most",
}
_SHOCK = ["network_id", "source"]
_OWED = pl.col("liability")


@dataclass(frozen=True)
class Payer:
    """An agent or an owner that was asked about. An owner's bill is the sum of its agents'."""

    result: Published
    name: str
    is_owner: bool
    # The `network_id` and `agent` of each of its agents.
    agents: pl.DataFrame
    # The events that were asked about. `None` matches any value.
    where: dict[str, str | None]

    def agents_in(self, network: str) -> list[str]:
        return self.agents.filter(network_id=pl.lit(network))["agent"].to_list()

    def largest_bill(self) -> dict[str, str] | None:
        """Return the ids of the event in which it owes most, or `None` if it owes nothing."""
        if self._by_block.is_empty():
            return None
        order = ["liability", *_SHOCK, "scenario_id"]
        ranked = self._by_block.sort(order, descending=[True, False, False, False])
        return ranked.select(*_SHOCK, "scenario_id").row(0, named=True)

    def sections(self) -> Iterator[Section]:
        networks = self.agents["network_id"].unique()
        place = f"network {networks[0]}" if len(networks) == 1 else f"{len(networks):,} networks"
        if self.is_owner:
            yield Heading(
                f"Owner {self.name}, with {counted(len(self.agents), 'agent')} in {place}"
            )
        else:
            yield Heading(f"Agent {self.name} of {place}")
        by_network = ["network_id"] if len(networks) > 1 else []
        yield from self._risk(by_network)
        if self._by_block.is_empty():
            yield f"Under {self.where['rule']} it owes nothing in these events."
            return
        yield from self._sources(by_network)
        yield "Its largest bill follows."

    def _risk(self, by_network: list[str]) -> Iterator[Section]:
        table, column = ("owner_summary", "owner") if self.is_owner else ("summary", "agent")
        if not self.result.has(table):
            return
        rows = self.result.rows(table, network_id=self.where["network_id"], **{column: self.name})
        most_rows = ROWS * len(self.result.rules)
        if len(rows) > most_rows:
            yield f"Its risk in the first {ROWS} networks; `liability export --firm` has all:"
            rows = rows.sort("network_id", maintain_order=True).head(most_rows)
        headers = _RISK_HEADERS
        figures = Figures.of(self.result)
        if figures.is_yearly:
            rows = figures.per_year(rows.with_columns(yearly="mean_liability"), "yearly")
            headers = {"yearly": ">mean a year", **headers}
            yield "Every amount but the first is for one shock, not for a year."
        yield _grid(rows, [*by_network, "rule"], headers)

    def _sources(self, by_network: list[str]) -> Iterator[Section]:
        sources = self._by_block.group_by(_SHOCK).agg(pl.col("bills", "share").sum(), _OWED.max())
        sources = sources.sort("share", *_SHOCK, descending=[True, False, False])
        rule = self.where["rule"]
        yield f"Under {rule}, its bills come from shocks at {len(sources):,} source(s):"
        share = ">adds to its mean" if self.result.has("outcomes") else ">sum"
        headers = {"bills": ">bills", "share": share, "liability": ">largest"}
        yield _grid(sources.head(ROWS), [*by_network, "source"], headers)

    @cached_property
    def _by_block(self) -> pl.DataFrame:
        """Return its number of `bills`, their `share` of its mean, and the largest of them.

        There is a row for each source in each block of the result.
        """
        result = self.result
        parts = []
        worst = pl.col("scenario_id").sort_by(_OWED, "scenario_id", descending=[True, False])
        share = (_OWED.cast(pl.Float64) * pl.col("probability")).sum()
        tables = filter(result.has, ("ledger", "outcomes"))
        for block in result.blocks(*tables, network=self.where["network_id"]):
            is_its_agent = pl.col("agent").is_in(self.agents["agent"].implode())
            rows = block["ledger"].filter(matching(self.where), is_its_agent)
            rows = rows.join(self.agents.lazy(), ["network_id", "agent"], "semi")
            bills = rows.group_by(EVENT).agg(_OWED.sum())
            if "outcomes" in block:
                bills = bills.join(block["outcomes"], EVENT)
            else:
                bills = bills.with_columns(probability=1)
            sums = bills.group_by(_SHOCK).agg(
                worst.first(), _OWED.max(), share=share, bills=pl.len()
            )
            parts.append(sums.collect())
        return pl.concat(parts) if parts else pl.DataFrame()


def _grid(rows: pl.DataFrame, ids: list[str], headers: dict[str, str]) -> Grid:
    """Return a table of the columns `ids`, and then of the amounts that `headers` names."""
    lines = [
        [*(row[column] for column in ids), *(_number(row[column]) for column in headers)]
        for row in rows.to_dicts()
    ]
    return Grid([*(column.removesuffix("_id") for column in ids), *headers.values()], lines)


def _number(value: Any) -> str:
    """Write a count or an exact bill in full, and any other amount as an estimate."""
    return f"{value:,}" if isinstance(value, int | Decimal) else estimate(value)
