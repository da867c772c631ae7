"""Rank the contracts of an agent that is hit, and say which to cancel."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from liability_core.arrays import Amounts
from liability_core.games.playbook import Movers
from liability_core.games.purses import ALONE, play_purses
from liability_core.games.sweep import Choices, booked_path
from liability_core.graph.flags import reached_from, reaches
from liability_jobs.agreement.advise.situation import Situation
from liability_jobs.display import Grid, Section, as_text, chain, counted, fixed, some_of
from liability_jobs.spec.settings import Cycles
from liability_jobs.steps.check.cycles import cyclic_networks
from liability_jobs.steps.solve.outlook import Outlook

_OPTION_COLUMNS = {
    "to_agent": pl.String,
    "contract_id": pl.String,
    "loss": pl.Float64,
    "knock_on": pl.Float64,
}


@dataclass(frozen=True)
class Advice:
    """What an agent that is hit should cancel. Print it for the reasons."""

    # The customer on whom to cancel.
    cancel: str
    # The agents that will probably be hit, from this one to a sink.
    route: list[str]
    # `to_agent`, `contract_id`, `loss` and `knock_on`. The first row is the contract to cancel.
    options: pl.DataFrame = field(repr=False)
    sections: list[Section] = field(repr=False)

    @property
    def facts(self) -> dict[str, Any]:
        """Return the advice as plain values, for a program."""
        return {"cancel": self.cancel, "route": self.route, "options": self.options.to_dicts()}

    def __str__(self) -> str:
        return as_text(self.sections)


class _Option(NamedTuple):
    """A contract that the agent could cancel."""

    to_agent: str
    contract_id: str | None
    loss: Fraction
    knock_on: Fraction
    is_reported: bool


def advise_on(situation: Situation) -> Advice:
    adviser = _Adviser(situation)
    options = adviser.options
    rows = [(o.to_agent, o.contract_id, float(o.loss), float(o.knock_on)) for o in options]
    table = pl.DataFrame(rows, _OPTION_COLUMNS, orient="row")
    return Advice(options[0].to_agent, adviser.route, table, list(adviser.sections()))


@dataclass(frozen=True)
class _Adviser:
    """Works out one situation. Its amounts are in halves of a unit, as the situation's are."""

    situation: Situation

    @cached_property
    def options(self) -> list[_Option]:
        """Return the agent's contracts, the best first. A tie goes to the smallest id."""
        situation = self.situation
        pack = situation.pack
        graph = pack.graph
        halves_in_one = 2 * situation.job.unit
        contract_ids = pack.edge_ids.get("contract_id")
        options = []
        for arc in range(graph.first_edge[situation.state], graph.first_edge[situation.state + 1]):
            customer = int(graph.heads[arc])
            knock_on = Fraction(self._minded_from(customer), halves_in_one)
            first = int(pack.unfolding.first_contract[arc])
            for contract in range(first, first + pack.unfolding.choices[arc]):
                option = _Option(
                    to_agent=graph.agents[customer],
                    contract_id=None if contract_ids is None else contract_ids.text(contract),
                    loss=Fraction(int(situation.halves[contract]), halves_in_one),
                    knock_on=knock_on,
                    is_reported=bool(situation.is_reported[contract]),
                )
                options.append(option)
        return sorted(options, key=lambda option: option.loss + option.knock_on)

    @cached_property
    def route(self) -> list[str]:
        graph = self.situation.pack.graph
        state = self.situation.state
        arcs = booked_path(graph, self._choices, 0, state)
        return [graph.agents[each] for each in (state, *graph.heads[arcs])]

    def _minded_from(self, customer: int) -> int:
        """Return what the agent minds of the loss from a customer on.

        For a signer that is the knock-on. An outsider minds only what its owner's sites cancel.
        """
        movers = self._movers
        state = self.situation.state
        if movers.is_member[state]:
            return int(self._knock_ons[customer])
        if movers.purse[state] == ALONE:
            return 0
        graph = self.situation.pack.graph
        arcs = np.array(booked_path(graph, self._choices, 0, customer), np.int64)
        is_own = movers.purse[graph.tails[arcs]] == movers.purse[state]
        return int(self._arc_losses[arcs[is_own]].sum())

    @cached_property
    def _movers(self) -> Movers:
        return self.situation.catalogue.movers(self.situation.pack)

    @cached_property
    def _arc_losses(self) -> Amounts:
        losses: Amounts = self.situation.pack.unfolding.arc_losses(self.situation.halves[None])[0]
        return losses

    @cached_property
    def _knock_ons(self) -> Amounts:
        """Return each state's knock-on, worked out again wherever a report bears on it."""
        situation = self.situation
        pack = situation.pack
        graph = pack.graph
        agent_of = pack.unfolding.agent_of
        is_hit = np.arange(len(graph.agents)) == situation.state
        is_downstream = reached_from(graph, is_hit) & ~is_hit
        outlook = Outlook(
            situation.catalogue,
            pack,
            situation.halves,
            is_drawn=~situation.is_reported,
            spread=situation.spread or 0,
        )
        if situation.spread is None:
            return outlook.revised(np.zeros(len(agent_of), np.int64), is_downstream)
        has_report = np.isin(agent_of, pack.tails[situation.is_reported])
        playbook = 2 * situation.catalogue.knock_ons(pack)[agent_of]
        return outlook.revised(playbook, is_downstream & reaches(graph, has_report))

    @cached_property
    def _choices(self) -> Choices:
        """Return what each agent cancels, if the losses turn out as they are reported or listed."""
        graph = self.situation.pack.graph
        movers = self._movers
        chosen_on = self._arc_losses + self._knock_ons[graph.heads] * movers.is_member[graph.tails]
        start = np.array([self.situation.state], np.int32)
        return play_purses(graph, chosen_on[None], movers.purse, start)[1]

    def sections(self) -> Iterator[Section]:
        best = self.options[0]
        which = f"contract {best.contract_id}" if best.contract_id else "contract"
        yield f"{self.route[0]} should cancel its {which} with {best.to_agent}."
        yield self._grid()
        yield f"The cascade will probably go {chain(self.route)}."
        yield from self._grounds()

    def _grid(self) -> Grid:
        job = self.situation.job
        rows = []
        for option in self.options:
            amounts = option.loss, option.knock_on, option.loss + option.knock_on
            loss, knock_on, both = (fixed(each, job.settings.decimals or 0) for each in amounts)
            name = option.to_agent + (f" ({option.contract_id})" if option.contract_id else "")
            rows.append(
                [name, loss, "reported" if option.is_reported else "listed", knock_on, both]
            )
        money = f", {job.scrutiny.currency}" if job.scrutiny.currency else ""
        return Grid(["customer", ">loss", "", ">knock-on", f">sum{money}"], rows)

    def _grounds(self) -> Iterator[str]:
        """Yield the sentences that say what the figures are, and what they rest on."""
        situation = self.situation
        pack = situation.pack
        agent = self.route[0]
        if self._movers.is_member[situation.state]:
            yield "A knock-on is what the signers can be expected to cancel from that customer on."
        else:
            yield (
                f"{agent} has not signed, so it pays for what it cancels. Its knock-on is only "
                "what its owner's other sites would go on to cancel."
            )
        if situation.spread is None:
            others = "to lose just what is listed, as this network has no playbook"
        else:
            others = f"to vary around their listed losses, at a spread of {situation.spread:g}"
        is_used = pack.graphs.is_used[pack.edges]
        is_own = pack.tails == pack.unfolding.agent_of[situation.state]
        if len(cut := np.flatnonzero(is_own & ~is_used & (pack.tails != pack.heads))):
            customers = pack.edge_ids["to_agent"].take(cut).used_labels().to_pylist()
            yield (
                f"The agreement does not cover a cancellation on {some_of(customers)}, as that was "
                "left out to break a cycle."
            )
        reported = int((situation.is_reported & is_used).sum())
        if not reported:
            yield (
                f"No loss was reported, so the contracts downstream are taken {others}. Give "
                "today's losses with --reports."
            )
        elif reported < is_used.sum():
            yield (
                f"There are reports on {counted(reported, 'contract')}. The others downstream are "
                f"taken {others}."
            )
        has_cycle = pack.networks[0] in cyclic_networks(pack.graphs)
        if has_cycle and situation.job.settings.cycles is Cycles.FOLLOW:
            yield (
                "This network has a cycle, and no firm is hit twice. So --after must name all "
                f"that were hit before {agent}."
            )
