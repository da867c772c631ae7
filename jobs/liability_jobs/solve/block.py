"""Play and book one block under every rule, checking the books on the way."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from liability_core import Rule
from liability_core.arrays import Amounts, chunks, group_of, offsets_of
from liability_core.errors import SourceError
from liability_core.games.play import EventPlayer
from liability_core.graph.reach import Reach, reach
from liability_core.ledger.booking import Bookkeeper
from liability_core.ledger.shares import Paths, Shares, group_sums
from liability_core.ledger.transfers import transfers
from liability_core.money.amounts import unbalanced
from liability_core.rules.fixed_weight import weight_faults
from liability_jobs.check.weights import custom_rule, custom_scores
from liability_jobs.errors import JobError, NetworkError
from liability_jobs.model.catalogue import Catalogue
from liability_jobs.model.coded import Coded
from liability_jobs.plan.tasks import SolveTask
from liability_jobs.rules import user_rules
from liability_jobs.solve import records
from liability_jobs.solve.bookings import store_shares, store_totals
from liability_jobs.solve.inputs import Events, Names
from liability_jobs.spec.settings import Job, RuleSpec
from liability_jobs.storage.array_file import ArrayWriter

# Rows per record, and so per Parquet row group.
_ROWS = 1 << 20


@dataclass
class TaskSolver:
    job: Job
    catalogue: Catalogue
    block: SolveTask
    events: Events
    # Where the summary's input goes, if there is a summary.
    bookings: ArrayWriter | None
    # By rule: Σ probability × total loss, filled in as the records are made.
    losses: dict[str, float] = field(default_factory=dict)

    def solve(self) -> Iterator[object]:
        events, graph = self.events, self.events.pack.graph
        parts, player = reach(graph, events.sources), None
        if events.losses is not None:
            shocked = events.sources, events.scenario, events.source
            player = EventPlayer(graph, events.losses, self.job.unit, *shocked)
        for spec in self.job.rules:
            keeper = Bookkeeper(self._rule(spec, parts), graph, parts, events.losses, self.job.unit)
            try:
                yield from self._weights(keeper)
                if len(events.source):
                    yield from self._under(keeper, player)
            except SourceError as error:
                raise self._refusal([error]) from error

    @cached_property
    def _names(self) -> Names:
        return Names.of(self.catalogue.graphs, self.events.pack)

    @cached_property
    def _shocked(self) -> tuple[Coded, Coded]:
        """Each event's network and source, which every rule shares."""
        agents = self.events.sources[self.events.source]
        return self._names.networks.take(agents), self._names.agents.take(agents)

    def _rule(self, spec: RuleSpec, parts: Reach) -> Rule:
        if not user_rules.is_weights_table(spec):
            return user_rules.load(spec)
        given = self.catalogue.weights, self.catalogue.graphs, self.events.pack
        # A settlement's sources are not known before now.
        if faults := weight_faults(self.events.pack.graph, parts, custom_scores(*given, parts)):
            raise self._refusal(faults)
        return custom_rule(*given)

    def _refusal(self, errors: list[SourceError]) -> NetworkError:
        return NetworkError(
            {str(self._names.networks.text(e.source)): str(e) for e in errors[::-1]}
        )

    def _weights(self, keeper: Bookkeeper) -> Iterator[records.Weights]:
        if (
            "weights" in self.job.tables
            and self.block.scenarios.start == 0
            and keeper.weights is not None
        ):
            positive, names = keeper.weights > 0, self._names
            sources = keeper.parts.sources[group_of(keeper.parts.offsets)][positive]
            yield records.Weights(
                names.networks.take(sources),
                names.agents.take(sources),
                keeper.rule.name,
                names.agents.take(keeper.parts.members[positive]),
                keeper.weights[positive],
            )

    def _under(self, keeper: Bookkeeper, player: EventPlayer | None) -> Iterator[object]:
        events, (networks, sources), rule = self.events, self._shocked, keeper.rule.name
        keys = records.Keys(networks, events.scenario_ids, sources, rule)
        paths = events.paths
        if player is not None:
            outcomes = player.play(keeper.rule)
            paths = outcomes.paths
            yield records.Played(keys, events.probability, outcomes)
            if self.bookings:
                lengths = np.diff(paths.offsets) * float(self.job.unit)  # Read back as money is.
                totals = {f"total/{rule}/": paths.total, f"length/{rule}/": lengths}
                if not self.losses:
                    totals["efficient/"] = outcomes.efficient_loss
                for prefix, amounts in totals.items():
                    where = events.scenario, events.probability, networks.codes
                    store_totals(self.bookings, prefix, *where, amounts)
        assert paths is not None
        self.losses[rule] = float((events.probability * paths.total).sum()) / self.job.unit
        yield from self._cancellations(keys, paths)
        for number, (run, shares) in enumerate(keeper.book(paths)):
            if self.bookings:
                when = events.scenario[run], events.probability[run]
                prefix, cuts = f"shares/{rule}/{number}/", self.block.unit.agent_cuts
                store_shares(self.bookings, prefix, *when, shares, cuts)
            yield from self._liabilities(keys, paths, run.start, shares)

    def _cancellations(self, keys: records.Keys, paths: Paths) -> Iterator[records.Cancellations]:
        graph, agents = self.events.pack.graph, self._names.agents
        tails, heads = agents.take(graph.tails), agents.take(graph.heads)
        for run in chunks(paths.offsets, _ROWS):
            some = paths.cut(run)
            _check(keys, run, "cancellations", group_sums(some.offsets, some.losses), some.total)
            if "cancellations" in self.job.tables:
                sizes, starts = np.diff(some.offsets), some.offsets[:-1].astype(np.int32)
                step = np.arange(1, len(some.edges) + 1, dtype=np.int32) - np.repeat(starts, sizes)
                ends = tails.take(some.edges), heads.take(some.edges)
                yield records.Cancellations(keys.spread(run, sizes), step, *ends, some.losses)

    def _liabilities(
        self, keys: records.Keys, paths: Paths, first: int, shares: Shares
    ) -> Iterator[object]:
        agents = self._names.agents
        named = replace(shares, agents=agents.codes[shares.agents])  # Once, not in every event.
        for within in chunks(offsets_of(shares.sizes()), _ROWS):
            run, owed = slice(first + within.start, first + within.stop), named.rows(within)
            _check(
                keys, run, "liabilities", group_sums(owed.offsets, owed.amounts), paths.total[run]
            )
            if "ledger" in self.job.tables:
                spread = keys.spread(run, np.diff(owed.offsets))
                yield records.Liabilities(spread, Coded(owed.agents, agents.labels), owed.amounts)
            if "transfers" in self.job.tables:
                paid = transfers(self.events.pack.graph, paths.cut(run), shares.rows(within))
                spread = keys.spread(run, np.diff(paid.offsets))
                yield records.Payments(
                    spread, agents.take(paid.payer), agents.take(paid.payee), paid.amount
                )


def _check(keys: records.Keys, run: slice, what: str, sums: Amounts, totals: Amounts) -> None:
    for k in np.flatnonzero(unbalanced(sums, totals))[:1]:
        event = run.start + k
        raise JobError(
            f"the books do not balance: in network {keys.network.text(event)!r}, scenario "
            f"{keys.scenario.text(event)!r}, source {keys.source.text(event)!r}, the {what} under "
            f"{keys.rule!r} sum to {sums[k]}, not {totals[k]}. This is a bug; please report it"
        )
