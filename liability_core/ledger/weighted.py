"""Book events under a fixed-weight rule."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from liability_core.arrays import (
    Amounts,
    Array,
    Flags,
    Floats,
    Indices,
    Integers,
    chunks,
    offsets_of,
    positions_of,
    ranges,
)
from liability_core.errors import ModelError, SourceError
from liability_core.graph.network import Network, part_from
from liability_core.graph.reach import Reach
from liability_core.graph.unfolding import Members, Unfolding
from liability_core.ledger.rounded import HANDICAP, Corrections, RoundedShares, compress
from liability_core.ledger.shares import Patterns, Shares, WeightedShares
from liability_core.money.apportion import find_cuts, round_at, split_exactly
from liability_core.rules.base import Merge, Weighting
from liability_core.rules.fixed_weight import normalised

# Bills are rounded this many at a time, which stay in the processor's cache.
_ROWS_AT_ONCE = 1 << 18


@dataclass(frozen=True)
class FixedWeights:
    """One rule's weights for each source of `parts`, by agent and not by state."""

    weighting: Weighting
    network: Network
    unfolding: Unfolding
    parts: Reach
    # What `exact_scores` has worked out. A caller may share it among the same sources' tasks.
    known_scores: dict[int, Array] = field(default_factory=dict)
    # By agent: whether it shares. By default all do.
    in_pool: Flags | None = None

    @cached_property
    def members(self) -> Members:
        return self.unfolding.members(self.parts)

    @cached_property
    def scores(self) -> Array:
        """Return each member's score, to which its weight is proportional.

        Exact scores are integers.
        """
        if self.weighting.merge is Merge.EDGES and self.unfolding.has_twins:
            return self._pooled(self.unfolding.degrees(self.network, self.parts), slice(None))
        by_state = self.weighting.scores(self.network, self.parts)
        return self._pooled(self._merged(by_state, self.members.of_state), slice(None))

    @cached_property
    def weights(self) -> Floats:
        return normalised(self.members.offsets, self.scores)

    def book(self, source: Indices, totals: Amounts) -> Shares:
        """Share each event's total. Integer totals are exact money, and give rounded shares."""
        # A weight below the smallest double leaves a remainder too small ever to be rounded up.
        owing = self.weights > 0
        bounds = self.members.offsets
        patterns = Patterns(
            offsets_of(owing)[bounds], self.members.agents[owing], self.weights[owing]
        )

        def exact(k: int) -> Array:
            scores: Array = self.exact_scores(k)[owing[bounds[k] : bounds[k + 1]]]
            return scores

        return share_totals(source, totals, patterns, exact)

    def exact_scores(self, k: int) -> Array:
        """Return integers in the exact proportions of the kth source's weights."""
        if self.scores.dtype.kind != "f":
            return self.scores[self.members.offsets[k] : self.members.offsets[k + 1]]
        source = int(self.parts.sources[k])
        if source not in self.known_scores:
            part, states, _ = part_from(self.network, source)
            try:
                by_state = np.array(self.weighting.exact(part, source), object)
            except ModelError as error:
                raise SourceError(str(error), source) from error
            rows = slice(self.parts.offsets[k], self.parts.offsets[k + 1])
            by_state = by_state[np.searchsorted(states, self.parts.members[rows])]
            scores = self._merged(by_state, self.members.of_state[rows] - self.members.offsets[k])
            scores = self._pooled(scores, slice(*self.members.offsets[k : k + 2]))
            fits_int64 = scores.max() < 2**63
            self.known_scores[source] = scores.astype(np.int64) if fits_int64 else scores
        return self.known_scores[source]

    def _pooled(self, scores: Array, members: slice) -> Array:
        """Return the scores of these members, with 0 for each that is outside the pool."""
        if self.in_pool is None:
            return scores
        return np.where(self.in_pool[self.members.agents[members]], scores, 0)

    def _merged(self, by_state: Array, member: Array) -> Array:
        """Return a score for each agent from those of its states, as their sum or their least."""
        if not self.unfolding.has_twins:
            return by_state
        merged = np.zeros(member.max(initial=-1) + 1, by_state.dtype)
        if self.weighting.merge is Merge.SUM:
            np.add.at(merged, member, by_state)
        else:
            merged[member] = by_state
            np.minimum.at(merged, member, by_state)
        return merged


def share_totals(
    pattern: Indices, totals: Amounts, patterns: Patterns, exact: Callable[[int], Array]
) -> Shares:
    """Return the shares in which event e divides its total by `pattern[e]`.

    `exact` gives a pattern's weights as integers. It is asked only where rounding is in doubt.
    """
    if totals.dtype.kind == "f":
        return WeightedShares(pattern, totals, *patterns)
    # A cut gives an event's bills back, unless it is in doubt or a handicap could cross it.
    offsets, agents, weights = patterns
    margin = HANDICAP * (int(agents.max(initial=0)) + 1)
    cuts, in_doubt, is_close = find_cuts(totals, pattern, offsets, weights, margin)
    close = np.flatnonzero(is_close & (totals > 0))
    corrections = [Corrections(np.empty(0, np.int64), np.empty(0, np.int32), np.empty(0, np.int64))]
    for some in chunks(offsets_of(np.diff(offsets)[pattern[close]]), _ROWS_AT_ONCE):
        events = close[some]
        booked = pattern[events], totals[events], patterns
        bills = _round(*booked, cuts[events], in_doubt[events], exact)
        cuts[events], needed = compress(*booked, bills)
        corrections.append(needed._replace(event=events[needed.event]))
    event, agent, amount = map(np.concatenate, zip(*corrections, strict=True))
    return RoundedShares(pattern, totals, *patterns, cuts, event, agent, amount)


def _round(
    pattern: Indices,
    totals: Integers,
    patterns: Patterns,
    cuts: Floats,
    in_doubt: Flags,
    exact: Callable[[int], Array],
) -> Integers:
    """Return every bill of these events, by its cut, or by exact weights if that is in doubt."""
    offsets, agents, weights = patterns
    sizes = np.diff(offsets)[pattern]
    starts = offsets_of(sizes)
    bills = np.empty(starts[-1], np.int64)
    for k, places in positions_of(pattern):
        rows = slice(offsets[k], offsets[k + 1])
        events = np.array(places)
        sure = events[~in_doubt[events]]
        unsure = events[in_doubt[events]]
        if len(sure):
            rounded = round_at(totals[sure, None] * weights[rows], cuts[sure, None])
            bills[ranges(starts[sure], sizes[sure])] = rounded.ravel()
        if len(unsure):
            scores = np.tile(exact(k), len(unsure))
            payers = np.tile(agents[rows], len(unsure))
            rounded = split_exactly(totals[unsure], offsets_of(sizes[unsure]), payers, scores)
            bills[ranges(starts[unsure], sizes[unsure])] = rounded
    return bills
