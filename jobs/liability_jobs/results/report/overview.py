"""The report on a whole result."""

from collections.abc import Iterator

import polars as pl

from liability_jobs.display import counted, places_for
from liability_jobs.results.assumptions import assumptions, explain_rule
from liability_jobs.results.figures import BY_RULE, Figures, summed
from liability_jobs.results.report.answers import answers
from liability_jobs.results.report.elements import Field, Money, Page, Style, Table
from liability_jobs.results.report.firm_tables import (
    FIRM,
    NETWORK,
    RULE,
    bad_cases,
    bad_years,
    firm_tables,
    one_network,
)
from liability_jobs.results.report.pictures import pictures

SUPPLIER = Field("from_agent", "Supplier", Style.TEXT)
CUSTOMER = Field("to_agent", "Customer", Style.TEXT)
PAYMENT = (
    Field("payer", "From", Style.TEXT),
    Field("payee", "To", Style.TEXT),
    Field("amount", "Amount"),
)
_SHARE = Field("share", "Share", Style.PERCENT, "Of the whole loss.")


def overview(figures: Figures, currency: str | None) -> Page:
    result = figures.result
    manifest, totals = result.manifest, result.manifest.totals
    money = Money(places_for(figures.firms["bears"]), currency)
    size = f"{counted(totals.networks, 'network')} · {counted(totals.events, 'event')}"
    page = Page(
        f"{'Settlement' if result.is_settlement else 'Liability report'}: {manifest.run_id}",
        f"{size} · completed {manifest.completed_at[:10]}",
        money,
        [*answers(figures, money), "Assumed: " + " ".join(assumptions(result))],
        {rule: explain_rule(result, rule) for rule in result.rules},
        list(_settlement(figures) if result.is_settlement else _run(figures)),
    )
    if not result.is_settlement:
        page.pictures = pictures(figures, page.notes)
    return page


def _run(figures: Figures) -> Iterator[Table]:
    yield _rules(figures)
    yield from firm_tables(figures)
    if figures.sources is not None:
        downstream = "All that is lost downstream when it fails, weighted by that."
        yield Table(
            "suppliers",
            f"Where the loss starts, under {figures.result.rules[0]}",
            _ranked(figures, figures.sources),
            (
                Field("source", "Supplier", Style.TEXT),
                NETWORK,
                _how_often(figures, "it is the one that is hit"),
                Field("loss", "Loss", meaning=downstream),
                _SHARE,
            ),
            figures.note,
        )
    yield from _contracts(figures, _how_often(figures, "it is cancelled"))
    yield from bad_years(figures)
    if tails := bad_cases(figures):
        yield tails
    if figures.result.has_owners:
        yield _sites(figures)


def _how_often(figures: Figures, what: str) -> Field:
    if figures.is_yearly:
        return Field("probability", "Times a year", Style.NUMBER, f"How often {what}.")
    return Field("probability", "Chance", Style.PERCENT, f"The chance that {what}.")


def _ranked(figures: Figures, rows: pl.DataFrame) -> pl.DataFrame:
    under_rule, loss = (
        rows.filter(rule=pl.lit(figures.result.rules[0])),
        pl.col("loss").cast(pl.Float64),
    )
    ordered = under_rule.sort(-pl.col("loss"), pl.col(pl.String))
    return one_network(figures, ordered.with_columns(share=(loss / loss.sum()).fill_nan(None)))


def _contracts(figures: Figures, how_often: Field) -> Iterator[Table]:
    if figures.edges is not None:
        yield Table(
            "contracts",
            f"Which contracts are lost, under {figures.result.rules[0]}",
            _ranked(figures, figures.edges),
            (
                SUPPLIER,
                CUSTOMER,
                NETWORK,
                how_often,
                Field("loss", "Loss", meaning="What the customer loses on it."),
                _SHARE,
            ),
            figures.note,
        )


def _rules(figures: Figures) -> Table:
    result = figures.result
    rows = result.rows("comparison").join(figures.networks, BY_RULE)
    place = pl.col("rule").replace_strict(result.rules, range(len(result.rules)))
    rows = rows.sort(-pl.col("loss").max().over("network_id"), "network_id", place)
    return Table(
        "rules",
        "The rules side by side",
        one_network(figures, rows),
        (
            NETWORK,
            RULE,
            Field("loss", "Loss", meaning=f"What all firms lose together, {figures.basis}."),
            Field(
                "loss_ratio",
                "Times the least",
                Style.NUMBER,
                "At 1, the cheapest route is always taken.",
            ),
            Field("expected_path_length", "Contracts lost", Style.NUMBER, "How many, on average."),
            Field(
                "gini",
                "Inequality",
                Style.NUMBER,
                "Of mean bills (Gini): 0 if all are equal, near 1 if one pays all.",
            ),
        ),
    )


def _sites(figures: Figures) -> Table:
    rule = figures.result.rules[0]
    means = figures.per_year(figures.result.rows("summary", rule=rule), "mean_liability")
    return Table(
        "sites",
        f"Each owner's sites, under {rule}",
        one_network(figures, figures.with_firm(means).sort("firm", "network_id", "agent")),
        (FIRM, Field("agent", "Site", Style.TEXT), NETWORK, Field("mean_liability", "Bears")),
        figures.note,
        is_folded=True,
    )


def _settlement(figures: Figures) -> Iterator[Table]:
    result = figures.result
    rule = result.rules[0]
    if table := next(filter(result.has, ("net_transfers", "transfers")), None):
        parties = ["network_id", "payer", "payee"]
        rows = result.frame(table).filter(rule=pl.lit(rule)).select(*parties, "amount")
        payments = summed([rows], parties).sort(-pl.col("amount"), maintain_order=True)
        yield Table(
            "payments",
            f"Who pays whom, under {rule}",
            one_network(figures, payments),
            (*PAYMENT, NETWORK),
            "These payments settle all the disruptions at once.",
        )
    yield from firm_tables(figures)
    keys = ["network_id", "scenario_id", "source"]
    steps = result.frame("cancellations").filter(rule=pl.lit(rule))
    events = summed([steps.select(*keys, "loss", contracts=pl.lit(1))], keys)
    yield Table(
        "events",
        "The disruptions",
        one_network(figures, events.sort(-pl.col("loss"), *keys)),
        (
            Field("scenario_id", "Disruption", Style.TEXT),
            NETWORK,
            Field("source", "Started at", Style.TEXT),
            Field("contracts", "Contracts lost", Style.NUMBER),
            Field("loss", "Loss"),
        ),
    )
    yield from _contracts(figures, Field("probability", "Times cancelled", Style.NUMBER))
