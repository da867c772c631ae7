"""Book events under a rule whose shares depend on the path or the losses."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from liability_core.arrays import Amounts, Indices, chunks, offsets_of, positions_of
from liability_core.errors import ModelError, SourceError
from liability_core.games.play import as_numbers
from liability_core.graph.network import Edge, Network, part_from
from liability_core.graph.paths import Paths
from liability_core.graph.reach import Reach
from liability_core.ledger.shares import LedgerRows, group_sums
from liability_core.money.amounts import Number, as_fraction
from liability_core.money.apportion import split, split_exactly, whole_numbers
from liability_core.rules.base import Cascade, FastRule, Losses, Rule
from liability_core.rules.batch import Batch
from liability_core.rules.evaluation import assess

# Events are booked this many ledger rows at a time, which bounds the memory.
_ROWS_AT_ONCE = 1 << 19


class RealizedLosses(dict[Edge, Number]):
    """The losses of the cancelled edges alone."""

    def __missing__(self, edge: Edge) -> Number:
        raise ModelError(
            f"the rule needs the loss of {edge}, which was not cancelled; "
            "use a rule with realized-loss dependence"
        )


def local_shares(paths: Paths, tails: Indices) -> LedgerRows:
    """Return the bills if each mover pays for the edges that it cancels, a row for each edge."""
    return LedgerRows(paths.offsets, tails.take(paths.edges), paths.losses)


@dataclass(frozen=True)
class Bookkeeper:
    """Books paths from the sources of `parts` row by row. Integer amounts are exact money."""

    rule: Rule
    network: Network
    parts: Reach
    # Shape (scenarios, edges); `None` when only the cancelled edges' losses are known.
    losses: Amounts | None
    unit: int

    def book(self, paths: Paths) -> Iterator[tuple[slice, LedgerRows]]:
        """Yield the liabilities of consecutive chunks of events."""
        for events in chunks(offsets_of(np.diff(self.parts.offsets)[paths.source]), _ROWS_AT_ONCE):
            batch = Batch(self.network, self.parts, paths.cut(events), self.losses, self.unit)
            owed = LedgerRows(batch.offsets, batch.agent, self._amounts(batch))
            yield events, owed.without_zeros()

    def _amounts(self, batch: Batch) -> Amounts:
        if not isinstance(self.rule, FastRule) or self.rule.proportions is None:
            return self._one_by_one(batch)
        scores = self.rule.proportions(batch)
        totals = batch.paths.total
        if totals.dtype.kind != "f":
            return split_exactly(totals, batch.offsets, batch.agent, scores)
        scores = scores.astype(np.float64)
        amounts: Amounts = scores / group_sums(batch.offsets, scores)[batch.event]
        return amounts * totals[batch.event]

    def _one_by_one(self, batch: Batch) -> Amounts:
        """Return the batch's bills by calling the rule's plain function for each event."""
        paths = batch.paths
        network = self.network
        amounts = np.zeros(len(batch.agent), paths.total.dtype)
        for k, events in positions_of(paths.source):
            source = int(self.parts.sources[k])
            part, _, edges = part_from(network, source)
            for event in events:
                steps = paths.cut(slice(event, event + 1))
                path = tuple(network.agents[i] for i in (source, *network.heads[steps.edges]))
                known: Mapping[Edge, Number]
                if self.losses is None:
                    realized = as_numbers(steps.losses, self.unit)
                    known = RealizedLosses(zip(pairwise(path), realized, strict=True))
                else:
                    row = as_numbers(self.losses[paths.scenario[event], edges], self.unit)
                    known = dict(zip(part.edges, row, strict=True))
                try:
                    owed = assess(self.rule, Cascade(part, path, Losses(part, known)))
                except ModelError as error:
                    raise SourceError(str(error), source) from error
                rows = slice(batch.offsets[event], batch.offsets[event + 1])
                agents = batch.agent[rows].tolist()
                values = [owed.get(network.agents[i], 0) for i in agents]
                if amounts.dtype.kind != "f":
                    scores = whole_numbers([as_fraction(value) for value in values])
                    values = split(int(paths.total[event]), scores, agents)
                amounts[rows] = values
        return amounts
