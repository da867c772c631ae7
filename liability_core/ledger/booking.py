"""Share the losses of many cancelled paths under a rule."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from liability_core.arrays import Amounts, Array, Floats, Integers, chunks, offsets_of, ranges
from liability_core.errors import ModelError, SourceError
from liability_core.games.play import as_numbers, by_source
from liability_core.graph.network import Edge, Network, part_from
from liability_core.graph.reach import Reach
from liability_core.ledger.shares import Paths, Shares, group_sums
from liability_core.money.amounts import Number, as_fraction
from liability_core.money.apportion import split, split_exactly, split_nearly, whole_numbers
from liability_core.rules.base import (
    Cascade,
    FastRule,
    Losses,
    Rule,
    Weighting,
    assess,
    is_myopic,
    weighting_of,
)
from liability_core.rules.batch import Batch
from liability_core.rules.fixed_weight import normalised

# Itemised shares are made this many rows at a time.
_ROWS = 1 << 19


class RealizedLosses(dict[Edge, Number]):
    """The losses of the cancelled edges alone."""

    def __missing__(self, edge: Edge) -> Number:
        raise ModelError(
            f"the rule needs the loss of {edge}, which was not cancelled; "
            "use a rule with realized-loss dependence"
        )


@dataclass(frozen=True)
class Bookkeeper:
    """Books paths from the sources of `parts` under one rule. Integer amounts are exact money."""

    rule: Rule
    network: Network
    parts: Reach
    # Shape (scenarios, edges); `None` when only the cancelled edges' losses are known.
    losses: Amounts | None
    unit: int

    @cached_property
    def weights(self) -> Floats | None:
        """One per member of `parts`, if the rule has fixed weights."""
        return None if self._scores is None else normalised(self.parts, self._scores)

    @cached_property
    def _scores(self) -> Array | None:
        weighting = weighting_of(self.rule)
        return None if weighting is None else weighting.scores(self.network, self.parts)

    def book(self, paths: Paths) -> Iterator[tuple[slice, Shares]]:
        """The shares of consecutive runs of events."""
        everything = slice(0, len(paths.total))
        if is_myopic(self.rule):
            movers = self.network.tails[paths.edges]
            yield everything, Shares.itemised(paths.offsets, movers, paths.losses)
        elif self.weights is not None and paths.total.dtype.kind == "f":
            pattern = self.parts.offsets, self.parts.members, self.weights
            yield everything, Shares(paths.source, paths.total, *pattern)
        else:
            exact_scores: dict[int, Array] = {}
            for events in chunks(offsets_of(np.diff(self.parts.offsets)[paths.source]), _ROWS):
                batch = Batch(self.network, self.parts, paths.cut(events), self.losses, self.unit)
                amounts = self._itemise(batch, exact_scores)
                owing = amounts != 0
                offsets = offsets_of(owing)[batch.offsets]
                yield events, Shares.itemised(offsets, batch.agent[owing], amounts[owing])

    def _itemise(self, batch: Batch, exact_scores: dict[int, Array]) -> Amounts:
        totals = batch.paths.total
        if self._scores is not None:
            if self._scores.dtype.kind == "f":
                return self._round_weighted(batch, exact_scores)
            scores = self._scores[batch.member]
        elif isinstance(self.rule, FastRule) and self.rule.proportions is not None:
            scores = self.rule.proportions(batch)
        else:
            return self._one_by_one(batch)
        if totals.dtype.kind != "f":
            return split_exactly(totals, batch.offsets, batch.agent, scores)
        scores = scores.astype(np.float64)
        amounts: Amounts = scores / group_sums(batch.offsets, scores)[batch.event]
        return amounts * totals[batch.event]

    def _round_weighted(self, batch: Batch, exact_scores: dict[int, Array]) -> Integers:
        """Round by the floating-point weights, and by the exact ones where those leave doubt."""
        weighting, weights = weighting_of(self.rule), self.weights
        assert weighting is not None
        assert weights is not None
        totals, sizes = batch.paths.total, np.diff(batch.offsets)
        amounts, in_doubt = split_nearly(totals, batch.offsets, weights[batch.member])
        doubtful = np.flatnonzero(in_doubt)
        for k, places in by_source(batch.paths.source[doubtful]):
            if k not in exact_scores:
                exact_scores[k] = self._exact_scores(weighting, k)
            events = doubtful[places]
            rows = ranges(batch.offsets[events], sizes[events])
            scores = np.tile(exact_scores[k], len(events))
            offsets = offsets_of(sizes[events])
            amounts[rows] = split_exactly(totals[events], offsets, batch.agent[rows], scores)
        return amounts

    def _exact_scores(self, weighting: Weighting, k: int) -> Array:
        source = int(self.parts.sources[k])
        part, agents, _ = part_from(self.network, source)
        try:
            scores = weighting.exact(part, source)
        except ModelError as error:
            raise SourceError(str(error), source) from error
        members = self.parts.members[self.parts.offsets[k] : self.parts.offsets[k + 1]]
        dtype = np.int64 if max(scores) < 2**63 else object
        return np.array(scores, dtype)[np.searchsorted(agents, members)]

    def _one_by_one(self, batch: Batch) -> Amounts:
        paths, network = batch.paths, self.network
        amounts = np.zeros(len(batch.agent), paths.total.dtype)
        for k, events in by_source(paths.source):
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
