"""Why a bill is what it is: find the event, agent or owner that a question means."""

from collections.abc import Iterator
from dataclasses import dataclass

import polars as pl

from liability_jobs.display import Section
from liability_jobs.errors import InputError
from liability_jobs.model.findings import suggest
from liability_jobs.present.explain.event import EventStory
from liability_jobs.present.explain.history import event_history, payer_history
from liability_jobs.present.explain.payer import Payer
from liability_jobs.results.result import EVENT, Published, matching
from liability_jobs.rules.lookup import specify
from liability_jobs.spec.settings import RuleSpec

# A near miss is looked for among this many ids.
_HINTS = 10_000

# By column, the value that a row must have. `None` matches any.
_Where = dict[str, str | None]


@dataclass(frozen=True)
class Question:
    """What a user asked to have explained.

    A field of `None` stands for the only value that there is; or, with an agent, for the value in
    its largest bill.
    """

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
    history = []
    if question.scenario is not None:
        history = list(event_history(result, where))
    elif question.agent is not None:
        history = list(payer_history(result, question.agent, question.network))
    elif result.manifest.settings.since and not result.manifest.totals.events:
        raise InputError(
            f"{result.root.short} books no event anew; name an earlier or a reversed one with "
            "--scenario, or a firm with --agent"
        )
    yield from history
    if history and not _values(result, "cancellations", "source", where, 1):
        return
    try:
        payer = None if question.agent is None else _payer(result, question.agent, where)
    except InputError:
        if history and question.scenario is None:  # It has a balance, but nothing is booked now.
            return
        raise
    if payer:
        where = dict(payer.where)
        largest = payer.largest_bill()
        if question.scenario is None or question.source is None:
            yield from payer.sections()
            if largest is None:
                return
        where.update(largest or {})
    for column in ("network_id", "scenario_id", "source"):
        where[column] = _only(result, column, where)
    event = {column: str(value) for column, value in where.items()}
    if question.scenario is None:
        yield from event_history(result, where)
    agents = payer.agents_in(event["network_id"]) if payer else []
    owner = payer.name if payer and payer.is_owner else None
    yield from EventStory(result, event, agents, owner, spec).sections()


def _payer(result: Published, name: str, where: _Where) -> Payer:
    """Return the agent of this name; or, if there is none, the owner."""
    network = where["network_id"]
    if result.has("owners") and result.rows("owners", network_id=network, agent=name).is_empty():
        agents = result.rows("owners", network_id=network, owner=name).select("network_id", "agent")
        if len(agents):
            return Payer(result, name, is_owner=True, agents=agents, where=where)
    network = _network_of(result, name, where)
    agents = pl.DataFrame({"network_id": [network], "agent": [name]})
    return Payer(result, name, is_owner=False, agents=agents, where=where | {"network_id": network})


def _rule(result: Published, given: str | None) -> tuple[str, RuleSpec | None]:
    """Return the rule's name, and how to load it. A user's code is run only if it is named here."""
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
    """Return the column's distinct values in the rows that fit, reading until there are enough."""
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
    """Return the one value of an event's `column` that fits `where`, or raise.

    Only this column and those before it in an event's key are matched.
    """
    before = {name: where[name] for name in EVENT[: EVENT.index(column)]}
    given = where[column]
    flag = column.removesuffix("_id")
    enough = 1 if given else 2  # A second value would show that the question is ambiguous.
    values = _values(result, "cancellations", column, before | {column: given}, enough)
    _refuse_several(flag, values)
    if values:
        return values[0]
    if given is None:
        raise InputError(f"{result.root.short} has no such event")
    hint = suggest(given, _values(result, "cancellations", column, before, _HINTS))
    raise InputError(f"{result.root.short} has no event with the {flag} {given!r}{hint}")


def _network_of(result: Published, agent: str, where: _Where) -> str:
    """Return the one network in which the agent has a bill that fits, or else any that it is in."""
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
    names = _values(result, table, column, scope, _HINTS)
    if result.has("owners"):
        names += _values(result, "owners", "owner", scope, _HINTS)
    hint = suggest(agent, names)
    raise InputError(f"{result.root.short} has no agent {agent!r}{hint}")
