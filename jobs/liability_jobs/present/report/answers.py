"""The first screen of a report on a run: its headline figures, its advice and its chart."""

import math
from collections.abc import Iterator

import polars as pl

from liability_jobs.display import percent, some_of
from liability_jobs.present.report.elements import Bar, Chart, Headline, Money
from liability_jobs.results.standings import STANDARD_ERRORS, Standings
from liability_jobs.rules.lookup import baseline_for, is_baseline

# A chart has room for this many parties on the first screen, and a caution takes that of a few.
_BARS = 12
_BARS_FOR_A_CAUTION = 2
# This many of them are kept for each sign, however small their amounts are.
_BARS_OF_EACH_SIGN = 4


def headlines(standings: Standings, money: Money) -> list[Headline]:
    """Return the figures that the report opens with."""
    if not standings.is_compared:
        return list(_uncompared(standings, money))
    figures = standings.figures
    parties = standings.signing
    before = float(parties["today"].sum())
    after = float(parties["bears"].sum())
    whose = "Loss" if figures.members is None else "Members pay"
    cards = [
        Headline(f"{whose} today", money(before), figures.basis),
        Headline(f"{whose} {under(standings)}", money(after), figures.basis),
        saving_card(standings, money),
    ]
    if figures.members is not None:
        extra = -float(standings.paying.filter(~pl.col("is_member"))["gain"].sum())
        label = f"Outsiders pay {'more' if extra >= 0 else 'less'} by"
        return [*cards, Headline(label, money(abs(extra)), figures.basis, _tone(-extra))]
    gaining = int((parties["gain"] > 0).sum())
    losing = int((parties["gain"] < 0).sum())
    note = f"{losing:,} worse off" if losing else "none worse off on average"
    tone = "bad" if losing else ""
    return [*cards, Headline("Firms better off", f"{gaining:,} of {len(parties):,}", note, tone)]


def saving_card(standings: Standings, money: Money) -> Headline:
    saved = standings.saving
    share = ""
    if today := float(standings.signing["today"].sum()):
        share = f"{percent(abs(saved) / today)} {'less' if saved >= 0 else 'more'} than today"
    return Headline(
        "Saving" if saved >= 0 else "Extra cost", money(abs(saved)), share, _tone(saved)
    )


def under(standings: Standings) -> str:
    return "under the terms" if standings.has_terms else f"under {standings.rule}"


def _tone(gain: float) -> str:
    if not gain:
        return ""
    return "good" if gain > 0 else "bad"


def _uncompared(standings: Standings, money: Money) -> Iterator[Headline]:
    """Yield the headlines of a rule that has no baseline to be compared with."""
    figures = standings.figures
    parties = standings.paying
    yield Headline(f"Loss {under(standings)}", money(parties["bears"].sum()), figures.basis)
    yield Headline("Firms that pay", f"{len(parties):,} of {len(standings.rows):,}")
    if len(parties):
        yield Headline(
            "Most that one firm pays", money(parties["bears"][0]), standings.names(parties)[0]
        )
    if len(parties) and (tails := standings.tails) is not None:
        what = "Worst firm's bad year" if figures.is_yearly else "Worst firm's bad case"
        yield Headline(what, money(tails["bad"][0]), standings.names(tails)[0])


def advice(standings: Standings) -> str:
    """Return the sentence that says what to do next."""
    result = standings.figures.result
    rule = standings.rule
    if not result.manifest.totals.events:
        return "Nothing was booked, as there are no events."
    if not standings.is_compared:
        other = "shapley" if is_baseline(rule) else baseline_for(result.has_owners)
        return f"Run this together with the rule {other} to see what sharing the loss would save."
    parties = standings.signing
    saved = standings.saving
    losers = parties.filter(pl.col("gain") < 0).sort("gain")
    if result.agreement:
        return _advice_under_agreement(standings, losers)
    if saved <= 0:
        return f"Do not adopt {rule}: on these losses it saves nothing."
    if saved <= STANDARD_ERRORS * (sampling_error(standings) or 0):
        return (
            "Do not decide on this run: the saving is too small to tell from the noise of its "
            "draws."
        )
    if len(losers):
        return (
            f"Sharing lowers the total, but {some_of(standings.names(losers), 1)} would pay more, "
            "so look for terms that all gain from with “liability propose” before anybody signs."
        )
    return (
        f"On these losses and shocks no {'member' if result.has_members else 'firm'} pays more on "
        "average, so the rule is worth trying under other spreads with “liability propose”."
    )


def _advice_under_agreement(standings: Standings, losers: pl.DataFrame) -> str:
    """Return what a run shows of an agreement that may have been signed already."""
    if standings.saving <= STANDARD_ERRORS * (sampling_error(standings) or 0):
        return (
            "On these losses and shocks, the agreement saves nothing that can be told from noise."
        )
    if len(losers):
        return (
            "On these losses and shocks the agreement lowers the total, but "
            f"{some_of(standings.names(losers), 1)} would pay more than without it."
        )
    return "On these losses and shocks, no signer pays more on average than without the agreement."


def sampling_error(standings: Standings) -> float | None:
    """Return the standard error of the saving, or `None` if the result has no standard errors.

    It is rough, as it takes the agents' errors to be independent.
    """
    figures = standings.figures
    result = figures.result
    summary = result.rows("summary").filter(pl.col("rule").is_in([standings.rule, result.baseline]))
    if summary["standard_error"].is_null().all():
        return None
    errors = figures.per_year(summary, "standard_error")["standard_error"]
    return math.sqrt(float((errors**2).sum()))


def cautions(standings: Standings) -> Iterator[str]:
    figures = standings.figures
    if figures.baseline_caution:
        yield figures.baseline_caution
    if standings.has_terms and figures.fees is None:
        if figures.result.is_settlement:
            reason = "only a settlement under an agreement books them"
        elif figures.lacks_yearly_fees:
            reason = "they are due by the year, and this run was made without --annual"
        elif figures.has_fees_per_event and figures.sources is None:
            reason = "--tables left out source_risk, which counts the events"
        else:
            file = "agreement" if figures.result.agreement else "file of terms"
            reason = f"the {file} is no longer at hand"
        yield f"Any fees are not in these figures, as {reason}."


def gains_chart(standings: Standings, money: Money, cautions: int = 0) -> Chart | None:
    parties = standings.paying
    basis = standings.figures.basis
    if not standings.is_compared:
        note = f"What each firm bears {basis}."
        return chart("Who bears the loss", standings, parties, "bears", money, note)
    bars = max(_BARS - _BARS_FOR_A_CAUTION * cautions, 2 * _BARS_OF_EACH_SIGN)
    fees = ", fees included" if "fee" in parties.columns else ""
    note = f"How much less each firm bears than today, {basis}{fees}."
    return chart("Who gains and who loses", standings, parties, "gain", money, note, bars)


def chart(
    title: str,
    standings: Standings,
    parties: pl.DataFrame,
    column: str,
    money: Money,
    note: str,
    most_bars: int = _BARS,
) -> Chart | None:
    """Return a chart of the parties with the largest amounts, and at least a few of each sign."""
    amount = pl.col(column).cast(pl.Float64)
    ranked = parties.filter(amount != 0).sort(-amount.abs(), *standings.keys)
    if ranked.is_empty():
        return None
    is_among_first = pl.int_range(pl.len()).over(amount > 0) < _BARS_OF_EACH_SIGN
    shown = (
        ranked.sort(~is_among_first, maintain_order=True)
        .head(most_bars)
        .sort(-amount, maintain_order=True)
    )
    values = shown.select(amount).to_series().to_list()
    span = max(*values, 0) - min(*values, 0)
    bars = []
    for name, value, row in zip(standings.names(shown), values, shown.to_dicts(), strict=True):
        text = money.plain(row[column], signed=column != "bears")
        if column == "gain" and row["bears"] < 0:
            text += " (is paid)"
        elif column == "gain" and row["share"] is not None:
            text += f" ({percent(abs(row['share']))})"
        label = name if row.get("is_member", True) else f"{name} (outsider)"
        bars.append(Bar(label, text, value / span))
    if money.currency:
        note += f" In {money.currency}."
    if len(shown) < len(ranked):
        note += f" These are {len(shown)} of {len(ranked):,}; the table of firms has all."
    return Chart(title, bars, note)
