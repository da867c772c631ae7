"""The tables with a row for each firm, which a report and a statement share."""

from collections.abc import Iterator

import polars as pl

from liability_core.money.amounts import TIE
from liability_jobs.results.figures import Figures, with_payments
from liability_jobs.results.report.elements import Field, Style, Table

_FIRST_FIRMS, _MOST_FIRMS = 50, 300_000

NETWORK = Field("network_id", "Network", Style.TEXT)
FIRM = Field("firm", "Firm", Style.TEXT)
RULE = Field("rule", "Rule", Style.TEXT)
POSITION = (
    Field("incurs", "Incurs", meaning="What it loses when its suppliers cancel its contracts."),
    Field(
        "is_repaid",
        "Is repaid",
        meaning="What the others pay it, net, where it incurs more than its share.",
    ),
    Field("pays_in", "Pays in", meaning="What it pays the others, net, where it incurs less."),
    Field(
        "bears",
        "Bears",
        meaning="Its share under the rule: what it is left with after these payments.",
    ),
)
TAILS = (
    Field("var_99", "1 in 100", meaning="Its bill is no larger than this in 99% of cases (VaR)."),
    Field("tvar_99", "Worst 1%", meaning="Its mean bill in the worst 1% of cases (TVaR)."),
    Field("max_liability", "Largest", meaning="Its largest bill in any case that was tried."),
)
YEARS = (
    Field("mean_total", "Mean year", meaning="The sum of a year's bills, on average (AAL)."),
    Field(
        "largest_bill", "Largest bill", meaning="No single bill of such a bad year is larger (OEP)."
    ),
    Field(
        "total", "Year's total", meaning="The sum of a year's bills passes this that rarely (AEP)."
    ),
    Field(
        "total_tvar",
        "Worse years",
        meaning="The mean total of the years that are at least that bad (TVaR).",
    ),
)


def one_network(figures: Figures, rows: pl.DataFrame) -> pl.DataFrame:
    """Without the column of networks, if it could only ever hold one."""
    if figures.result.manifest.totals.networks == 1:
        return rows.drop("network_id", strict=False)
    return rows


def standings(figures: Figures, rule: str) -> pl.DataFrame:
    """Each firm under a rule, and against local. An owner's networks are added up."""
    keys = ["firm"] if figures.result.has_owners else ["network_id", "firm"]
    incurs = pl.when(pl.col("incurs").is_not_null().any()).then(pl.col("incurs").sum())
    sums = figures.firms.group_by("rule", *keys).agg(incurs, pl.col("bears").sum())
    rows = with_payments(sums.filter(rule=pl.lit(rule)).drop("rule"))
    if "local" in figures.result.rules and rule != "local":
        rows = rows.join(sums.filter(rule=pl.lit("local")).select(*keys, local="bears"), keys)
        change = pl.col("bears") - pl.col("local")
        if rows.schema["bears"] == pl.Float64:
            change = pl.when(change.abs() > TIE * pl.col("local")).then(change).otherwise(0.0)
        rows = rows.with_columns(change=change)
    return one_network(figures, rows.sort(-pl.col("bears"), -pl.col("incurs"), *keys))


def firm_tables(figures: Figures) -> Iterator[Table]:
    rules = figures.result.rules
    against = (
        Field("local", "Under local", meaning="What it would bear under local."),
        Field("change", "Change", Style.CHANGE, "Below 0, it is better off than under local."),
    )
    for k, rule in enumerate(rules):
        if k == 0 or rule != "local":
            yield Table(
                "firms" if k == 0 else f"firms-{k}",
                f"Every firm under {rule}",
                standings(figures, rule),
                (FIRM, NETWORK, *POSITION, *against),
                f"{figures.note} Click a heading to sort.",
                most_rows=_MOST_FIRMS,
                is_folded=k > 0,
                first_rows=_FIRST_FIRMS,
            )


def measures(figures: Figures, of_agents: str, of_owners: str) -> pl.DataFrame | None:
    """Whichever of two tables is about firms, with the column `firm`; `None` if it was left out."""
    result = figures.result
    table, column = (of_owners, "owner") if result.has_owners else (of_agents, "agent")
    return result.rows(table).rename({column: "firm"}) if result.has(table) else None


def _firm_keys(rows: pl.DataFrame) -> list[str]:
    return [column for column in ("network_id", "firm") if column in rows.columns]


def _against_local(figures: Figures, rows: pl.DataFrame, column: str) -> pl.DataFrame:
    """The rows of the first rule, with local's value of one column beside them, the worst first."""
    rule, keys = figures.result.rules[0], _firm_keys(rows)
    compared = rows.filter(rule=pl.lit(rule))
    if "local" in figures.result.rules[1:]:
        compared = compared.join(
            rows.filter(rule=pl.lit("local")).select(*keys, local=column), keys
        )
    return one_network(figures, compared.sort(-pl.col(column), *keys))


def bad_cases(figures: Figures) -> Table | None:
    rows = measures(figures, "summary", "owner_summary")
    if rows is None:
        return None
    return Table(
        "tails",
        f"How large one bill can be, under {figures.result.rules[0]}",
        _against_local(figures, rows, "tvar_99"),
        (FIRM, NETWORK, *TAILS, Field("local", "Worst 1% under local")),
        "A case is one shock under one set of losses.",
    )


def bad_years(figures: Figures) -> list[Table]:
    rows = measures(figures, "annual", "portfolio")
    periods = figures.result.manifest.settings.return_periods
    if rows is None:
        return []
    rule, period = figures.result.rules[0], figures.bad_year
    headline = Table(
        "years",
        f"A 1-in-{period:g} year, under {rule}",
        _against_local(figures, rows.filter(return_period=period), "total"),
        (FIRM, NETWORK, *YEARS, Field("local", "Total under local")),
        f"A year this bad comes once in {period:g} years, on average. "
        "Firms' bad years are not the same years, so do not add them up.",
    )
    # A column for each period, named by its rank: "1" for the shortest.
    keys, rank = _firm_keys(rows), pl.col("return_period").rank("dense").cast(pl.String)
    ranked = rows.filter(rule=pl.lit(rule)).with_columns(rank)
    wide = ranked.pivot("return_period", index=keys, values="total")
    totals = [Field(str(k), f"1 in {years:g}") for k, years in enumerate(periods, 1)]
    by_period = Table(
        "periods",
        f"A year's total at each return period, under {rule}",
        one_network(figures, wide.sort(-pl.col(str(len(periods))), *keys)) if len(wide) else wide,
        (FIRM, NETWORK, *totals),
        "The sum of a year's bills passes each amount only once in so many years.",
        is_folded=True,
    )
    return [headline, by_period]
