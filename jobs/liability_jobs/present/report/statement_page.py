"""One party's statement, as a page. A settlement's can be checked with a calculator."""

from collections.abc import Iterator
from decimal import Decimal

import polars as pl

from liability_jobs.display import listed
from liability_jobs.present.report import answers
from liability_jobs.present.report.elements import Field, Headline, Money, Page, Part, Style, Table
from liability_jobs.present.report.fields import (
    CONTRACT,
    CUSTOMER,
    DISRUPTION,
    FEE,
    NETWORK,
    PAYMENT,
    POSITION,
    RULE,
    SITE,
    SOURCE,
    STATEMENT_ROWS,
    SUPPLIER,
    badness,
    listing,
    one_network,
    tail_fields,
)
from liability_jobs.present.report.register import balance_part, statement_parts
from liability_jobs.present.report.settlement import subtitle
from liability_jobs.results.assumptions import assumptions, explain_rule
from liability_jobs.results.payments import with_payments
from liability_jobs.results.standings import Standings
from liability_jobs.results.statement import Statement

# Up to this many payments are named in the advice.
_NAMED_PAYMENTS = 3
_SHARED = Field("shared", "Shared loss", meaning="The loss of which the bill is a share.")
_BILL = Field("liability", "Bill")
_OF_SHARED = Field("of_shared", "= Its part", meaning="What it pays of the shared loss.")
_KEPT = Field(
    "kept",
    "+ It keeps",
    meaning="The loss on a contract that it cancelled and pays for alone, as it would with no "
    "agreement.",
)
_WEIGHT = Field(
    "weight", "Share", Style.PERCENT, "Its fixed share of what is shared after a shock there."
)


def statement_page(statement: Statement, money: Money) -> Page:
    result = statement.figures.result
    standings = Standings.of(statement.figures)
    under_rule = statement.position.filter(rule=pl.lit(standings.rule))
    date = result.manifest.completed_at[:10]
    # The caution about the baseline is left out, as it may name another party.
    left_out = statement.figures.baseline_caution
    page = Page(
        title=f"Statement for {statement.party}",
        subtitle=f"{result.manifest.run_id} · {date} · estimates, to three digits",
        money=money,
        headlines=[],
        advice="",
        cautions=[text for text in answers.cautions(standings) if text != left_out],
        chart=None,
        parts=[],
        assumptions=list(assumptions(result)),
        rules={rule: explain_rule(result, rule) for rule in result.rules},
    )
    fill = _fill_settled if result.is_settlement else _fill_expected
    fill(page, statement, standings, under_rule)
    return page


def _fill_settled(
    page: Page, statement: Statement, standings: Standings, position: pl.DataFrame
) -> None:
    """Fill in the page of a settlement, with the party's real bills and payments."""
    money = page.money
    party = statement.party
    result = statement.figures.result
    net = position.select((pl.col("bears") - pl.col("incurs")).sum()).item()
    page.subtitle = subtitle(result)
    page.headlines = [
        *_settled_headlines(statement, position, money),
        Headline("It pays" if net >= 0 else "It is repaid", money(abs(net)), tone="total"),
    ]
    payments = _rows(statement, result.table_to_pay_by or "", "amount")
    outcome = f"{'pays' if net >= 0 else 'is repaid'} {money(abs(net))}"
    page.advice = f"{party} bears {money(position['bears'].sum())} in all, so it {outcome}."
    if result.manifest.settings.since:
        page.advice = f"For this period, {party} {outcome}, net."
    if 0 < len(payments) <= _NAMED_PAYMENTS:
        page.advice = f"{party} {_named_payments(party, payments, money)}."
    fields = DISRUPTION, NETWORK, SUPPLIER, CUSTOMER, CONTRACT, Field("loss", "Loss")
    incurred = listing("contracts", _rows(statement, "cancellations", "loss"), fields, "loss")
    parts = [
        Part("paying", "Its payments", tables=[listing("payments", payments, (*PAYMENT, NETWORK))]),
        *balance_part(statement),
        _settled_bills(statement, standings.rule, money),
        Part(
            "incurred",
            "What it incurred",
            ["The contracts that its suppliers cancelled."],
            [incurred],
        ),
        *statement_parts(statement),
    ]
    page.parts = [part for part in parts if len(part.tables[0].rows)]
    if len(result.rules) > 1:
        page.parts.append(Part("rules", "Under each rule", tables=[_position(statement)]))


def _settled_headlines(
    statement: Statement, position: pl.DataFrame, money: Money
) -> Iterator[Headline]:
    """Yield the amounts that add up to what the party pays."""
    result = statement.figures.result
    fee = position["fee"].sum() if "fee" in position.columns else 0
    bills = position.select(pl.col("bears").sum() - fee).item()
    what = "what it keeps, and its shares" if result.is_robust else "its share of each loss"
    where = "on cancelled contracts"
    if result.manifest.settings.since:
        what = where = "in this period, net of reversals"
    yield Headline("Its bills", money(bills), what)
    if result.agreement:
        yield Headline("Plus its fee", money(fee), "received" if fee < 0 else "")
    yield Headline("Less what it incurred", money(position["incurs"].sum()), where)


def _named_payments(party: str, payments: pl.DataFrame, money: Money) -> str:
    """Return words such as "pays 5 to A, and gets 3 from B"."""
    rows = payments["payer", "payee", "amount"].rows()
    paid = [f"{money(amount)} to {payee}" for payer, payee, amount in rows if payer == party]
    got = [f"{money(amount)} from {payer}" for payer, _, amount in rows if payer != party]
    flows = {"pays": paid, "gets": got}
    return ", and ".join(f"{verb} {listed(some)}" for verb, some in flows.items() if some)


def _settled_bills(statement: Statement, rule: str, money: Money) -> Part:
    rows = _tidied(
        statement, statement.bills(rule).sort("network_id", "scenario_id", "source", "agent")
    )
    sentence = "Each bill is the loss on the contract that it cancelled."
    if "share" in rows.columns and rows["share"].is_not_null().any():
        # With so many places, the product is right to a tenth of the smallest coin.
        places = len(f"{rows['shared'].max():.0f}") + (money.places or 0) + 1  # type: ignore[str-bytes-safe]
        shares = [
            None if x is None else f"{round(Decimal(repr(x)), places).normalize():f}"
            for x in rows["share"]
        ]
        rows = rows.with_columns(share=pl.Series(shares, dtype=pl.String))
        sentence = (
            "Each bill is the shared loss times the share. It is rounded down or up so that all "
            "the bills of a disruption add up to its loss."
        )
    else:
        rows = rows.drop("shared", "share", strict=False)
    if "kept" in rows.columns:
        sentence = (
            "Each bill is its part of the shared loss, plus what it keeps. That part is the shared "
            "loss times the share, rounded down or up so that all the parts add up to that loss. "
            "It keeps a contract that it cancelled if every route would have cancelled it."
        )
    fields = (
        DISRUPTION,
        NETWORK,
        SOURCE,
        SITE,
        _SHARED,
        Field("share", "× Share", Style.DIGITS),
        _OF_SHARED,
        _KEPT,
        _BILL,
    )
    totals = [column for column in ("of_shared", "kept", "liability") if column in rows.columns]
    return Part("billed", "Its bills", [sentence], [listing("bills", rows, fields, *totals)])


def _fill_expected(
    page: Page, statement: Statement, standings: Standings, position: pl.DataFrame
) -> None:
    """Fill in the page of a run, with estimates of what the party would bear."""
    figures = statement.figures
    money = page.money
    party = statement.party
    bears = float(position["bears"].sum())
    page.headlines = [Headline(f"It bears {answers.under(standings)}", money(bears), figures.basis)]
    page.advice = f"These are estimates of what {party} would bear, and not a bill."
    if standings.is_compared:
        under_baseline = statement.position.filter(rule=pl.lit(figures.result.baseline))
        today = float(under_baseline["bears"].sum())
        change = Headline(
            "It gains" if today >= bears else "It loses", money(abs(today - bears)), figures.basis
        )
        page.headlines = [
            Headline("It bears today", money(today), figures.basis),
            *page.headlines,
            change,
        ]
    tables = [_position(statement)]
    if standings.tails is not None:
        tails = one_network(figures, standings.tails.filter(party=party))
        what, how_rare = badness(figures)
        tables.append(
            Table(f"{what}s", f"Its bad {what}s", tails, (NETWORK, *tail_fields(figures)))
        )
        if len(tails) == 1:
            page.headlines.append(Headline(f"A bad {what}", money(tails["bad"][0]), how_rare))
    tables += _possible_events(statement)
    page.parts = [
        Part("detail", "In detail", tables=[table for table in tables if len(table.rows)])
    ]


def _position(statement: Statement) -> Table:
    rows = one_network(statement.figures, with_payments(statement.position))
    return Table(
        "position", "Where it stands", rows, (NETWORK, RULE, *POSITION, FEE), statement.figures.note
    )


def _possible_events(statement: Statement) -> Iterator[Table]:
    yield Table(
        "weights",
        "Its share of each shock",
        _rows(statement, "weights", "weight"),
        (NETWORK, SOURCE, SITE, _WEIGHT),
    )
    if "kept" in statement.tables:
        kept = one_network(statement.figures, statement.tables["kept"].collect())
        note = "Every route from the shock cancels these, so it pays for them alone, as today."
        yield Table("kept", "What it keeps", kept, (NETWORK, SOURCE, SUPPLIER, CUSTOMER), note)
    scenario = Field("scenario_id", "Scenario", Style.TEXT)
    note = "These are alternatives, so do not add them up."
    fields = NETWORK, scenario, SOURCE, SITE, Field("total_loss", "Total loss"), _BILL
    yield Table(
        "bills",
        "Its largest bills",
        _rows(statement, "ledger", "liability"),
        fields,
        note,
        STATEMENT_ROWS,
    )
    lost = NETWORK, scenario, SUPPLIER, CUSTOMER, Field("loss", "Loss")
    yield Table(
        "contracts",
        "Its largest losses",
        _rows(statement, "cancellations", "loss"),
        lost,
        note,
        STATEMENT_ROWS,
    )


def _rows(statement: Statement, table: str, largest: str) -> pl.DataFrame:
    """Return the party's rows of a table under the leading rule, by falling `largest`."""
    if table not in statement.tables:
        return pl.DataFrame()
    frame = statement.figures.result.under_leading_rule(statement.tables[table])
    ordered = frame.sort(largest, descending=True, maintain_order=True)
    return _tidied(statement, ordered.collect(engine="streaming"))


def _tidied(statement: Statement, rows: pl.DataFrame) -> pl.DataFrame:
    """Return the rows without the columns that could only ever hold one value."""
    rows = one_network(statement.figures, rows)
    has_sites = "agent" in rows.columns and (rows["agent"] != statement.party).any()
    return rows if has_sites else rows.drop("agent", strict=False)
