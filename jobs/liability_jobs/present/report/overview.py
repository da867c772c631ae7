"""The report on a run, or on the runs of a proposal."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial

import polars as pl

from liability_jobs.display import counted, percent, some_of
from liability_jobs.present.report import answers
from liability_jobs.present.report.causes import common_causes
from liability_jobs.present.report.elements import Field, Money, Page, Part, Style, Table
from liability_jobs.present.report.fields import (
    AGAINST_TODAY,
    BEARS,
    CUSTOMER,
    FEE,
    NETWORK,
    PARTY,
    POSITION,
    RULE,
    SITE,
    SOURCE,
    SUPPLIER,
    badness,
    one_network,
    tail_fields,
)
from liability_jobs.present.report.pictures import pictures
from liability_jobs.results.assumptions import assumptions, explain_rule
from liability_jobs.results.grouping import BY_RULE
from liability_jobs.results.standings import STANDARD_ERRORS, Standings, party_keys

# A table of parties starts with so many rows, and holds at most so many.
_FIRST_PARTIES = 50
_MOST_PARTIES = 300_000
# A table of where the loss comes from starts with so many rows, and prints so many.
_FEW = 6
_PRINTED_ORIGINS = 40
# A bad year counts as worse than today's only if it is over this many times as large.
_WORSE_FACTOR = 1.01
_SHARE = Field("share", "Share", Style.PERCENT, "Of the whole loss.")


@dataclass(frozen=True)
class Trials:
    """The same parties under other assumptions."""

    # By the heading that each is shown under.
    cases: dict[Field, Standings] = field(default_factory=dict)
    correlated: Standings | None = None
    # What the cases show.
    sentences: list[str] = field(default_factory=list)
    # How often each party loses if the inputs are wrong.
    wrong_worlds: Table | None = None


def overview(standings: Standings, money: Money, trials: Trials | None = None) -> Page:
    """Return the report on a run. Without `trials`, the run's other rules stand in for them."""
    figures = standings.figures
    result = figures.result
    manifest = result.manifest
    totals = manifest.totals
    trials = trials or _other_rules(standings)
    parts = [
        Part("pictures", "The network"),
        _origins(standings, money),
        bad_years(standings, money, trials.correlated),
        _certainty(standings, money, trials),
        Part("detail", "Every firm", tables=[*party_tables(standings), *_detail(standings)]),
    ]
    size = f"{counted(len(standings.rows), 'firm')} in {counted(totals.networks, 'network')}"
    page = Page(
        f"Who pays for disruptions: {manifest.run_id}",
        f"{size} · {manifest.completed_at[:10]} · estimates, to three digits",
        money,
        answers.headlines(standings, money),
        answers.advice(standings),
        list(answers.cautions(standings)),
        answers.gains_chart(standings, money),
        [part for part in parts if part is not None],
        list(assumptions(result)),
        {rule: explain_rule(result, rule) for rule in result.rules},
    )
    page.pictures = pictures(figures, page.notes)
    return page


def party_tables(standings: Standings) -> Iterator[Table]:
    """Yield a table of the parties under each rule but the baseline. All but the first fold."""
    figures = standings.figures
    result = figures.result
    others = [rule for rule in result.rules if rule not in (standings.rule, result.baseline)]
    for k, each in enumerate([standings, *(Standings(figures, rule) for rule in others)]):
        rows = one_network(figures, each.rows)
        if "is_member" in rows.columns:
            rows = rows.with_columns(pl.col("is_member").replace_strict({True: "yes", False: "no"}))
        if "fee" in rows.columns and not (rows["fee"] != 0).any():
            rows = rows.drop("fee")
        today, gain, saves = AGAINST_TODAY
        amounts: Sequence[Field] = (*POSITION, FEE, today, gain)
        if each.is_compared and not result.is_settlement:
            incurs = POSITION[0]
            amounts = (today, BEARS, FEE, gain, saves, incurs)
        yield Table(
            f"firms-{k}" if k else "firms",
            answers.under(each).capitalize(),
            rows,
            (PARTY, NETWORK, Field("is_member", "Member", Style.TEXT), *amounts),
            figures.note,
            most_rows=_MOST_PARTIES,
            is_folded=k > 0,
            first_rows=_FIRST_PARTIES,
        )


def _origins(standings: Standings, money: Money) -> Part | None:
    """Return the part that shows which shocks and contracts lose most, if that is known."""
    figures = standings.figures
    sentences = []
    tables = []
    ranking = partial(
        Table, introduction=figures.note, first_rows=_FEW, printed_rows=_PRINTED_ORIGINS
    )
    if figures.is_yearly:
        how_often = Field("probability", "Times a year", Style.NUMBER, "How often that happens.")
    else:
        how_often = Field("probability", "Chance", Style.PERCENT, "The chance that it happens.")
    if figures.sources is not None and len(sources := ranked(standings, figures.sources)):
        name = standings.names(sources, "source")[0]
        first = sources.row(0, named=True)
        if first["loss"]:
            sentences.append(
                f"A shock at {name} costs most: {money(first['loss'])} {figures.basis}, or "
                f"{percent(first['share'])} of the loss."
            )
        fields: Sequence[Field] = SOURCE, NETWORK, how_often, Field("loss", "Loss"), _SHARE
        title = "By the firm that is hit"
        tables.append(ranking("suppliers", title, sources, fields))
    if figures.edges is not None and len(edges := ranked(standings, figures.edges)):
        first = edges.row(0, named=True)
        if first["loss"]:
            sentences.append(
                f"The contract that loses most is that of {first['from_agent']} with "
                f"{first['to_agent']}, at {percent(first['share'])}."
            )
        fields = SUPPLIER, CUSTOMER, NETWORK, how_often, Field("loss", "Loss"), _SHARE
        title = "By the contract that is cancelled"
        tables.append(ranking("contracts", title, edges, fields))
    if not tables:
        return None
    return Part("origins", "Where the loss comes from", [" ".join(sentences)], tables)


def ranked(standings: Standings, rows: pl.DataFrame) -> pl.DataFrame:
    """Return the rule's rows, the largest `loss` first, each with its `share` of the whole."""
    ordered = rows.filter(rule=pl.lit(standings.rule)).sort(-pl.col("loss"), pl.col(pl.String))
    loss = pl.col("loss").cast(pl.Float64)
    share = (loss / loss.sum()).fill_nan(None)
    return one_network(standings.figures, ordered.with_columns(share=share))


def bad_years(standings: Standings, money: Money, correlated: Standings | None) -> Part | None:
    """Return the part on each paying party's bad years, or its bad cases if there are no years."""
    figures = standings.figures
    if standings.tails is None:
        return None
    tails = standings.tails.join(standings.paying, standings.keys, "semi", maintain_order="left")
    if tails.is_empty():
        return None
    what, how_rare = badness(figures)
    sentences = [
        f"In a bad {what}, {how_rare}, {standings.names(tails)[0]} pays most: "
        f"{money(tails['bad'][0])}."
    ]
    verdict = ""
    if standings.is_compared:
        bad, bad_today = pl.col("bad"), pl.col("bad_today")
        worse = tails.filter(bad > _WORSE_FACTOR * bad_today).sort(bad_today - bad)
        verdict = f"No firm's bad {what} is worse than today."
        if len(worse):
            verdict = f"For {some_of(standings.names(worse))}, a bad {what} is worse than today."
    fields = list(tail_fields(figures))
    if correlated and correlated.tails is not None:
        keys = party_keys(tails)
        together = correlated.tails.select(*keys, joint_today="bad_today", joint="bad")
        tails = tails.join(together, keys, maintain_order="left")
        draws = correlated.figures.result.manifest.settings.draws
        meaning = (
            f"A bad {what} if the sizes of the losses rise and fall together, with a correlation "
            f"of {draws and draws.correlation:g}. It does not make shocks come together."
        )
        fields += [
            Field("joint_today", "Correlated, today", meaning=f"{meaning} With no agreement."),
            Field("joint", "Correlated", meaning=meaning),
        ]
        sentences.append(
            "If the sizes of the losses rise and fall together, it pays "
            f"{money(tails['joint'][0])}."
        )
    elif (draws := figures.result.manifest.settings.draws) and not draws.correlation:
        sentences.append("Losses were drawn independently, which flatters these figures.")
    note = f"The firms' bad {what}s are not the same ones, so do not add them up."
    table = Table(
        f"{what}s",
        f"A bad {what} for each firm",
        one_network(figures, tails),
        (PARTY, NETWORK, *fields),
        note,
    )
    causes, of_causes = common_causes(standings, money)
    tables = [table, *of_causes, *_periods(standings)]
    return Part("bad", f"Bad {what}s", [" ".join([*sentences, verdict]), causes], tables)


def _periods(standings: Standings) -> Iterator[Table]:
    """Yield the table of each party's year at every return period, if years were priced."""
    figures = standings.figures
    periods = figures.result.manifest.settings.return_periods
    rows = figures.measures("annual", "portfolio")
    if rows is None:
        return
    rows = standings.with_fees(rows.filter(rule=pl.lit(standings.rule)), "total")
    # A column for each period, named by its rank: "1" for the shortest.
    by_rank = rows.with_columns(pl.col("return_period").rank("dense").cast(pl.String))
    wide = by_rank.pivot("return_period", index=standings.keys, values="total")
    yield Table(
        "periods",
        "Rarer and commoner years",
        one_network(figures, wide.sort(-pl.col(str(len(periods))), *standings.keys)),
        (PARTY, NETWORK, *(Field(str(k), f"1 in {years:g}") for k, years in enumerate(periods, 1))),
        "The sum of a year's bills passes each amount only once in so many years.",
        is_folded=True,
    )


def _other_rules(standings: Standings) -> Trials:
    """Return the trials that a single run can offer, which are its rules beside the baseline."""
    result = standings.figures.result
    rules = []
    if standings.is_compared:
        rules = [rule for rule in result.rules if rule != result.baseline]
    cases = {
        Field(f"rule {k}", rule, Style.GAIN): Standings(standings.figures, rule)
        for k, rule in enumerate(rules)
    }
    sentence = (
        "This is one view of the losses, and who gains can change with their spread. “liability "
        "propose” tries several spreads, the listed losses, correlated losses and pro-rata."
    )
    return Trials(cases if len(cases) > 1 else {}, sentences=[sentence])


def _certainty(standings: Standings, money: Money, trials: Trials) -> Part:
    """Return the part that shows how far the gains hold under other assumptions."""
    sentences = list(trials.sentences)
    keys = standings.keys
    if standings.is_compared and (error := answers.sampling_error(standings)):
        margin = money(STANDARD_ERRORS * error)
        sentences.append(
            f"Chance in the draws alone could move the saving by roughly {margin} either way."
        )
    tables = []
    if trials.cases:
        rows = standings.signing.select(keys)
        for heading, case in trials.cases.items():
            gains = case.sharing.select(*keys, _gain_or_loss().alias(heading.column))
            rows = rows.join(gains, keys, "left", maintain_order="left")
        note = (
            "Below 0, the firm loses. “New bill” means that it would pay nothing today, and “is "
            "paid” that the fee which it receives is larger than its bills."
        )
        fields = (PARTY, NETWORK, *trials.cases)
        rows = one_network(standings.figures, rows)
        tables.append(
            Table("trials", "What each firm saves", rows, fields, note, first_rows=_FIRST_PARTIES)
        )
    if trials.wrong_worlds:
        tables.append(trials.wrong_worlds)
    return Part("certainty", "How sure this is", sentences, tables)


def _gain_or_loss() -> pl.Expr:
    """Return the share saved. Against a bill of 0 it is infinite, with the sign of the gain."""
    return (pl.col("gain") / pl.col("today")).fill_nan(None)


def _detail(standings: Standings) -> Iterator[Table]:
    """Yield the table of the rules side by side, and that of each owner's sites."""
    figures = standings.figures
    result = figures.result
    rows = result.rows("comparison").join(figures.networks, BY_RULE)
    place = pl.col("rule").replace_strict(result.rules, range(len(result.rules)))
    yield Table(
        "rules",
        "The rules side by side",
        one_network(
            figures, rows.sort(-pl.col("loss").max().over("network_id"), "network_id", place)
        ),
        (
            NETWORK,
            RULE,
            Field("loss", "Loss"),
            Field(
                "loss_ratio",
                "Times the least",
                Style.NUMBER,
                "At 1, the cheapest route is always taken.",
            ),
            Field("expected_path_length", "Contracts lost", Style.NUMBER),
            Field(
                "gini",
                "Inequality",
                Style.NUMBER,
                "Of mean bills (Gini): 0 if all are equal, near 1 if one pays all.",
            ),
        ),
        figures.note,
    )
    if result.has_owners:
        means = figures.per_year(result.rows("summary", rule=standings.rule), "mean_liability")
        yield Table(
            "sites",
            "Each owner's sites",
            one_network(figures, figures.with_party(means).sort("party", "network_id", "agent")),
            (PARTY, SITE, NETWORK, Field("mean_liability", "Bills")),
            figures.note,
            is_folded=True,
        )
