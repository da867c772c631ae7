"""What a report says of common causes: what each costs, or that the bad years have none."""

import polars as pl

from liability_jobs.display import counted, estimate
from liability_jobs.present.report.elements import Field, Money, Style, Table
from liability_jobs.present.report.fields import NETWORK, one_network
from liability_jobs.results.standings import Standings

_CAUSE = ["network_id", "common_cause"]
_FIELDS = (
    Field("common_cause", "Cause", Style.TEXT),
    NETWORK,
    Field("sources", "Firms hit", Style.NUMBER),
    Field("annual_rate", "Times a year", Style.NUMBER),
    Field("today", "Each time, today", meaning="What one strike loses with no agreement."),
    Field("each", "Each time", meaning="What all the shocks of one strike lose, on average."),
    Field("yearly", "A year", meaning="The loss of one strike, times the strikes a year."),
)


def common_causes(standings: Standings, money: Money) -> tuple[str, list[Table]]:
    """Return what to say of the causes beside the bad years, and any table of their costs."""
    figures = standings.figures
    if not figures.is_yearly:
        return "A case has one shock. Nothing here hits several suppliers at once.", []
    if figures.struck.is_empty():
        return (
            "These years have nothing that hits several suppliers at once, such as a flood. To "
            "price that, name it in the column common_cause of the shocks table."
        ), []
    causes = figures.struck.group_by(_CAUSE).agg(pl.col("annual_rate").first(), sources=pl.len())
    sentence = f"These years include {counted(len(causes), 'common cause')}."
    order = [pl.col(name) for name in _CAUSE]
    if figures.sources is not None:
        causes = causes.join(_costs(standings, standings.rule), _CAUSE)
        if standings.is_compared:
            today = _costs(standings, figures.result.baseline).select(*_CAUSE, today="each")
            causes = causes.join(today, _CAUSE)
        order.insert(0, -pl.col("each").fill_null(0))
    causes = causes.sort(order)
    dearest = causes.row(0, named=True)
    if dearest.get("each"):
        sentence += (
            f" Each time that “{standings.names(causes, 'common_cause')[0]}” strikes, "
            f"{_how_often(dearest['annual_rate'])}, it hits {counted(dearest['sources'], 'firm')} "
            f"and loses {money(dearest['each'])} on average."
        )
    table = Table("causes", "What each common cause costs", one_network(figures, causes), _FIELDS)
    return sentence, [table]


def _costs(standings: Standings, rule: str) -> pl.DataFrame:
    """Return what each cause loses under a rule: `yearly`, and `each` time that it strikes."""
    figures = standings.figures
    assert figures.sources is not None
    losses = figures.sources.filter(rule=pl.lit(rule)).select("network_id", "source", "loss")
    yearly = (pl.col("loss") * pl.col("share")).sum()
    each = (yearly / pl.col("annual_rate").first()).fill_nan(None)
    rows = figures.struck.join(losses, ["network_id", "source"])
    return rows.group_by(_CAUSE).agg(yearly=yearly, each=each)


def _how_often(rate: float) -> str:
    if rate < 1:
        return f"once in {estimate(1 / rate)} years"
    return "once a year" if rate == 1 else f"{estimate(rate)} times a year"
