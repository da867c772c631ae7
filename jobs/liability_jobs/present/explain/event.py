"""One event under one rule, step by step."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from liability_core.graph.network import Path
from liability_core.rules.base import minds_owner
from liability_jobs.display import Grid, Heading, Section, amount, chain, counted, some_of
from liability_jobs.model.coded import Coded
from liability_jobs.model.scenarios import Slots
from liability_jobs.present.explain.alternatives import Replay, Shock, WeightOrigin
from liability_jobs.results.originals import NotAtHandError, Originals
from liability_jobs.results.result import Published
from liability_jobs.rules.lookup import rule_on, table_rule, traits
from liability_jobs.spec.settings import RuleSpec
from liability_jobs.steps.solve.losses import stated_losses, with_knock_ons

# A table shows this many rows.
ROWS = 15
# This many moves are shown for each mover, and this many agents of the path that follows each.
_OPTIONS = 4
_ROUTE_AGENTS = 6
# An alternative's share is shown before rounding, with this many more decimals than the ledger.
_EXTRA_DECIMALS = 2


@dataclass(frozen=True)
class EventStory:
    """The explanation of one event. `spec` is `None` for a user's rule without its code."""

    result: Published
    # By column, the values that pick out the rows of the event under its rule.
    key: dict[str, str]
    # The agents that were asked about, and their owner if it was that.
    agents: list[str]
    owner: str | None
    spec: RuleSpec | None

    def sections(self) -> Iterator[Section]:
        key = self.key
        steps = self.result.rows("cancellations", **key).sort("step", maintain_order=True)
        total = steps["loss"].sum()
        yield Heading(
            f"A shock at {key['source']} in network {key['network_id']}, "
            f"scenario {key['scenario_id']}, under {key['rule']}"
        )
        yield _steps(steps, total)
        if self.spec:
            declared = table_rule(self.spec, self.result.manifest.inputs)
            yield f"The rule: {(declared or traits(self.spec)).description or self.spec.name}."
        try:
            origins = self._shock.weight_origins()
        except NotAtHandError:
            origins = {}
        yield from self._bills(steps, origins)
        if self.owner is not None:
            bills = self.result.rows("ledger", **key).filter(pl.col("agent").is_in(self.agents))
            owed = amount(bills["liability"].sum())
            agents = counted(len(self.agents), "agent")
            yield f"{self.owner} owes {owed} in all, for its {agents} in this network."
        try:
            yield from self._alternatives((key["source"], *steps["to_agent"]))
        except NotAtHandError as error:
            yield f"What other choices would have cost is not shown, as {error}."

    @cached_property
    def _originals(self) -> Originals:
        return Originals.of(self.result)

    @cached_property
    def _shock(self) -> Shock:
        if self.spec is None:
            raise NotAtHandError("the rule's code is needed: pass it as --rule FILE.py:NAME")
        network = self._originals.number_of(self.key["network_id"])
        source = self.key["source"]
        tables = ["members", "reports", "playbook", "kept"]
        if declared := table_rule(self.spec, self.result.manifest.inputs):
            tables.append(declared.table)
        if self.spec.name in ("owner-local", "pro-rata"):
            tables.append("owners")
        catalogue = self._originals.catalogue(network, tables, source)
        pack = catalogue.pack(np.array([network]))
        return Shock(catalogue, pack, source, rule_on(self.spec, catalogue, pack))

    def _bills(self, steps: pl.DataFrame, origins: dict[str, WeightOrigin]) -> Iterator[Section]:
        """Yield the table of who owes what, and the sum behind one bill if weights are fixed."""
        bills = self.result.rows("ledger", **self.key)
        total = steps["loss"].sum()
        owed = dict(bills.sort(-pl.col("liability"), "agent").select("agent", "liability").rows())
        focus = sorted(self.agents, key=lambda agent: (-owed.get(agent, 0), agent))
        shown = list(dict.fromkeys([*focus, *owed]))[:ROWS]
        rows = []
        for agent in shown:
            bill = owed.get(agent, 0)
            share = float(bill) / float(total or 1)
            weight, why = origins.get(agent, WeightOrigin(share, ""))
            rows.append([agent, f"{weight:.6g}", amount(bill), why])
        if rest := [value for agent, value in owed.items() if agent not in shown]:
            rows.append([f"{len(rest):,} others", "", amount(sum(rest)), ""])
        rows.append(["total", "", amount(bills["liability"].sum()), ""])
        if not origins:
            yield Grid(["agent", ">share", ">owes"], [row[:3] for row in rows])
            return
        yield Grid(["agent", ">weight", ">owes", "where the weight comes from"], rows)
        shared = f"total loss {amount(total)}"
        sharing = rows[: len(shown)]
        kept = {}
        if pooling := self._shock.pooling:
            kept = dict(pooling.kept_by_members(steps)["agent", "kept"].rows())
            shared = f"pooled loss {amount(pooling.pooled_losses(steps)['shared'].sum())}"
            sharing = [row for row in sharing if pooling.shares_with(row[0])]
        if kept:
            keepers = some_of([f"{agent} {amount(loss)}" for agent, loss in sorted(kept.items())])
            yield f"Kept by their cancellers, as every route cancels those contracts: {keepers}."
        if sharing:
            agent, weight_shown, owes, _ = sharing[0]
            how = "" if self.result.decimals is None else ", rounded by largest remainder"
            own = f"kept {amount(kept[agent])} + " if agent in kept else ""
            yield f"For {agent}: {own}weight {weight_shown} x {shared} = {owes}{how}."

    def _alternatives(self, path: Path) -> Iterator[Section]:
        """Yield the table of what each mover on the path would have paid for another move."""
        if self.result.is_settlement:
            raise NotAtHandError("a settlement knows only the losses of what was cancelled")
        replay = self._replay(path)
        decimals = self.result.decimals
        has_playbook = replay.with_knock_ons is not None
        rows = []
        finer = None if decimals is None else decimals + _EXTRA_DECIMALS
        choosers = [step for step in range(len(path) - 1) if replay.has_choice(step)]
        choosers.sort(key=lambda step: path[step] not in self.agents)
        for step in sorted(choosers[:ROWS]):
            options = replay.options(step)
            for option in options[:_OPTIONS]:
                mover = ""
                route = chain(option.path[step + 1 :], _ROUTE_AGENTS)
                if option.is_booked:
                    mover = path[step]
                    route += " (booked)"
                total = amount(option.total, decimals)
                share = amount(option.pays, finer)
                ranked = "" if option.by_playbook is None else amount(option.by_playbook, decimals)
                rows.append([mover, route, total, share, ranked])
            if len(options) > _OPTIONS:
                better = "better by what it knew" if has_playbook else "cheaper for it"
                rows.append(["", f"{len(options) - _OPTIONS:,} more, none {better}", "", "", ""])
        if not rows:
            yield "No mover on this path had another choice."
            return
        others = "going by the playbook" if has_playbook else "in equilibrium"
        if "reports" in self.result.manifest.inputs:
            others += ", on the reported losses"
        yield f"What each mover with a choice would have paid, with the others then {others}:"
        shock = self._shock
        if self.result.has_owners and (shock.is_member is not None or minds_owner(shock.rule)):
            yield "For a mover that does not share, this is all that its owner pays."
        pays = ">it pays" if decimals is None else ">it pays, before rounding"
        headers = ["mover", "path from there", ">total loss", pays]
        if has_playbook:
            yield "A mover that shares knew only the last column, and took the least of that."
            headers.append(">own loss + knock-on")
        yield Grid(headers, [row[: len(headers)] for row in rows])

    def _replay(self, path: Path) -> Replay:
        """Return the event, with the losses that its movers chose on."""
        shock = self._shock
        inputs = self.result.manifest.inputs
        decimals = self.result.decimals
        losses = self._originals.losses(shock.pack, self.key["scenario_id"])[None]
        unit = 10 ** (decimals or 0)
        if "reports" in inputs:
            slots = Slots(np.ones(1, np.int64), Coded.constant(self.key["scenario_id"], 1))
            losses = np.add(*stated_losses(shock.catalogue.stated, shock.pack, slots, losses))
            # Movers choose on the mean of two reports. To keep whole units whole, exact money
            # halves the unit instead of the sum.
            if decimals is None:
                losses = losses / 2
            else:
                unit *= 2
        by_arc = shock.pack.unfolding.arc_losses
        chosen_on = None
        if "playbook" in inputs and shock.fixed:
            chosen_on = by_arc(with_knock_ons(shock.catalogue, shock.pack, losses))[0]
        return Replay(shock, by_arc(losses)[0], unit, path, chosen_on)


def _steps(steps: pl.DataFrame, total: Any) -> Grid:
    rows = []
    for step in steps.head(2 * ROWS).iter_rows(named=True):
        contract = f" ({step['contract_id']})" if step.get("contract_id") else ""
        ends = step["from_agent"], step["to_agent"] + contract
        rows.append([str(step["step"]), *ends, amount(step["loss"])])
    if rest := len(steps) - len(rows):
        rows.append(["", f"{rest:,} more", "", amount(steps["loss"][-rest:].sum())])
    headers = [">step", "cancels", "contract with", ">loss"]
    return Grid(headers, [*rows, ["", "total", "", amount(total)]])
