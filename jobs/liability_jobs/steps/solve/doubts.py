"""The claims and the choices of a settlement that deserve a second look before anybody pays."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from liability_core.arrays import Amounts, Array, Floats, Indices, group_of, ranges
from liability_core.graph.paths import Paths
from liability_jobs.model.manifest import (
    DEAR_CHOICE_FACTOR,
    LARGE_CLAIM_FACTOR,
    MOST_DOUBTS,
    DearChoice,
    LargeClaim,
)
from liability_jobs.steps.shuffle.claims import is_large
from liability_jobs.steps.solve.events import Events
from liability_jobs.steps.solve.losses import baseline_losses
from liability_jobs.steps.solve.outlook import Outlook


class _Ranking(NamedTuple):
    """For each contract: its listed loss plus its knock-on, and the least that its mover had."""

    figure: Amounts
    best: Amounts
    best_contract: Array


@dataclass(frozen=True)
class Doubts:
    """Judges what was cancelled in a task's events. Each list has the largest excess first."""

    events: Events
    paths: Paths

    def large_claims(self) -> list[LargeClaim]:
        """Return the claims that are far above their listed loss."""
        pack = self.events.pack
        losses = self.paths.losses
        listed = pack.graphs.baseline[pack.edges[self.paths.edges]]
        steps = _worst(is_large(losses, listed, LARGE_CLAIM_FACTOR), losses - listed)
        return [
            LargeClaim(*self._ids(step), self._money(losses[step]), self._money(listed[step]))
            for step in steps
        ]

    def dear_choices(self) -> list[DearChoice]:
        """Return the signers' choices that their agreement's figures put far above the best."""
        pack = self.events.pack
        edges = self.paths.edges
        figure, best, best_contract = (by_contract[edges] for by_contract in self._ranking())
        excess = (figure - best).astype(np.float64)
        if self.events.is_member is not None:
            excess *= self.events.is_member[pack.tails[edges]]
        is_dear = is_large(best + excess, best, DEAR_CHOICE_FACTOR)
        choices = np.ones(len(edges), np.int64)
        if not self.events.job.settings.branching:
            # Where no one choice on a route is dear, several may add up to as much.
            event = group_of(self.paths.offsets)
            onward = self._sums_onward(excess)
            begins = is_large(best + onward, best, DEAR_CHOICE_FACTOR) & (excess > 0)
            candidates = np.flatnonzero(begins & ~np.isin(event, event[is_dear]))
            firsts = candidates[np.unique(event[candidates], return_index=True)[1]]
            is_dear[firsts] = True
            choices[firsts] = self._sums_onward(np.sign(excess))[firsts]
            excess[firsts] = onward[firsts]
        return [
            DearChoice(
                *self._ids(step),
                self._money(best[step] + excess[step]),
                str(pack.edge_ids["to_agent"].text(best_contract[step])),
                self._money(best[step]),
                int(choices[step]),
            )
            for step in _worst(is_dear, excess)
        ]

    def _sums_onward(self, values: Floats) -> Floats:
        """Return, for each step, the sum of its value and those of its event's later steps."""
        offsets = self.paths.offsets
        before = np.append(0, np.cumsum(values))
        sums: Floats = np.repeat(before[offsets[1:]], np.diff(offsets)) - before[:-1]
        return sums

    def _ranking(self) -> _Ranking:
        """Rank each contract among its mover's.

        On a cycle, that depends on who was hit before. A contract is then given the most favourable
        of its rankings, so that no choice is doubted for an alternative that was not open.
        """
        pack = self.events.pack
        graph = pack.graph
        unfolding = pack.unfolding
        listed = baseline_losses(pack)
        arcs = np.repeat(np.arange(len(graph.heads)), unfolding.choices)
        contracts = ranges(unfolding.first_contract, unfolding.choices)
        states = graph.tails[arcs]
        figures = listed[contracts] + self._knock_ons()[graph.heads[arcs]]
        cheapest = _first_of_each(states, figures, len(graph.agents))[states]
        ratios = (figures + 1.0) / (figures[cheapest] + 1.0)
        kindest = _first_of_each(contracts, ratios, len(listed))
        return _Ranking(figures[kindest], figures[cheapest][kindest], contracts[cheapest][kindest])

    def _knock_ons(self) -> Amounts:
        """Return each state's knock-on: from the playbook, or else at the listed losses."""
        catalogue = self.events.catalogue
        pack = self.events.pack
        as_listed = Outlook.around_listed(catalogue, pack, spread=0)
        if "playbook" not in catalogue.side_tables:
            return as_listed.knock_ons()
        agent_of = pack.unfolding.agent_of
        is_missing = ~catalogue.has_playbook[pack.networks][pack.network_of[agent_of]]
        return as_listed.revised(catalogue.knock_ons(pack)[agent_of], is_missing)

    def _ids(self, step: int) -> tuple[str, str, str, str]:
        """Return the network, scenario, supplier and customer of a step."""
        pack = self.events.pack
        edge = self.paths.edges[step]
        event = int(np.searchsorted(self.paths.offsets, step, "right")) - 1
        return (
            str(pack.network_ids.text(pack.tails[edge])),
            str(self.events.scenario_ids.text(event)),
            str(pack.edge_ids["from_agent"].text(edge)),
            str(pack.edge_ids["to_agent"].text(edge)),
        )

    def _money(self, units: float) -> float:
        return float(units / self.events.job.unit)


def _worst(is_doubtful: Array, excess: Amounts) -> Array:
    steps = np.flatnonzero(is_doubtful)
    return steps[np.argsort(-excess[steps], kind="stable")[:MOST_DOUBTS]]


def _first_of_each(groups: Indices | Array, values: Array, count: int) -> Array:
    """Return, for each of `count` groups, the row with its least value; or 0 if it has no row."""
    order = np.lexsort((values, groups))
    present, first = np.unique(groups[order], return_index=True)
    rows = np.zeros(count, np.int64)
    rows[present] = order[first]
    return rows
