"""What each rule makes due, worked out from the result's own tables.

A bill is what the agent keeps of the losses that it caused, plus its share of all other losses.
This shares no code with the job's booking, so that one fault cannot be in both.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import polars as pl

from liability_core.arrays import Flags, Floats, Indices, Integers, offsets_of
from liability_jobs.results.result import Published
from liability_jobs.verify.events import Events
from liability_jobs.verify.groups import Pairs, sums_by
from liability_jobs.verify.ids import Ids
from liability_jobs.verify.rows import Steps, picked


class Due(NamedTuple):
    """What one rule makes due."""

    # For each step: whether its canceller keeps its loss. It is empty if none does.
    keeps: Flags
    # For each shock: the number of the pattern by which the other losses are shared.
    pattern: Indices
    # Each pattern has some agents, and the weight of each.
    offsets: Integers
    agents: Indices
    weights: Floats


class Parties:
    """Who owns each agent, and which parties are members, as far as the tables say."""

    def __init__(self, block: Published, context: Published, ids: Ids) -> None:
        self._ids = ids
        self.are_known = block.has("owners") or not block.has_owners
        self._party = np.empty(0, np.int32)
        if context.has("owners"):
            owners = ids.of_these_networks(context.frame("owners"))
            agents = ids.agents_in(owners, "agent")
            owner = ids.agents_in(owners, "owner")
            self.of_agents()[agents] = owner
        self.members = None
        if context.has("members") and self.are_known:
            self.members = ids.agents_in(ids.of_these_networks(context.frame("members")), "party")

    def of_agents(self) -> Indices:
        """Return the party of each agent that has a number. One with no owner is its own party."""
        new_agents = np.arange(len(self._party), len(self._ids.agents), dtype=np.int32)
        if len(new_agents):
            self._party = np.append(self._party, new_agents)
        return self._party


class Dues:
    """Works out what each rule makes due in some events."""

    def __init__(
        self, context: Published, events: Events, steps: Steps | None, parties: Parties, ids: Ids
    ) -> None:
        self._result = context
        self._events = events
        self._steps = steps
        self._parties = parties
        self._ids = ids
        # A stray event of a later table may add shocks and agents, but nothing is due in it.
        self._source_of_shock = ids.shocks.seconds

    def under(self, rule: str) -> Due | None:
        """Return what the rule makes due, or `None` if the tables do not say."""
        result = self._result
        traits = result.traits(rule)
        if traits is None:
            return None
        if traits.has_fixed_weights and result.has("weights"):
            return self._by_weights(rule)
        is_played = not result.is_settlement  # In equilibrium, no mover adds a loss.
        if rule == "source-pays" or (rule == "externality" and is_played):
            sources = np.unique(self._source_of_shock)
            return self._by_source(sources, sources, np.ones(len(sources)))
        if self._steps is None:
            return None
        if traits.is_myopic:
            nobody = np.empty(0, np.int32)
            no_shares = self._by_source(nobody, nobody, np.empty(0))
            return no_shares._replace(keeps=np.ones(len(self._steps.event), np.bool_))
        if traits.is_pro_rata and is_played and result.baseline in result.rules:
            return self._pro_rata(self._steps_under(result.baseline, self._steps))
        if rule == "on-path-equal":
            return self._on_path_equal(self._steps_under(rule, self._steps))
        return None

    @cached_property
    def _weights(self) -> pl.DataFrame:
        """Return the rows of `weights` for these events' sources."""
        keys = ["network_id", "source"]
        sources = self._ids.named(pl.DataFrame({"source": self._source_of_shock}).unique())
        wanted = self._result.frame("weights").drop("run_id").join(sources.lazy(), keys, "semi")
        return wanted.collect(engine="streaming")

    def _by_weights(self, rule: str) -> Due | None:
        """Return what is due if the weights share all that is not kept."""
        rows = self._weights.filter(pl.col("rule") == rule)
        sources = self._ids.agents_in(rows, "source")
        due = self._by_source(
            sources, self._ids.agents_in(rows, "agent"), rows["weight"].to_numpy()
        )
        result = self._result
        if not result.has_members and not result.is_robust:
            return due
        steps = self._steps
        members = self._parties.members
        if steps is None:
            return None
        keeps = np.zeros(len(steps.event), np.bool_)
        if result.has_members:
            if members is None:
                return None
            keeps |= ~np.isin(self._parties.of_agents(), members)[steps.from_agent]
        if result.is_robust:
            if not result.has("kept"):
                return None
            keeps |= self._are_listed_as_kept(steps)
        return due._replace(keeps=keeps)

    def _are_listed_as_kept(self, steps: Steps) -> Flags:
        """Flag the steps whose contract the table `kept` has for their event's source."""
        ids = self._ids
        kept = ids.of_these_networks(self._result.frame("kept"))
        contracts = Pairs()
        ends = (ids.agents_in(kept, end) for end in ("from_agent", "to_agent"))
        by_source = Pairs()
        by_source.number(ids.agents_in(kept, "source"), contracts.number(*ends))
        listed = len(by_source)
        cancelled = contracts.number(steps.from_agent, steps.to_agent)
        return by_source.number(self._events.source[steps.event], cancelled) < listed

    def _pro_rata(self, baseline: Steps) -> Due:
        """Return what is due if each event is shared in proportion to the baseline's bills."""
        steps = picked(baseline, baseline.loss > 0)
        shocks = self._events.shock[steps.event]
        losses = steps.loss.astype(np.float64)
        totals = sums_by(shocks, losses, len(self._source_of_shock))
        return self._by_shock(shocks, steps.from_agent, losses / totals[shocks])

    def _on_path_equal(self, steps: Steps) -> Due:
        on_path = Pairs()
        for agents in (steps.from_agent, steps.to_agent):
            on_path.number(self._events.shock[steps.event], agents)
        shocks = on_path.firsts
        return self._by_shock(shocks, on_path.seconds, 1 / np.bincount(shocks)[shocks])

    def _steps_under(self, rule: str, steps: Steps) -> Steps:
        return picked(steps, self._events.rule[steps.event] == self._ids.rules.index(rule))

    def _by_source(self, sources: Indices, agents: Indices, weights: Floats) -> Due:
        """Return what is due if each source has the pattern that its rows give."""
        return _shared(self._source_of_shock, len(self._ids.agents), sources, agents, weights)

    def _by_shock(self, shocks: Indices, agents: Indices, weights: Floats) -> Due:
        """Return what is due if each shock has the pattern that its rows give."""
        count = len(self._source_of_shock)
        return _shared(np.arange(count, dtype=np.int32), count, shocks, agents, weights)


def _shared(
    of_shock: Indices, patterns: int, of_row: Indices, agents: Indices, weights: Floats
) -> Due:
    """Return what is due if nobody keeps a loss. Each shock, and each row, names a pattern."""
    order = np.argsort(of_row, kind="stable")
    offsets = offsets_of(np.bincount(of_row, minlength=patterns))
    return Due(np.empty(0, np.bool_), of_shock, offsets, agents[order], weights[order])
