"""One event under one rule, step by step."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from liability_core import RULES, Rule
from liability_core.graph.network import Path, part_from, source_number
from liability_jobs.display import Grid, Heading, Section, amount, chain
from liability_jobs.model.catalogue import NetworkPack
from liability_jobs.results.explain.alternatives import Replay, weight_origins
from liability_jobs.results.originals import NotAtHandError, Originals
from liability_jobs.results.result import Result

ROWS = 15
_OPTIONS = 4


@dataclass(frozen=True)
class EventStory:
    result: Result
    key: dict[str, str]
    agent: str | None
    own_rule: Rule | None

    def sections(self) -> Iterator[Section]:
        key, steps = self.key, self.result.rows("cancellations", **self.key).sort("step")
        path, total = (key["source"], *steps["to_agent"]), steps["loss"].sum()
        yield Heading(
            f"A shock at {key['source']} in network {key['network_id']}, "
            f"scenario {key['scenario_id']}, under {key['rule']}"
        )
        shown = steps.select("step", "from_agent", "to_agent", "loss").head(2 * ROWS).rows()
        rows = [[str(step), tail, head, amount(loss)] for step, tail, head, loss in shown]
        if len(steps) > len(rows):
            rows.append(
                [
                    "",
                    f"{len(steps) - len(rows):,} more",
                    "",
                    amount(steps["loss"][len(rows) :].sum()),
                ]
            )
        yield Grid(
            [">step", "cancels", "contract with", ">loss"],
            [*rows, ["", "total", "", amount(total)]],
        )
        if known := self.own_rule or RULES.get(key["rule"]):
            yield f"The rule: {known.description or known.name}."
        try:
            origins = weight_origins(self._union.graph, key["source"], self._rule)
        except NotAtHandError:
            origins = {}
        yield from self._bills(total, origins)
        try:
            yield from self._alternatives(path)
        except NotAtHandError as error:
            yield f"What other choices would have cost is not shown, as {error}."

    @cached_property
    def _originals(self) -> Originals:
        return Originals.of(self.result)

    @cached_property
    def _union(self) -> NetworkPack:
        return self._originals.pack(self.key["network_id"])

    @cached_property
    def _rule(self) -> Rule:
        name, python_rules = self.key["rule"], self.result.manifest["settings"]["python_rules"]
        if name in python_rules and self.own_rule is None:
            raise NotAtHandError("the rule's code is needed: pass it as --rule FILE.py:NAME")
        return (
            self.own_rule
            or RULES.get(name)
            or self._originals.custom_rule(self._union, self.key["source"])
        )

    def _bills(self, total: Any, origins: dict[str, tuple[float, str]]) -> Iterator[Section]:
        bills = self.result.rows("ledger", **self.key).sort(
            "liability", "agent", descending=[True, False]
        )
        owed = dict(bills.select("agent", "liability").rows())
        focus = [] if self.agent is None else [self.agent]
        shown = list(dict.fromkeys([*focus, *owed]))[:ROWS]
        rows = []
        for agent in shown:
            weight, why = origins.get(agent, (float(owed.get(agent, 0)) / float(total or 1), ""))
            rows.append([agent, f"{weight:.6g}", amount(owed.get(agent, 0)), why])
        if rest := [value for agent, value in owed.items() if agent not in shown]:
            rows.append([f"{len(rest):,} others", "", amount(sum(rest)), ""])
        rows.append(["total", "", amount(bills["liability"].sum()), ""])
        headers = [
            "agent",
            ">weight" if origins else ">share",
            ">owes",
            "where the weight comes from",
        ]
        yield Grid(headers[: 3 + bool(origins)], [row[: 3 + bool(origins)] for row in rows])
        if origins and rows[:-1]:
            agent, share, owes, _ = rows[0]
            how = "" if self.result.decimals is None else ", rounded by largest remainder"
            yield f"For {agent}: weight {share} x total loss {amount(total)} = {owes}{how}."

    def _alternatives(self, path: Path) -> Iterator[Section]:
        if self.result.manifest["command"] == "settle":
            raise NotAtHandError("a settlement knows only the losses of what was cancelled")
        graph, decimals = self._union.graph, self.result.decimals
        part, _, edges = part_from(graph, source_number(graph, path[0]))
        rule = self._rule
        losses = self._originals.losses(self._union, self.key["scenario_id"])[edges]
        replay, rows = Replay(part, rule, losses, 10 ** (decimals or 0), path), []
        choosers = [k for k, mover in enumerate(path) if len(part.successors(mover)) > 1]
        choosers.sort(key=lambda k: path[k] != self.agent)
        for step in sorted(choosers[:ROWS]):
            options = replay.options(step)
            for option in options[:_OPTIONS]:
                mover = option.mover if option.booked else ""
                route = chain(option.path[step + 1 :], 6) + " (booked)" * option.booked
                pays = amount(float(option.pays), None if decimals is None else decimals + 2)
                rows.append([mover, route, amount(float(option.total), decimals), pays])
            if len(options) > _OPTIONS:
                rows.append(["", f"{len(options) - _OPTIONS:,} more, none cheaper for her", "", ""])
        if not rows:
            yield "No mover on this path had another choice."
            return
        yield "What each mover with a choice would have paid, with the others then in equilibrium:"
        yield Grid(["mover", "path from there", ">total loss", ">she pays"], rows)
