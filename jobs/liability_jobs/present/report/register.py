"""The parts of a report and of a statement that are about a register of claims."""

from collections.abc import Iterator

import polars as pl

from liability_jobs.display import counted
from liability_jobs.present.report.elements import Field, Part, Style, Table
from liability_jobs.present.report.fields import (
    CUSTOMER,
    DISRUPTION,
    NETWORK,
    PARTY,
    SOURCE,
    SUPPLIER,
    listing,
    one_network,
)
from liability_jobs.results.figures import Figures
from liability_jobs.results.statement import Statement
from liability_jobs.results.to_date import DISRUPTION as EVENT_KEYS
from liability_jobs.results.to_date import ToDate
from liability_jobs.spec.state import REASONS

_WHY = Field("reason", "Why", Style.TEXT)
_BILLS = Field("liability", "Bills")
_INCURRED = Field("incurred", "Incurred")
_BALANCE = (
    _BILLS,
    Field("fee", "+ Fees"),
    Field("incurred", "− Incurred"),
    Field("net", "= Pays", meaning="What the firm pays the others. Below 0, it is repaid."),
)
_HELD = (
    DISRUPTION,
    NETWORK,
    SUPPLIER,
    CUSTOMER,
    Field("claim_id", "Claim", Style.TEXT),
    Field("loss", "Claimed"),
    _WHY,
)
_ABOUT_HELD = (
    "Nothing is paid for these yet. A claim that is pending or disputed counts as 0, and the rest "
    "of its disruption is booked. A disruption that waits is not booked at all."
)
_ABOUT_REVERSALS = (
    "What had been booked for these disruptions is taken back in full. One that still counts is "
    "booked again as it now stands."
)


def report_parts(figures: Figures) -> Iterator[Part]:
    """Yield the parts of a settlement's report on what is held and what is reversed."""
    result = figures.result
    if result.has("held") and len(held := result.rows("held")):
        yield _held(figures, held, "Held back")
    if result.has("reversals") and len(reasons := result.rows(REASONS)):
        amounts = result.frame("reversals").group_by(EVENT_KEYS).agg(pl.col("incurred").sum())
        rows = reasons.join(amounts.collect(), EVENT_KEYS, "left").fill_null(0).sort(EVENT_KEYS)
        fields = (DISRUPTION, NETWORK, SOURCE, Field("incurred", "Loss reversed"), _WHY)
        table = Table("reversals", "", one_network(figures, rows), fields, totals=["incurred"])
        yield Part("reversed", "Reversed", [_ABOUT_REVERSALS], [table])


def firms_to_date(figures: Figures) -> Iterator[Part]:
    """Yield the part with every firm's totals, if the settlement follows another."""
    manifest = figures.result.manifest
    to_date = ToDate.of(figures)
    if to_date is None or manifest.register is None or manifest.settings.since is None:
        return
    rows = one_network(figures, to_date.parties.sort("net", descending=True, maintain_order=True))
    totals = [field.column for field in _BALANCE]
    table = Table("to-date", "", rows, (PARTY, NETWORK, *_BALANCE), totals=totals)
    sentence = (
        "These are the totals of this settlement and all before it, for "
        f"{counted(manifest.register.booked, 'disruption')}."
    )
    yield Part("year", "To date", [sentence], [table])


def _held(figures: Figures, held: pl.DataFrame, title: str) -> Part:
    rows = one_network(figures, held.sort(held.columns))
    if rows["claim_id"].is_null().all():
        rows = rows.drop("claim_id")
    return Part("holding", title, [_ABOUT_HELD], [Table("held", "", rows, _HELD, totals=["loss"])])


def balance_part(statement: Statement) -> Iterator[Part]:
    """Yield the part of a statement that goes from the balance before to the total to date."""
    if statement.balance is None:
        return
    fields = (Field("item", "Period", Style.TEXT), *_BALANCE)
    sentence = (
        "The last line is the sum of the others. The balance before is what earlier statements "
        "asked the firm to pay, whether or not it has."
    )
    yield Part(
        "standing", "Its balance", [sentence], [Table("balance", "", statement.balance, fields)]
    )


def statement_parts(statement: Statement) -> Iterator[Part]:
    """Yield the parts of a statement on what is reversed, what is held, and all events to date."""
    figures = statement.figures
    tables = statement.tables
    fields = (DISRUPTION, NETWORK, SOURCE, _BILLS, _INCURRED, _WHY)
    if "reversals" in tables:
        sums = (
            tables["reversals"]
            .group_by(EVENT_KEYS)
            .agg(pl.col("liability", "incurred").sum(), pl.col("reason").first())
        )
        rows = one_network(figures, sums.sort(EVENT_KEYS).collect())
        table = listing("reversals", rows, fields, "liability", "incurred")
        yield Part("reversed", "Reversals", [_ABOUT_REVERSALS], [table])
    if "held" in tables:
        yield _held(figures, tables["held"].collect(), "Its claims that are held back")
    if "to_date" in tables:
        rows = one_network(figures, tables["to_date"].collect())
        table = listing("to-date", rows, fields, "liability", "incurred")
        sentence = "Each disruption as it now stands, whichever statement first had it."
        yield Part("year", "All disruptions to date", [sentence], [table])
