"""Replay one event on its original inputs: where a weight comes from, and what else could be."""

from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np
import polars as pl

from liability_core import ModelError, Network, Rule
from liability_core.arrays import Amounts, Array, Flags, Indices
from liability_core.games.path_solver import PathSolver
from liability_core.games.play import as_numbers
from liability_core.games.purses import play_purses
from liability_core.games.sweep import Choices, booked_path, sweep
from liability_core.graph.network import Path, part_from
from liability_core.graph.path_counts import log10_paths
from liability_core.graph.paths import Paths
from liability_core.graph.reach import reach
from liability_core.graph.walks import walk_statistics
from liability_core.ledger.pool import Pool
from liability_core.ledger.shares import group_sums
from liability_core.ledger.weighted import FixedWeights
from liability_core.money.amounts import Number
from liability_core.rules.base import (
    Cascade,
    Losses,
    is_myopic,
    is_pro_rata,
    minds_owner,
    needs_solver,
    weighting_of,
)
from liability_core.rules.evaluation import assess
from liability_jobs.model.catalogue import Catalogue
from liability_jobs.model.pack import NetworkPack
from liability_jobs.results.grouping import EDGE
from liability_jobs.results.pooling import Pooling

# From this power of ten on, a number of paths is given only as its power.
_LOG10_MANY_PATHS = 12


class WeightOrigin(NamedTuple):
    """An agent's weight, and the words that say how it arises."""

    weight: float
    why: str


@dataclass(frozen=True)
class Option:
    """A move that was open to a mover, with the path that would have followed."""

    path: Path
    is_booked: bool
    total: Number
    # The mover's share before any rounding; or its owner's, if that is what the mover minds.
    pays: Number
    # If it goes by a playbook: the contract's loss, plus the customer's knock-on.
    by_playbook: Number | None


@dataclass(frozen=True)
class Shock:
    """One source of one network, under one rule."""

    catalogue: Catalogue
    pack: NetworkPack
    source: str
    rule: Rule

    @cached_property
    def is_member(self) -> Flags | None:
        """Flag the agents that share. Return `None` unless the rule's pool may leave some out."""
        return self.catalogue.members_of(self.pack) if weighting_of(self.rule) else None

    @cached_property
    def pool(self) -> Pool:
        """Return the pool of a fixed-weight rule.

        Its contracts are the arcs of the pack's graph.
        """
        unfolding = self.pack.unfolding
        kept = None
        if self._kept is not None:
            arcs = np.flatnonzero(np.isin(unfolding.first_contract, self._kept))
            kept = np.zeros_like(arcs), arcs
        return Pool(unfolding.agent_of[self.pack.graph.tails], self.is_member, kept)

    @cached_property
    def _kept(self) -> Array | None:
        """Return the contracts that even a member keeps, or `None` if the rule has no such list."""
        kept = self.catalogue.kept_contracts(self.pack, self.pack.unfolding.agent_of[self.start])
        return kept[1] if kept is not None and weighting_of(self.rule) else None

    @cached_property
    def pooling(self) -> Pooling | None:
        """Return the same pool for the result's own rows, or `None` if the whole loss is pooled."""
        pack = self.pack
        sharers = None
        kept = None
        network = pl.lit(pack.network_of_state(0), pl.String)
        if self.is_member is not None:
            agents = pack.name_agents(np.flatnonzero(self.is_member))
            sharers = pl.DataFrame({"agent": agents.to_arrow()}).cast(pl.String)
            sharers = sharers.with_columns(network_id=network)
        if self._kept is not None:
            ends = {end: pack.edge_ids[end].take(self._kept).to_arrow() for end in EDGE[1:]}
            kept = pl.DataFrame(ends).cast(pl.String)
            kept = kept.with_columns(network_id=network, source=pl.lit(self.source, pl.String))
        return None if sharers is None and kept is None else Pooling(sharers, kept)

    @cached_property
    def start(self) -> Indices:
        """Return the first of the source's states, which is where a shock starts."""
        return np.array([self.pack.graph.agents.index(self.source)], np.int32)

    @cached_property
    def fixed(self) -> FixedWeights | None:
        """Return the source's fixed weights, or `None` if the rule has none."""
        graph = self.pack.graph
        weighting = weighting_of(self.rule)
        if weighting is None:
            return None
        parts = reach(graph, self.start)
        return FixedWeights(weighting, graph, self.pack.unfolding, parts, in_pool=self.is_member)

    @cached_property
    def members(self) -> list[str]:
        """Return the ids of the agents whom the fixed weights are for."""
        assert self.fixed is not None
        ids = self.pack.name_agents(self.fixed.members.agents)
        return list(ids.to_arrow().to_pylist())

    def weight_origins(self) -> dict[str, WeightOrigin]:
        """Return each reachable agent's weight and how it arises, if the weights are fixed."""
        fixed = self.fixed
        if fixed is None:
            return {}
        graph = self.pack.graph
        log10_of_paths = log10_paths(graph)[self.start[0]]
        if log10_of_paths < _LOG10_MANY_PATHS:
            paths = f"{10**log10_of_paths:,.0f}"
        else:
            paths = f"about 1e{log10_of_paths:.0f}"
        by_state = walk_statistics(graph, fixed.parts).path_share
        shares = np.bincount(fixed.members.of_state, by_state)
        whole = fixed.scores.sum()
        origins = {}
        for k, agent in enumerate(self.members):
            weight = float(fixed.weights[k])
            score = fixed.scores[k]
            on_paths = f"on {100 * shares[k]:.4g}% of the {paths} paths"
            if self.is_member is not None and not self.is_member[fixed.members.agents[k]]:
                why = "no member, so it pays for what it cancels"
            elif not weight:
                why = "no weight"
            elif self.rule.name == "shapley":
                why = f"{on_paths}, each shared among {shares[k] / score:.4g} movers on average"
            elif self.rule.name == "path-count":
                why = on_paths
            else:
                why = f"{score:g} parts of {whole:g}"
            origins[agent] = WeightOrigin(weight, why)
        return origins


@dataclass(frozen=True)
class Replay:
    """One event with the path that was booked, from which other moves can be tried.

    `losses` are those of the graph's arcs, in units of 1/`unit` if they are integers.
    """

    shock: Shock
    losses: Amounts
    unit: int
    path: Path
    # If members go by a playbook: the same losses, with its knock-ons added to theirs.
    with_knock_ons: Amounts | None = None

    @property
    def _graph(self) -> Network:
        return self.shock.pack.graph

    @cached_property
    def _booked_arcs(self) -> list[int]:
        return self._arcs_of(self.path)

    def has_choice(self, step: int) -> bool:
        return len(self._arcs_from(self._graph.tails[self._booked_arcs[step]])) > 1

    def options(self, step: int) -> list[Option]:
        """Return every move open to this step's mover, with the others then in equilibrium."""
        graph = self._graph
        options = []
        for arc in self._arcs_from(graph.tails[self._booked_arcs[step]]):
            is_booked = arc == self._booked_arcs[step]
            arcs = self._booked_arcs
            if not is_booked:
                arcs = self._continue([*arcs[:step], arc])
            path = self._path_of(arcs)
            lost = as_numbers(self.losses[arcs], self.unit)
            pays = self._pays(arcs, step, lost)
            options.append(Option(path, is_booked, sum(lost), pays, self._by_playbook(arc)))
        options.sort(key=lambda option: (option.by_playbook or 0, option.pays))
        return sorted(options, key=lambda option: not option.is_booked)

    def _by_playbook(self, arc: int) -> Number | None:
        """Return the sum by which a mover ranks this arc, if it goes by a playbook."""
        is_member = self.shock.is_member
        is_outsider = is_member is not None and not is_member[self.shock.pool.cancellers[arc]]
        if self.with_knock_ons is None or is_outsider:
            return None
        return as_numbers(self.with_knock_ons[[arc]], self.unit)[0]

    def _arcs_from(self, state: int) -> range:
        return range(self._graph.first_edge[state], self._graph.first_edge[state + 1])

    def _arcs_of(self, path: Path) -> list[int]:
        graph = self._graph
        state = self.shock.start[0]
        arcs = []
        for agent in path[1:]:
            leaving = self._arcs_from(state)
            arcs.append(next(arc for arc in leaving if graph.agents[graph.heads[arc]] == agent))
            state = graph.heads[arcs[-1]]
        return arcs

    def _path_of(self, arcs: list[int]) -> Path:
        return (self.path[0], *(self._graph.agents[head] for head in self._graph.heads[arcs]))

    def _continue(self, arcs: list[int]) -> list[int]:
        """Return these arcs, followed by those that the later movers then choose.

        Of several equilibria, they meet a deviation with the one that is worst for the mover.
        """
        if needs_solver(self.shock.rule):
            solver = self._solver
            history = self._path_of(arcs)
            paths = [solver.path(history, play) for play in solver.outcomes(history)]
            return self._arcs_of(max(paths, key=lambda path: self._assessed(path, history[-2])))
        return [*arcs, *booked_path(self._graph, self._choices, 0, self._graph.heads[arcs[-1]])]

    def _pays(self, arcs: list[int], step: int, lost: list[Number]) -> Number:
        """Return what the mover of this step minds paying, if these arcs are cancelled."""
        rule = self.shock.rule
        path = self._path_of(arcs)
        if self.shock.fixed:
            return self._kept_and_shared(arcs, step)
        if is_pro_rata(rule):
            efficient = sum(as_numbers(self.losses[self._booked_arcs], self.unit))
            return self._baseline_shares.get(path[step], 0) * efficient + sum(lost) - efficient
        if minds_owner(rule):
            movers = self.shock.pool.cancellers[arcs]
            return sum(compress(lost, self._is_same_party(movers[step])[movers]))
        return lost[step] if is_myopic(rule) else self._assessed(path, path[step])

    def _kept_and_shared(self, arcs: list[int], step: int) -> Number:
        """Return what the mover's party keeps, plus the mover's share of what is pooled."""
        pool = self.shock.pool
        losses = self.losses[arcs]
        offsets = np.array([0, len(arcs)])
        first = np.zeros(1, np.int32)
        edges = np.array(arcs, np.int32)
        split = pool.split(Paths(first, first, group_sums(offsets, losses), offsets, edges, losses))
        kept = split.kept_by(0, self._is_same_party(pool.cancellers[arcs[step]]))
        (pooled,) = as_numbers(split.pooled, self.unit)
        weight = self._weights[self._path_of(arcs)[step]]
        return sum(as_numbers(kept, self.unit)) + weight * pooled

    def _is_same_party(self, agent: int) -> Flags:
        """Flag the agents that are paid for by the same party as this one."""
        parties = self.shock.catalogue.parties(self.shock.pack.networks).of_agent
        flags: Flags = parties == parties[agent]
        return flags

    def _assessed(self, path: Path, agent: str) -> Number:
        cascade = Cascade(self._solver.part, path, self._solver.losses)
        return assess(self.shock.rule, cascade).get(agent, 0)

    @cached_property
    def _choices(self) -> Choices:
        shock = self.shock
        if self.with_knock_ons is not None:
            purses = shock.catalogue.movers(shock.pack).purse
            return play_purses(self._graph, self.with_knock_ons[None], purses, shock.start)[1]
        if shock.is_member is not None or minds_owner(shock.rule):
            return self._choices_by_purse(pooled=shock.is_member is not None)
        myopic = is_myopic(shock.rule)
        return sweep(self._graph, self.losses[None], shock.start, myopic=myopic).choices

    def _choices_by_purse(self, pooled: bool) -> Choices:
        purses = self.shock.catalogue.purses(self.shock.pack, pooled)
        return play_purses(self._graph, self.losses[None], purses, self.shock.start)[1]

    @cached_property
    def _baseline_shares(self) -> dict[str, Number]:
        """Return each mover's share of what is lost under `owner-local`."""
        choices = self._choices_by_purse(pooled=False)
        arcs = list(booked_path(self._graph, choices, 0, self.shock.start[0]))
        lost = as_numbers(self.losses[arcs], self.unit)
        bills = zip(self._path_of(arcs), lost, strict=False)
        return {mover: loss / sum(lost) for mover, loss in bills if loss}

    @cached_property
    def _solver(self) -> PathSolver:
        """Return the solver of the source's part of the network.

        It is used only for rules that never meet a cycle, so its states are agents.
        """
        part, _, arcs = part_from(self._graph, int(self.shock.start[0]))
        by_edge = dict(zip(part.edges, as_numbers(self.losses[arcs], self.unit), strict=True))
        return PathSolver(part, self.shock.rule, Losses(part, by_edge))

    @cached_property
    def _weights(self) -> dict[str, Number]:
        """Return each agent's weight.

        For exact money it is exact, unless the network is too deep.
        """
        fixed = self.shock.fixed
        assert fixed is not None
        weights = fixed.weights.tolist()
        if self.losses.dtype.kind != "f":
            with suppress(ModelError):
                scores = fixed.exact_scores(0).tolist()
                whole = sum(scores) or 1
                weights = [Fraction(score, whole) for score in scores]
        return dict(zip(self.shock.members, weights, strict=True))
