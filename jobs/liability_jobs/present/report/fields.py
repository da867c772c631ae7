"""The columns that several tables share, with the words that explain them."""

import polars as pl

from liability_jobs.present.report.elements import Field, Style, Table
from liability_jobs.results.figures import Figures
from liability_jobs.results.payments import PAYMENT_MEANINGS

# A table of a statement has at most so many rows.
STATEMENT_ROWS = 2_000
_FIRST_ROWS = 200

NETWORK = Field("network_id", "Network", Style.TEXT)
PARTY = Field("party", "Firm", Style.TEXT)
SITE = Field("agent", "Site", Style.TEXT)
RULE = Field("rule", "Rule", Style.TEXT)
SOURCE = Field("source", "Shock at", Style.TEXT)
DISRUPTION = Field("scenario_id", "Disruption", Style.TEXT)
SUPPLIER = Field("from_agent", "Supplier", Style.TEXT)
CUSTOMER = Field("to_agent", "Customer", Style.TEXT)
CONTRACT = Field("contract_id", "Contract", Style.TEXT)
PAYMENT = (
    Field("payer", "From", Style.TEXT),
    Field("payee", "To", Style.TEXT),
    Field("amount", "Amount"),
    Field("payment_id", "Reference", Style.TEXT),
)
FEE = Field(
    "fee",
    "Of which fee",
    Style.CHANGE,
    "A fixed amount that the firm pays, or receives if it is below 0.",
)
BEARS = Field(
    "bears", "Bears", meaning="The firm's part of the losses under the rule, with any fee."
)
POSITION = (
    Field("incurs", "Incurs", meaning=PAYMENT_MEANINGS["incurs"]),
    Field("is_repaid", "Is repaid", meaning=PAYMENT_MEANINGS["is_repaid"]),
    Field("pays_in", "Pays in", meaning=PAYMENT_MEANINGS["pays_in"]),
    BEARS,
)
AGAINST_TODAY = (
    Field(
        "today",
        "Bears today",
        meaning="What it bears with no agreement, when each firm pays for the contract that it "
        "cancels.",
    ),
    Field("gain", "Gains", Style.CHANGE, "How much less it bears than today. Below 0, it loses."),
    Field("share", "Saves", Style.GAIN, "Its gain, as a share of what it bears today."),
)


def tail_fields(figures: Figures) -> tuple[Field, ...]:
    """Return the fields that show the columns of `Standings.tails`."""
    if figures.bad_year is None:
        meaning = "Its mean bill in the worst 1% of cases (TVaR). Cases with no shock count too."
        today = Field("bad_today", "Bad case today", meaning="A bad case, with no agreement.")
        return today, Field("bad", "Bad case", meaning=meaning)
    once = f"once in {figures.bad_year:g} years"
    return (
        Field("bad_today", "Bad year today", meaning="A bad year, with no agreement."),
        Field(
            "bad", "Bad year", meaning=f"The sum of a year's bills passes this only {once} (AEP)."
        ),
        Field(
            "worst",
            "Worse years",
            meaning="The mean of the years that are at least that bad (TVaR).",
        ),
    )


def badness(figures: Figures) -> tuple[str, str]:
    """Return the word for what may be bad, a year or a case, and words for how rare that is."""
    if figures.bad_year:
        return "year", f"one in {figures.bad_year:g}"
    return "case", "the worst 1%"


def listing(name: str, rows: pl.DataFrame, fields: tuple[Field, ...], *totals: str) -> Table:
    """Return a table of a statement, which shows many rows at once and adds up these columns."""
    return Table(
        name, "", rows, fields, most_rows=STATEMENT_ROWS, first_rows=_FIRST_ROWS, totals=totals
    )


def one_network(figures: Figures, rows: pl.DataFrame) -> pl.DataFrame:
    """Return the rows without their column of networks, if the result has only one network."""
    if figures.result.manifest.totals.networks == 1:
        return rows.drop("network_id", strict=False)
    return rows
