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


@dataclass(frozen=True)
class Question:
    """`None` stands for the only one there is; or, with an agent, for that of her largest bill."""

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
        where["network_id"] = _only(
            result, "ledger", "network_id", {**where, "agent": question.agent}
        )
        yield from _agent(result, question.agent, where)
        if where["scenario_id"] is None or where["source"] is None:
            return
    for column in EVENT[:3]:
        where[column] = _only(result, "cancellations", column, where)
    event = {column: str(value) for column, value in where.items()}
    yield from EventStory(result, event, question.agent, spec).sections()


def _rule(result: Published, given: str | None) -> tuple[str, RuleSpec | None]:
    """The rule's name, and how to load it. A user's code is run only if she names it here."""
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


def _values(
    result: Published, table: str, column: str, where: dict[str, str | None], most: int
) -> list[str]:
    found: set[str] = set()
    for file in result.files(table, where.get("network_id")):
        found.update(
            result.scan(file).filter(matching(where)).select(column).unique().collect()[column]
        )
        if len(found) >= most:
            break
    return sorted(found)


def _only(result: Published, table: str, column: str, where: dict[str, str | None]) -> str | None:
    """The one value of `column` that fits. Raises if there is none, or more than one."""
    order = [name for name in (*EVENT, "agent") if name in where]
    known = (
        {name: where[name] for name in order[: order.index(column) + 1]}
        if table != "ledger"
        else where
    )
    found = _values(result, table, column, known, 1 if where[column] else 2)
    flag = column.removesuffix("_id")
    if len(found) > 1:
        raise InputError(
            f"there is more than one {flag}; choose with --{flag}, such as {found[0]!r}"
        )
    if found:
        return found[0]
    if table == "ledger":
        return _only_unbilled(result, where)
    if where[column] is None:
        raise InputError(f"{result.root.short} has no such event")
    hint = suggest(
        str(where[column]), _values(result, table, column, {**known, column: None}, 10_000)
    )
    raise InputError(f"{result.root.short} has no event with the {flag} {where[column]!r}{hint}")


def _only_unbilled(result: Published, where: dict[str, str | None]) -> str | None:
    """The network of an agent who has no ledger row that fits."""
    table, column = ("summary", "agent") if result.has("summary") else ("cancellations", "to_agent")
    scope = {"network_id": where["network_id"]}
    if found := _values(result, table, "network_id", {**scope, column: where["agent"]}, 1):
        return found[0]
    if where["network_id"] is not None:
        _only(result, "cancellations", "network_id", scope)
    hint = suggest(str(where["agent"]), _values(result, table, column, scope, 10_000))
    if result.has("owners") and (
        own := _values(result, "owners", "agent", {"owner": where["agent"]}, 1)
    ):
        hint = f"; that is an owner, so name one of her agents, such as {own[0]!r}"
    raise InputError(f"{result.root.short} has no agent {where['agent']!r}{hint}")


def _agent(result: Published, agent: str, where: dict[str, str | None]) -> Iterator[Section]:
    """Her bills as a whole. Narrows `where` to her largest, if she has one."""
    if where["scenario_id"] is not None and where["source"] is not None:
        return
    network = where["network_id"]
    yield Heading(f"Agent {agent} of network {network}")
    if result.has("summary"):
        rows = result.rows("summary", network_id=network, agent=agent).select("rule", *_RISK).rows()
        headers = ["rule", ">mean", ">std", ">VaR 99%", ">TVaR 99%", ">most"]
        yield Grid(headers, [[rule, *map(amount, rest)] for rule, *rest in rows])
    weighted, owed = result.has("outcomes"), pl.col("liability")
    parts = []
    tables = ["ledger", "outcomes"] if weighted else ["ledger"]
    for block in result.blocks(*tables, network=network):
        bills = block["ledger"].filter(matching({**where, "agent": agent}))
        bills = (
            bills.join(block["outcomes"], EVENT) if weighted else bills.with_columns(probability=1)
        )
        top = pl.col("scenario_id").sort_by(owed, "scenario_id", descending=[True, False]).first()
        share = (owed.cast(pl.Float64) * pl.col("probability")).sum()
        parts.append(
            bills.group_by("source").agg(top, owed.max(), share=share, bills=pl.len()).collect()
        )
    largest = pl.concat(parts).sort(owed, "source", "scenario_id", descending=[True, False, False])
    if largest.is_empty():
        yield f"Under {where['rule']} she owes nothing in these events."
        return
    sources = largest.group_by("source").agg(pl.col("bills", "share").sum(), owed.max())
    sources = sources.sort("share", "source", descending=[True, False])
    yield f"Under {where['rule']}, her bills come from shocks at {len(sources):,} source(s):"
    yield Grid(
        ["source", ">bills", ">adds to her mean" if weighted else ">sum", ">largest"],
        [[s, f"{n:,}", amount(x), amount(most)] for s, n, x, most in sources.head(ROWS).rows()],
    )
    yield "Her largest bill follows."
    where.update(largest.select("scenario_id", "source").row(0, named=True))
