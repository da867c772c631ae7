"""The sentences that a report opens with."""

from collections.abc import Iterator

import polars as pl

from liability_core.money.amounts import TIE
from liability_jobs.display import counted, listed, percent
from liability_jobs.results.figures import Figures
from liability_jobs.results.report.elements import Money
from liability_jobs.results.report.firm_tables import measures, one_network, standings

_NAMED = 3


def answers(figures: Figures, money: Money) -> Iterator[str]:
    result = figures.result
    rule = result.rules[0]
    losses = dict(figures.networks.group_by("rule").agg(pl.col("loss").sum()).rows())
    if not result.manifest.totals.events:
        yield "Nothing was booked, as there are no events."
        return
    if result.is_settlement:
        yield from _settlement(figures, money, losses[rule])
    else:
        yield _saving(figures, money, losses)
    yield from _gains(figures, money)
    if not losses[rule]:
        return
    if not result.is_settlement and figures.sources is not None:
        worst = _worst(figures, figures.sources, pl.col("source"), money)
        yield f"The suppliers whose failure costs most: {worst}."
    if figures.edges is not None:
        contract = pl.format("{} → {}", "from_agent", "to_agent")
        worst = _worst(figures, figures.edges, contract, money)
        yield f"The contracts behind most of the loss: {worst}."
    if not result.is_settlement:
        yield from _bad_year(figures, money)


def _saving(figures: Figures, money: Money, losses: dict[str, float]) -> str:
    rule = figures.result.rules[0]
    opening = f"Under the rule {rule}, disruptions cost {money(losses[rule])} {figures.basis}"
    if rule == "local":
        advice = "Run it together with the rule shapley to see what sharing the loss would save."
        return f"{opening}. {advice}"
    if "local" not in losses:
        return f"{opening}. Run it together with the rule local to see what it saves."
    local = "under local, where each firm pays for the contract that it cancels"
    saved = losses["local"] - losses[rule]
    if abs(saved) <= TIE * losses["local"]:
        return f"{opening}. That is the same as {local}."
    share = f" ({percent(abs(saved) / losses['local'])})" if losses["local"] else ""
    direction = "less" if saved > 0 else "more"
    return f"{opening}. That is {money(abs(saved))}{share} {direction} than {local}."


def _settlement(figures: Figures, money: Money, loss: float) -> Iterator[str]:
    result = figures.result
    disruptions = counted(result.manifest.totals.events, "disruption")
    yield f"In {disruptions}, {money(loss)} was lost in all."
    firms = standings(figures, result.rules[0])
    paying, repaid = (int((firms[column] > 0).sum()) for column in ("pays_in", "is_repaid"))
    yield (
        f"Under the rule {result.rules[0]}, {counted(paying, 'firm pays', 'firms pay')} in "
        f"{money(firms['pays_in'].sum())}, and {counted(repaid, 'firm is', 'firms are')} repaid."
    )


def _name(row: dict[str, object], column: str = "firm") -> str:
    return f"{row[column]} of {row['network_id']}" if "network_id" in row else str(row[column])


def _gains(figures: Figures, money: Money) -> Iterator[str]:
    rule = figures.result.rules[0]
    firms = standings(figures, rule)
    if "change" not in firms.columns:
        top = [f"{_name(row)} ({money(row['bears'])})" for row in firms.head(_NAMED).to_dicts()]
        yield f"The firms that bear most: {listed(top)}."
        return
    gainers, losers = firms.filter(pl.col("change") < 0), firms.filter(pl.col("change") > 0)
    better, worse = _moved(gainers, "better off", money), _moved(losers, "worse off", money)
    advice = ""
    if len(losers) and rule == "shapley" and not figures.result.is_settlement:
        advice = " The command “liability design” finds terms under which nobody is."
    yield f"Of {counted(len(firms), 'firm')}, {better}. And {worse}.{advice}"


def _moved(firms: pl.DataFrame, how: str, money: Money) -> str:
    """As in "2 are worse off, Mine most of all (by 5)"."""
    clause = counted(len(firms), f"is {how}", f"are {how}")
    if firms.is_empty():
        return clause
    most = firms.sort(-pl.col("change").abs(), "firm").row(0, named=True)
    return f"{clause}, {_name(most)} most of all (by {money(abs(most['change']))})"


def _worst(figures: Figures, rows: pl.DataFrame, name: pl.Expr, money: Money) -> str:
    """The rows that lose most under the first rule, as a list in words."""
    named = rows.filter(rule=pl.lit(figures.result.rules[0])).with_columns(name=name)
    whole = float(named["loss"].sum())
    ranked = named.filter(pl.col("loss") > 0).sort(-pl.col("loss"), "name", "network_id")
    items = []
    for row in one_network(figures, ranked.head(_NAMED)).to_dicts():
        share = percent(float(row["loss"]) / whole)
        items.append(f"{_name(row, 'name')} ({money(row['loss'])}, or {share})")
    return listed(items)


def _bad_year(figures: Figures, money: Money) -> Iterator[str]:
    result = figures.result
    rule, periods = pl.lit(result.rules[0]), result.manifest.settings.return_periods
    if (years := measures(figures, "annual", "portfolio")) is not None:
        period = figures.bad_year
        worst = years.filter(rule=rule, return_period=period).sort(-pl.col("total"), "firm")
        row = one_network(figures, worst).row(0, named=True)
        yield (
            f"In a bad year, one in {period:g}, the most exposed firm is {_name(row)}. It pays "
            f"{money(row['total'])}, against {money(row['mean_total'])} in a mean year."
        )
    elif (tails := measures(figures, "summary", "owner_summary")) is not None:
        worst = tails.filter(rule=rule).sort(-pl.col("tvar_99"), "firm")
        row = one_network(figures, worst).row(0, named=True)
        advice = "" if periods else " To price a bad year, give yearly rates and run with --annual."
        yield (
            f"In the worst 1% of cases, the most exposed firm is {_name(row)}. It then pays "
            f"{money(row['tvar_99'])} on average.{advice}"
        )
