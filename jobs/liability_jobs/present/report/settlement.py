"""The report on a settlement: who pays whom, and what to check before they do."""

from collections.abc import Iterator

import msgspec
import polars as pl

from liability_jobs.display import counted, listed
from liability_jobs.model.manifest import DEAR_CHOICE_FACTOR, MOST_DOUBTS
from liability_jobs.present.report import answers
from liability_jobs.present.report.elements import Field, Headline, Money, Page, Part, Style, Table
from liability_jobs.present.report.fields import (
    CUSTOMER,
    DISRUPTION,
    NETWORK,
    PARTY,
    PAYMENT,
    SOURCE,
    SUPPLIER,
    one_network,
)
from liability_jobs.present.report.overview import party_tables, ranked
from liability_jobs.present.report.register import firms_to_date, report_parts
from liability_jobs.results.assumptions import assumptions, explain_rule
from liability_jobs.results.figures import Figures
from liability_jobs.results.grouping import summed
from liability_jobs.results.result import Published
from liability_jobs.results.standings import Standings
from liability_jobs.spec.agreement import FeeBasis, exact_years

_FIRST_RELEASE_TO_CHECK_CLAIMS = (1, 2)
_FIRST_PAYMENTS = 50
_DAYS_IN_A_LEAP_YEAR = 366
_WHO_PAYS = (
    "A firm that has not signed, such as an end customer, deals only with those that it had a "
    "cancelled contract with. The signers net the rest among themselves."
)
_LOSS = Field("loss", "Loss")
_CLAIM = (DISRUPTION, NETWORK, SUPPLIER, CUSTOMER, Field("loss", "Claimed"))


def settlement_page(standings: Standings, money: Money) -> Page:
    figures = standings.figures
    result = figures.result
    parties = standings.rows
    checks = _checks(figures)
    doubts = sum(len(table.rows) for table in checks.tables)
    choices = len(result.manifest.dear_choices or ())
    paying = int((parties["pays_in"] > 0).sum())
    repaid = int((parties["is_repaid"] > 0).sum())
    headlines = [
        _loss_card(result, money(parties["incurs"].sum())),
        Headline(
            "To be paid",
            money(parties["pays_in"].sum()),
            f"by {counted(paying, 'firm')}, to {repaid:,}"
            + (", net" if result.has("payments") else ""),
        ),
        Headline(
            "Claims and choices to check" if choices else "Claims to check",
            f"{doubts:,}",
            "before paying",
            "bad" if doubts else "",
        ),
    ]
    if figures.fees is not None:
        fees = money(figures.fees.filter(pl.col("fee") > 0)["fee"].sum())
        headlines.insert(2, Headline("Fees", fees, "included in the payments"))
    if result.has("held") and len(held := result.rows("held")):
        note = f"in {counted(len(held), 'claim')}, not paid yet"
        headlines.insert(-1, Headline("Held back", money(held["loss"].sum()), note))
    nothing = "Nothing was booked, as there are no events."
    if since := result.manifest.settings.since:
        nothing = f"Nothing was booked, as nothing has changed since {since.run_id}."
    advice = "Make the payments below, and every firm has borne exactly its part."
    if result.manifest.warnings:
        advice = "Look into the warnings before making the payments below."
    if doubts:
        counts = {"claim": doubts - choices, "choice": choices}
        what = listed([counted(count, kind) for kind, count in counts.items() if count])
        advice = f"Check {what} before making the payments below."
    net = parties.with_columns(net=pl.col("is_repaid") - pl.col("pays_in"))
    note = "What each firm is repaid, or pays in if it is below 0."
    return Page(
        f"Settlement: {result.manifest.run_id}",
        subtitle(result),
        money,
        headlines,
        advice if len(parties) else nothing,
        list(answers.cautions(standings)),
        answers.chart("Who is repaid and who pays in", standings, net, "net", money, note),
        [
            checks,
            *_payments(standings),
            *report_parts(figures),
            Part("detail", "Every firm", tables=list(party_tables(standings))),
            *firms_to_date(figures),
            _events(standings),
        ],
        list(assumptions(result)),
        {rule: explain_rule(result, rule) for rule in result.rules},
    )


def _loss_card(result: Published, loss: str) -> Headline:
    manifest = result.manifest
    events = counted(manifest.totals.events, "disruption")
    if manifest.settings.since is None or manifest.register is None:
        return Headline("Lost", loss, f"in {events}")
    return Headline(
        "Lost", loss, f"in {events} booked, less {manifest.register.reversed:,} reversed"
    )


def subtitle(result: Published) -> str:
    """Return the line under a settlement's title. Its period is known by its run id."""
    facts = [f"Period {result.manifest.run_id}", f"booked {result.manifest.completed_at[:10]}"]
    if result.agreement:
        facts.insert(0, f"Agreement {result.agreement.reference}")
        if result.agreement.fee_basis is FeeBasis.YEAR:
            facts.append(f"fees for {_years(result.agreement.years)}")
    if since := result.manifest.settings.since:
        facts.append(f"follows {since.run_id}")
    return " · ".join(facts)


def _years(years: float) -> str:
    """Write a number of years, as a fraction if a few digits would not be exact."""
    if float(f"{years:g}") != years and exact_years(years).denominator <= _DAYS_IN_A_LEAP_YEAR:
        return f"{exact_years(years)} of a year"
    return f"{years:g} {'year' if years == 1 else 'years'}"


def _checks(figures: Figures) -> Part:
    """Return the part that lists the claims and choices which deserve a second look."""
    manifest = figures.result.manifest
    tables = [*_large_claims(figures), *_dear_choices(figures), *_internal_claims(figures)]
    sentences = [
        "The bills take every claim to be true, so each should rest on evidence that the others "
        "may see."
    ]
    release = tuple(map(int, manifest.product_version.split(".")[:2]))
    if release < _FIRST_RELEASE_TO_CHECK_CLAIMS:
        sentences.append("The release that booked this did not hold claims against listed losses.")
    elif not tables:
        sentences.append(
            f"None is over {manifest.large_claim_factor} times a listed loss, or within one owner."
        )
    if manifest.dear_choices == []:
        sentences.append("By the agreement's figures, no signer's choice was over twice its best.")
    return Part("checks", "Check before paying", [" ".join(sentences)], tables)


def _large_claims(figures: Figures) -> Iterator[Table]:
    manifest = figures.result.manifest
    if large := manifest.large_claims:
        rows = one_network(figures, pl.DataFrame(msgspec.to_builtins(large)))
        title = f"Claims of over {manifest.large_claim_factor} times the listed loss"
        yield Table("large", title, rows, (*_CLAIM, Field("listed", "Listed")), _if_cut(rows))


def _dear_choices(figures: Figures) -> Iterator[Table]:
    if dear := figures.result.manifest.dear_choices:
        rows = one_network(figures, pl.DataFrame(msgspec.to_builtins(dear)))
        meaning = "A contract's listed loss, plus what the agreement expects it to set off."
        together = "If over 1, the expected loss also has what later choices on the route added."
        fields = (
            DISRUPTION,
            NETWORK,
            SUPPLIER,
            Field("to_agent", "Cancelled on", Style.TEXT),
            Field("figure", "Expected loss", meaning=meaning),
            Field("choices", "Choices", Style.NUMBER, together),
            Field("best_agent", "Could have cancelled on", Style.TEXT),
            Field("best_figure", "Expected loss of that"),
        )
        title = f"Choices that the agreement puts at over {DEAR_CHOICE_FACTOR} times the best"
        note = "Real losses may have differed, so ask the supplier what it knew when it chose."
        yield Table("dear", title, rows, fields, f"{note} {_if_cut(rows)}")


def _if_cut(doubts: pl.DataFrame) -> str:
    if len(doubts) < MOST_DOUBTS:
        return ""
    return f"These are the {MOST_DOUBTS:,} that pass it by most."


def _internal_claims(figures: Figures) -> Iterator[Table]:
    result = figures.result
    if not result.has_owners:
        return
    steps = result.rows("cancellations", rule=result.rules[0]).filter(pl.col("loss") > 0)
    customers = figures.with_party(steps, "to_agent").rename({"party": "customer"})
    rows = figures.with_party(customers, "from_agent").filter(pl.col("party") == pl.col("customer"))
    if len(rows):
        rows = one_network(figures, rows.sort("loss", descending=True, maintain_order=True))
        note = "The owner is on both sides, so it can collect by padding such a claim."
        title = "Claims between two sites of one owner"
        yield Table("internal", title, rows, (*_CLAIM, PARTY), note)


def _payments(standings: Standings) -> list[Part]:
    """Return the part that says who pays whom, or no part if the result has no transfers."""
    figures = standings.figures
    result = figures.result
    if result.table_to_pay_by is None:
        return []
    rows = result.under_leading_rule(result.frame(result.table_to_pay_by))
    keys = ["network_id", "payer", "payee"]
    if result.table_to_pay_by == "payments":
        keys.append("payment_id")
    sums = summed([rows.select(*keys, "amount")], keys)
    payments = one_network(figures, sums.sort(-pl.col("amount"), maintain_order=True))
    title = f"All disruptions at once, {answers.under(standings)}"
    sentences = [_WHO_PAYS] if result.table_to_pay_by == "payments" else []
    listing = Table("payments", title, payments, (*PAYMENT, NETWORK), first_rows=_FIRST_PAYMENTS)
    return [Part("paying", "Who pays whom", sentences, [listing])]


def _events(standings: Standings) -> Part:
    """Return the part that shows what was lost, by disruption and by contract."""
    figures = standings.figures
    keys = ["network_id", "scenario_id", "source"]
    steps = figures.result.frame("cancellations").filter(rule=pl.lit(standings.rule))
    events = summed([steps.select(*keys, "loss", contracts=pl.lit(1))], keys)
    assert figures.edges is not None
    by_event = Table(
        "events",
        "By disruption",
        one_network(figures, events.sort(-pl.col("loss"), *keys)),
        (DISRUPTION, NETWORK, SOURCE, Field("contracts", "Contracts lost", Style.NUMBER), _LOSS),
    )
    fields = (
        SUPPLIER,
        CUSTOMER,
        NETWORK,
        Field("probability", "Times cancelled", Style.NUMBER),
        _LOSS,
    )
    by_contract = Table("contracts", "By contract", ranked(standings, figures.edges), fields)
    sentences = []
    if figures.result.manifest.settings.since:
        sentences.append("These are the disruptions that are new or changed, as they now stand.")
    return Part("origins", "What was lost", sentences, [by_event, by_contract])
