"""Play and book one task's events under every rule, checking the books on the way."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, partial
from itertools import count

import numpy as np

from liability_core import Rule
from liability_core.arrays import Array, Indices, chunks, group_of
from liability_core.errors import SourceError
from liability_core.games.play import Outcomes
from liability_core.graph.paths import Paths
from liability_core.ledger.booking import local_shares
from liability_core.ledger.pool import Pool
from liability_core.ledger.shares import LedgerRows, Shares, group_sums
from liability_core.ledger.weighted import FixedWeights
from liability_core.rules.base import is_myopic, weighting_of
from liability_jobs.errors import NetworkError
from liability_jobs.model.array_file import ArrayWriter
from liability_jobs.model.catalogue import Parties
from liability_jobs.model.receipts import Rows
from liability_jobs.model.workspace import Workspace
from liability_jobs.rules.lookup import rule_on, table_rule
from liability_jobs.spec.output_table import Basis
from liability_jobs.spec.settings import Job, RuleSpec
from liability_jobs.spec.state import BILLS_TO_DATE
from liability_jobs.steps.plan.tasks import PackRange, SolveTask
from liability_jobs.steps.solve.bookings import store_events, store_shares
from liability_jobs.steps.solve.event_rows import ROW_GROUP, EventRows
from liability_jobs.steps.solve.events import Events, Played
from liability_jobs.steps.solve.tallies import Per, Tallies, Tally

# The tables that have a row for each bill.
_LEDGERS = ("ledger", BILLS_TO_DATE)
# What is measured from the stored shares.
_MEASURES = (
    Basis.AGENT_MEANS,
    Basis.AGENT_RISK,
    Basis.AGENT_YEARS,
    Basis.OWNER_RISK,
    Basis.OWNER_YEARS,
)


@lru_cache(maxsize=4)
def _exact_scores(
    workspace: Workspace, pack: PackRange, sources: range, rule: str
) -> dict[int, Array]:
    """Return this worker's cache of exact scores for these sources, which starts empty.

    One task fills it, for the next ones that the worker gets with the same sources.
    """
    return {}


def _count(events: Events, per: Per) -> int:
    """Count the agents, edges or parties of the pack that these events are in."""
    if per is Per.PARTY:
        return len(events.catalogue.parties(events.pack.networks))
    return len(events.pack.agents if per is Per.AGENT else events.pack.edges)


@dataclass
class TaskSolver:
    """Yields a task's rows, and leaves in `scratch` what the summaries need."""

    workspace: Workspace
    task: SolveTask
    events: Events
    scratch: ArrayWriter
    # By rule: Σ probability × total loss, filled in as the rows are made.
    losses: dict[str, float] = field(default_factory=dict)

    def solve(self) -> Iterator[Rows]:
        if self.job.uses(*_MEASURES):
            store_events(self.scratch, self.events)
        yield from self.events.other_rows(self.task)
        for spec in self.job.rules:
            try:
                yield from self._under(self._rule(spec))
            except SourceError as error:
                raise self._refusal([error]) from error
            if self._tallies.are_large:
                self._tallies.flush(self.scratch)
        # Small sums come last, as the end of a remote file is fetched when it is opened.
        self._tallies.flush(self.scratch)

    @cached_property
    def _tallies(self) -> Tallies:
        return Tallies(partial(_count, self.events))

    @cached_property
    def _rows(self) -> EventRows:
        return EventRows(self.events)

    @property
    def job(self) -> Job:
        return self.events.job

    @cached_property
    def _parties(self) -> Parties:
        return self.events.catalogue.parties(self.events.pack.networks)

    def _rule(self, spec: RuleSpec) -> Rule:
        catalogue = self.events.catalogue
        pack = self.events.pack
        declared = table_rule(spec, catalogue.side_tables)
        # The rule's table is checked here, as a settlement's sources are not known before now.
        if declared and (faults := declared.faults(catalogue, pack, self.events.parts)):
            raise self._refusal(faults)
        return rule_on(spec, catalogue, pack)

    def _refusal(self, errors: list[SourceError]) -> NetworkError:
        """Return the error that refuses these sources' networks, each for its first reason."""
        pack = self.events.pack
        return NetworkError({pack.network_of_state(e.source): str(e) for e in reversed(errors)})

    def _under(self, rule: Rule) -> Iterator[Rows]:
        """Play and book the events under one rule, and yield their rows."""
        events = self.events
        pack = events.pack
        job = self.job
        fixed = None
        if weighting := weighting_of(rule):
            known = _exact_scores(self.workspace, self.task.pack, self.task.sources, rule.name)
            fixed = FixedWeights(
                weighting, pack.graph, pack.unfolding, events.parts, known, events.is_member
            )
        if fixed and job.writes("weights") and self.task.scenarios.start == 0:
            yield self._weights(rule, fixed)
        if not len(events.source):
            return

        played = events.under(rule)
        cancelled = played.paths
        if played.outcomes:
            self._tally_losses(rule, played.outcomes)
            if job.writes("outcomes"):
                yield self._rows.outcomes(rule.name, played.outcomes)
        self.losses[rule.name] = float((events.probability * cancelled.total).sum()) / job.unit
        if job.uses(Basis.CONTRACT_TOTALS):
            self._tallies.of(Tally.CONTRACT_LOSS, rule.name).add(cancelled.edges, cancelled.losses)
        if job.writes("cancellations"):
            lost = group_sums(cancelled.offsets, cancelled.losses)
            self._rows.check_balance(rule.name, 0, "cancellations", lost, cancelled.total)
            yield from self._rows.cancellations(rule.name, played)

        numbers = count()
        for chunk, shares in self._book(rule, fixed, played):
            if job.uses(*_MEASURES):
                for first, part in shares.parts():
                    store_shares(self.scratch, rule.name, next(numbers), chunk.start + first, part)
            yield from self._liabilities(rule, cancelled, chunk, shares)

    def _book(
        self, rule: Rule, fixed: FixedWeights | None, played: Played
    ) -> Iterator[tuple[slice, Shares]]:
        """Yield the bills of consecutive chunks of events."""
        paths = played.paths
        everything = slice(0, len(paths.total))
        if fixed:
            events = self.events
            kept = events.catalogue.kept_contracts(events.pack, events.sources)
            split = Pool(events.pack.tails, events.is_member, kept).split(paths)
            if split.kept is not None or self.job.settings.is_robust:
                self._tally_sources(Tally.POOLED_LOSS, rule.name, split.pooled)
            yield everything, split.bills(fixed.book(paths.source, split.pooled))
        elif is_myopic(rule):
            yield everything, self._local_shares(paths)
        else:
            yield from self.events.contingent_shares(rule, played)

    def _local_shares(self, paths: Paths) -> LedgerRows:
        pack = self.events.pack
        shares = local_shares(paths, pack.tails)
        if self.job.settings.branching:
            return shares.grouped(np.arange(len(pack.agents), dtype=np.int32))
        return shares

    def _tally_sources(self, tally: Tally, rule: str | None, values: Array) -> None:
        """Add each event's value, weighted by its probability, to its source's sum."""
        events = self.events
        if self.job.uses(Basis.SOURCE_TOTALS):
            sums = self._tallies.of(tally, rule)
            sums.add(self._shocked, events.probability * values)

    @cached_property
    def _shocked(self) -> Indices:
        return self.events.sources.take(self.events.source)

    def _weights(self, rule: Rule, fixed: FixedWeights) -> Rows:
        pack = self.events.pack
        positive = fixed.weights > 0
        sources = self.events.sources[group_of(fixed.members.offsets)][positive]
        return Rows(
            "weights",
            {
                "network_id": pack.network_ids.take(sources),
                "source": pack.name_agents(sources),
                "rule": rule.name,
                "agent": pack.name_agents(fixed.members.agents[positive]),
                "weight": fixed.weights[positive],
            },
        )

    def _tally_losses(self, rule: Rule, outcomes: Outcomes) -> None:
        """Tally probability, and amounts weighted by it, for each source and for each pair."""
        pack = self.events.pack
        paths = outcomes.paths
        self._tally_sources(Tally.SOURCE_LOSS, rule.name, paths.total)
        self._tally_sources(Tally.PATH_LENGTH, rule.name, np.diff(paths.offsets))
        if not self.losses:  # These are the same under every rule.
            self._tally_sources(Tally.SOURCE_PROBABILITY, None, np.ones(1))
            self._tally_sources(Tally.EFFICIENT_LOSS, None, outcomes.efficient_loss)
        if self.job.uses(Basis.EDGE_TOTALS):
            pairs = pack.unfolding.pairs(paths.edges)
            chance = np.repeat(self.events.probability, np.diff(paths.offsets))
            self._tallies.of(Tally.EDGE_PROBABILITY, rule.name).add(pairs, chance)
            self._tallies.of(Tally.EDGE_LOSS, rule.name).add(pairs, chance * paths.losses)

    def _liabilities(
        self, rule: Rule, cancelled: Paths, chunk: slice, shares: Shares
    ) -> Iterator[Rows]:
        """Check that a chunk's bills balance, and yield its rows of the ledger and of transfers."""
        job = self.job
        rows = self._rows
        has_payments = job.writes("transfers") or job.uses(Basis.PARTY_TOTALS)
        if not job.writes(*_LEDGERS) and not has_payments:
            rows.check_balance(
                rule.name, chunk.start, "liabilities", shares.sums(), cancelled.total[chunk]
            )
            return
        for within in chunks(shares.row_offsets(), ROW_GROUP):
            events = slice(chunk.start + within.start, chunk.start + within.stop)
            owed = shares.rows(within).without_zeros()
            totals = cancelled.total[events]
            rows.check_balance(rule.name, events.start, "liabilities", owed.sums(), totals)
            if job.writes(*_LEDGERS):
                bills = rows.ledger(rule.name, events, owed)
                yield from (replace(bills, table=table) for table in _LEDGERS if job.writes(table))
            if has_payments:
                yield from self._payments(rule, events, owed, cancelled.cut(events))

    def _payments(
        self, rule: Rule, events: slice, owed: LedgerRows, paths: Paths
    ) -> Iterator[Rows]:
        """Tally what each party owes and lost, and yield the transfers that settle that.

        A cancelled edge's loss falls on its customer. Payments are between parties, not agents.
        """
        parties = self._parties
        owed = replace(owed, agents=parties.of_agent[owed.agents])
        customers = parties.of_agent[self.events.pack.heads[paths.edges]]
        lost = LedgerRows(paths.offsets, customers, paths.losses)
        if self.job.uses(Basis.PARTY_TOTALS):
            self._tallies.of(Tally.OWED, rule.name).add(owed.agents, owed.amounts)
            self._tallies.of(Tally.LOST, rule.name).add(lost.agents, lost.amounts)
        if self.job.writes("transfers"):
            yield self._rows.transfers(rule.name, events, owed, lost, parties.ids)
