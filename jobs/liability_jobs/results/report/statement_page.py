"""One firm's statement, as a page. It reads nothing but the `Statement`."""

from collections.abc import Iterator

import polars as pl

from liability_jobs.display import places_for
from liability_jobs.results.assumptions import assumptions, explain_rule
from liability_jobs.results.figures import with_payments
from liability_jobs.results.report.elements import Field, Money, Page, Style, Table
from liability_jobs.results.report.firm_tables import (
    NETWORK,
    POSITION,
    RULE,
    TAILS,
    YEARS,
    one_network,
)
from liability_jobs.results.report.overview import CUSTOMER, PAYMENT, SUPPLIER
from liability_jobs.results.statement import Statement

_MOST_BILLS = 2_000
_SITE = Field("agent", "Site", Style.TEXT)
_SCENARIO = Field("scenario_id", "Scenario", Style.TEXT)
_SOURCE = Field("source", "Shock at", Style.TEXT)
_WEIGHT = Field(
    "weight", "Weight", Style.PERCENT, "Its fixed share of all that is lost after a shock there."
)
_TOTAL = Field(
    "total_loss",
    "Total loss",
    meaning="All that was lost in the event, of which the bill is a share.",
)


def statement_page(statement: Statement, currency: str | None) -> Page:
    result = statement.figures.result
    position = statement.position
    money = Money(places_for([*position["bears"], *position["incurs"]]), currency)
    return Page(
        f"Statement for {statement.firm}",
        f"{result.manifest.run_id} · completed {result.manifest.completed_at[:10]}",
        money,
        [*_answers(statement, money), "Assumed: " + " ".join(assumptions(result))],
        {rule: explain_rule(result, rule) for rule in result.rules},
        [table for table in _tables(statement) if len(table.rows)],
    )


def _risk_tables(statement: Statement) -> tuple[str, str]:
    """The names of the tables with the firm's tails, and with its years."""
    if statement.figures.result.has_owners:
        return "owner_summary", "portfolio"
    return "summary", "annual"


def _answers(statement: Statement, money: Money) -> Iterator[str]:
    figures, firm, position = statement.figures, statement.firm, statement.position
    rule, *others = figures.result.rules
    under_rule = position.filter(rule=pl.lit(rule))
    bears, incurs = under_rule["bears"].sum(), under_rule["incurs"].sum()
    yield f"Under the rule {rule}, {firm} bears {money(bears)} {figures.basis}."
    if under_rule["incurs"].is_not_null().all():
        net = incurs - bears  # type: ignore[operator]
        outcome = f"is repaid {money(net)}" if net > 0 else f"pays in {money(-net)}"
        yield f"It incurs {money(incurs)} on contracts that its suppliers cancel. So it {outcome}."
    if "local" in others:
        local = money(position.filter(rule=pl.lit("local"))["bears"].sum())
        yield (
            "Under local, where each firm pays for the contract that it cancels, "
            f"it would bear {local}."
        )
    _, table_of_years = _risk_tables(statement)
    if (years := statement.tables.get(table_of_years)) is not None:
        period = figures.bad_year
        totals = years.filter(rule=pl.lit(rule), return_period=period).collect()["total"]
        if len(totals) == 1:
            yield f"In a bad year, one in {period:g}, its bills come to {money(totals[0])}."


def _tables(statement: Statement) -> Iterator[Table]:
    figures, rule = statement.figures, statement.figures.result.rules[0]
    position = one_network(figures, with_payments(statement.position))
    yield Table("position", "Where it stands", position, (NETWORK, RULE, *POSITION), figures.note)
    stored = "net_transfers" if "net_transfers" in statement.tables else "transfers"
    payments = _rows(statement, stored, "amount")
    yield Table("payments", f"Its payments, under {rule}", payments, (*PAYMENT, NETWORK))
    yield from _tables_of_risk(statement)
    yield from _tables_of_events(statement, rule)


def _rows(statement: Statement, table: str, largest: str | None = None) -> pl.DataFrame:
    """All of a table; or under the first rule, with the largest of one column first."""
    figures, frame = statement.figures, statement.tables.get(table, pl.LazyFrame())
    if largest and table in statement.tables:
        frame = frame.filter(rule=pl.lit(figures.result.rules[0]))
        frame = frame.sort(largest, descending=True, maintain_order=True)
    rows = one_network(figures, frame.collect(engine="streaming"))
    return rows if figures.result.has_owners else rows.drop("agent", strict=False)


def _tables_of_risk(statement: Statement) -> Iterator[Table]:
    tails, years = _risk_tables(statement)
    period = Field("return_period", "One year in", Style.TEXT, "How rare such a bad year is.")
    bad_years = _rows(statement, years)
    if len(bad_years):
        bad_years = bad_years.with_columns(
            pl.col("return_period").cast(pl.String).str.strip_suffix(".0")
        )
    yield Table("years", "Its bad years", bad_years, (NETWORK, RULE, period, *YEARS))
    yield Table(
        "tails",
        "How large one bill can be",
        _rows(statement, tails),
        (NETWORK, RULE, *TAILS),
        "A case is one shock under one set of losses.",
    )


def _tables_of_events(statement: Statement, rule: str) -> Iterator[Table]:
    yield Table(
        "weights",
        f"Its weights, under {rule}",
        _rows(statement, "weights", "weight"),
        (NETWORK, _SOURCE, _SITE, _WEIGHT),
    )
    alternatives = "These are alternatives, so do not add them up."
    if statement.figures.result.is_settlement:
        alternatives = ""
    yield Table(
        "bills",
        f"Its bills, under {rule}",
        _rows(statement, "ledger", "liability"),
        (NETWORK, _SCENARIO, _SOURCE, _SITE, _TOTAL, Field("liability", "Bill")),
        alternatives,
        most_rows=_MOST_BILLS,
    )
    yield Table(
        "contracts",
        f"Its lost contracts, under {rule}",
        _rows(statement, "cancellations", "loss"),
        (NETWORK, _SCENARIO, SUPPLIER, CUSTOMER, Field("loss", "Loss")),
        alternatives,
        most_rows=_MOST_BILLS,
    )
