"""Why a bill is what it is: find the event or agent that a question means."""

from collections.abc import Iterator
from dataclasses import dataclass

import polars as pl

from liability_jobs.display import Grid, Heading, Section, amount
from liability_jobs.errors import InputError
from liability_jobs.model.findings import suggest
from liability_jobs.results.explain.event import ROWS, EventStory
from liability_jobs.results.result import EVENT, Published, matching
from liability_jobs.rules.lookup import specify
from liability_jobs.spec.settings import RuleSpec

_RISK = ("mean_liability", "std_liability", "var_99", "tvar_99", "max_liability")
# A near miss is looked for among this many ids.
_HINTS = 10_000

# By column, the value that a row must have. `None` matches any.
_Where = dict[str, str | None]


@dataclass(frozen=True)
class Question:
    """`None` stands for the only one there is; or, with an agent, for that of its largest bill."""

    network: str | None = None
    scenario: str | None = None
    source: str | None = None
    rule: str | None = None
    agent: str | None = None


def explain(result: Published, question: Question) -> Iterator[Section]:
    result.require("explain", "ledger", "cancellations")
    if question.network is not None and result.has("rejects"):
        reasons = result.rows("rejects", network_id=question.network)["reason"]
        if len(reasons):
            raise InputError(f"network {question.network!r} was left out of this run: {reasons[0]}")
    rule, spec = _rule(result, question.rule)
    where = {
        "network_id": question.network,
        "scenario_id": question.scenario,
        "source": question.source,
        "rule": rule,
    }
    if question.agent is not None:
        where["network_id"] = _network_of(result, question.agent, where)
        if where["scenario_id"] is None or where["source"] is None:
            yield from _agent(result, question.agent, where)
        if where["scenario_id"] is None or where["source"] is None:
            return
    for column in ("network_id", "scenario_id", "source"):
        where[column] = _only(result, column, where)
    event = {column: str(value) for column, value in where.items()}
    yield from EventStory(result, event, question.agent, spec).sections()


def _rule(result: Published, given: str | None) -> tuple[str, RuleSpec | None]:
    """The rule's name, and how to load it. A user's code is run only if it is named here."""
    settings = result.manifest.settings
    name = given or ("shapley" if "shapley" in settings.rules else settings.rules[0])
    if ":" in name and name not in settings.rules:
        spec = specify(name)
        recorded = settings.python_rules.get(spec.name)
        if recorded is None or recorded.sha256 != spec.sha256:
            raise InputError(f"--rule {name} is not the code that this result was made with")
        return spec.name, spec
    if name not in settings.rules:
        raise InputError(f"this result has no rule {name!r}; it has {', '.join(settings.rules)}")
    return name, None if name in settings.python_rules else RuleSpec(name)


def _values(result: Published, table: str, column: str, where: _Where, enough: int) -> list[str]:
    """The column's distinct values in the rows that fit. It stops reading when it has enough."""
    values: set[str] = set()
    for file in result.files(table, where.get("network_id")):
        rows = result.scan(file).filter(matching(where))
        values.update(rows.select(column).unique().collect()[column])
        if len(values) >= enough:
            break
    return sorted(values)


def _refuse_several(flag: str, values: list[str]) -> None:
    if len(values) > 1:
        raise InputError(
            f"there is more than one {flag}; choose with --{flag}, such as {values[0]!r}"
        )


def _only(result: Published, column: str, where: _Where) -> str:
    """The one value of an event's `column` that fits it and the columns before it."""
    before = {name: where[name] for name in EVENT[: EVENT.index(column)]}
    given, flag = where[column], column.removesuffix("_id")
    values = _values(result, "cancellations", column, before | {column: given}, 1 if given else 2)
    _refuse_several(flag, values)
    if values:
        return values[0]
    if given is None:
        raise InputError(f"{result.root.short} has no such event")
    hint = suggest(given, _values(result, "cancellations", column, before, _HINTS))
    raise InputError(f"{result.root.short} has no event with the {flag} {given!r}{hint}")


def _network_of(result: Published, agent: str, where: _Where) -> str:
    """The one network in which the agent has a bill that fits; or else any that it is in."""
    scope = {"network_id": where["network_id"]}
    enough = 1 if where["network_id"] else 2
    networks = _values(result, "ledger", "network_id", where | {"agent": agent}, enough)
    _refuse_several("network", networks)
    table, column = ("summary", "agent") if result.has("summary") else ("cancellations", "to_agent")
    networks = networks or _values(result, table, "network_id", scope | {column: agent}, 1)
    if networks:
        return networks[0]
    if where["network_id"] is not None:
        _only(result, "network_id", scope)  # Raises if it is the network that is unknown.
    hint = suggest(agent, _values(result, table, column, scope, _HINTS))
    if result.has("owners") and (sites := _values(result, "owners", "agent", {"owner": agent}, 1)):
        hint = f"; that is an owner, so name one of its agents, such as {sites[0]!r}"
    raise InputError(f"{result.root.short} has no agent {agent!r}{hint}")


def _agent(result: Published, agent: str, where: _Where) -> Iterator[Section]:
    """An agent's bills as a whole. Narrows `where` to the largest, if there is one."""
    network = where["network_id"]
    yield Heading(f"Agent {agent} of network {network}")
    if result.has("summary"):
        rows = result.rows("summary", network_id=network, agent=agent).select("rule", *_RISK).rows()
        headers = ["rule", ">mean", ">std", ">VaR 99%", ">TVaR 99%", ">most"]
        yield Grid(headers, [[rule, *map(amount, measures)] for rule, *measures in rows])
    is_weighted, owed = result.has("outcomes"), pl.col("liability")
    worst = pl.col("scenario_id").sort_by(owed, "scenario_id", descending=[True, False]).first()
    share = (owed.cast(pl.Float64) * pl.col("probability")).sum()
    parts = []
    for block in result.blocks(*filter(result.has, ("ledger", "outcomes")), network=network):
        bills = block["ledger"].filter(matching(where | {"agent": agent}))
        if is_weighted:
            bills = bills.join(block["outcomes"], EVENT)
        else:
            bills = bills.with_columns(probability=1)
        by_source = bills.group_by("source").agg(worst, owed.max(), share=share, bills=pl.len())
        parts.append(by_source.collect())
    largest = pl.concat(parts).sort(owed, "source", "scenario_id", descending=[True, False, False])
    if largest.is_empty():
        yield f"Under {where['rule']} it owes nothing in these events."
        return
    sources = largest.group_by("source").agg(pl.col("bills", "share").sum(), owed.max())
    sources = sources.sort("share", "source", descending=[True, False])
    yield f"Under {where['rule']}, its bills come from shocks at {len(sources):,} source(s):"
    yield Grid(
        ["source", ">bills", ">adds to its mean" if is_weighted else ">sum", ">largest"],
        [
            [source, f"{count:,}", amount(added), amount(most)]
            for source, count, added, most in sources.head(ROWS).rows()
        ],
    )
    yield "Its largest bill follows."
    where.update(largest.select("scenario_id", "source").row(0, named=True))
