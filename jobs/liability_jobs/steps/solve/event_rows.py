"""The rows of the tables that have some for each event."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from liability_core.arrays import Amounts, Array, chunks, count_up
from liability_core.games.play import Outcomes
from liability_core.ledger.shares import LedgerRows
from liability_core.ledger.transfers import transfers
from liability_core.money.amounts import first_unbalanced
from liability_jobs.errors import JobError
from liability_jobs.model.coded import Coded
from liability_jobs.model.receipts import Rows, Values
from liability_jobs.steps.solve.events import Events, Played

# Rows are handed over this many at a time, which become one row group of Parquet.
ROW_GROUP = 1 << 20


@dataclass(frozen=True)
class EventRows:
    """Puts ids to what was booked for a task's events."""

    events: Events

    @cached_property
    def _ids(self) -> dict[str, Coded]:
        events = self.events
        pack = events.pack
        return {
            "network_id": pack.network_ids.take(events.sources).take(events.source),
            "scenario_id": events.scenario_ids,
            "source": pack.agent_ids.take(events.sources).take(events.source),
        }

    def _keys(self, rule: str, chunk: slice, sizes: Array) -> dict[str, Values]:
        """Return the ids of these events, each as many times as the event has rows."""
        keys = {name: ids.take(chunk).repeat(sizes) for name, ids in self._ids.items()}
        return {**keys, "rule": rule}

    def outcomes(self, rule: str, outcomes: Outcomes) -> Rows:
        return Rows(
            "outcomes",
            {
                **self._ids,
                "rule": rule,
                "probability": self.events.probability,
                "total_loss": outcomes.paths.total,
                "efficient_loss": outcomes.efficient_loss,
                "best_loss": outcomes.best_loss,
                "worst_loss": outcomes.worst_loss,
                "path_length": np.diff(outcomes.paths.offsets),
                "equilibrium_paths": outcomes.equilibrium_paths,
            },
        )

    def cancellations(self, rule: str, played: Played) -> Iterator[Rows]:
        pack = self.events.pack
        paths = played.paths
        for chunk in chunks(paths.offsets, ROW_GROUP):
            some = paths.cut(chunk)
            sizes = np.diff(some.offsets)
            if played.steps is not None:
                step = played.steps[paths.offsets[chunk.start] : paths.offsets[chunk.stop]]
            else:
                step = count_up(sizes, start=1)
            named = {name: ids.take(some.edges) for name, ids in pack.edge_ids.items()}
            columns = {**self._keys(rule, chunk, sizes), **named, "step": step, "loss": some.losses}
            yield Rows("cancellations", columns)

    def ledger(self, rule: str, chunk: slice, owed: LedgerRows) -> Rows:
        agents = self.events.pack.name_agents(owed.agents)
        keys = self._keys(rule, chunk, owed.sizes())
        return Rows("ledger", {**keys, "agent": agents, "liability": owed.amounts})

    def transfers(
        self, rule: str, chunk: slice, owed: LedgerRows, lost: LedgerRows, parties: Coded
    ) -> Rows:
        paid = transfers(owed, lost)
        keys = self._keys(rule, chunk, np.diff(paid.offsets))
        payer, payee = parties.take(paid.payer), parties.take(paid.payee)
        return Rows("transfers", {**keys, "payer": payer, "payee": payee, "amount": paid.amount})

    def check_balance(
        self, rule: str, first: int, what: str, sums: Amounts, totals: Amounts
    ) -> None:
        """Raise if the `sums` of the events from `first` on are not their `totals`."""
        wrong = first_unbalanced(sums, totals)
        if wrong is not None:
            network, scenario, source = (ids.text(first + wrong) for ids in self._ids.values())
            raise JobError(
                f"the books do not balance: in network {network!r}, scenario {scenario!r}, source "
                f"{source!r}, the {what} under {rule!r} sum to {sums[wrong]}, not {totals[wrong]}. "
                "This is a bug; please report it"
            )
