"""Add up the bills of each common cause, so that the years can be checked against the ledger."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from liability_core.arrays import Flags, Floats, group_of, offsets_of, ranges
from liability_jobs.model.manifest import CommonCause
from liability_jobs.verify.events import Events
from liability_jobs.verify.groups import Pairs, grown
from liability_jobs.verify.ids import Ids
from liability_jobs.verify.risk_sums import by_party
from liability_jobs.verify.rows import Bills, joined, picked

# Shares that sum to within this of 1 leave no shock that comes alone.
_ROUNDING = 1e-14


class Occurrences:
    """The occurrences among some events: each event by itself, and then each cause in each draw.

    A draw is a scenario under a rule. Its events must have numbers that run on.
    """

    def __init__(
        self, causes: Sequence[CommonCause], events: Events, chances: Floats, ids: Ids
    ) -> None:
        rows = pl.DataFrame(
            [
                (number, cause.network_id, source, share)
                for number, cause in enumerate(causes)
                for source, share in cause.sources.items()
            ],
            {"cause": pl.Int32, "network_id": pl.String, "source": pl.String, "share": pl.Float64},
            orient="row",
        )
        sources = ids.agents_in(rows, "source")
        order = np.argsort(sources, kind="stable")
        counts = grown(np.bincount(sources), len(ids.agents))
        # A strike is an event with one of the causes of its source.
        strikes = order[ranges(offsets_of(counts)[events.source], counts[events.source])]
        self._first_strike = offsets_of(counts[events.source])
        event = group_of(self._first_strike)
        cause = rows["cause"].to_numpy()[strikes]
        share = rows["share"].to_numpy()[strikes]

        self._draw = Pairs().number(events.scenario, events.rule)
        in_draw = Pairs().number(self._draw[event], cause)
        self._occurrence = (len(chances) + in_draw).astype(np.int32)
        first = np.unique(in_draw, return_index=True)[1]
        lone_shares = 1.0 - np.bincount(event, share, len(chances))
        lone_chances = chances * np.where(lone_shares > _ROUNDING, lone_shares, 0)
        self.chances = np.append(lone_chances, chances[event[first]] * share[first])
        like = np.append(events.numbers, event[first])
        self.events = Events._make(column[like] for column in events)

        # The networks in which some of a cause's shocks lie in another block.
        sizes = np.array([len(each.sources) for each in causes])
        is_partial: Flags = np.bincount(in_draw) < sizes[cause[first]]
        self.divided = {causes[number].network_id for number in set(cause[first][is_partial])}
        self._waiting: Bills | None = None

    def bills(self, bills: Bills, stop: int) -> Bills:
        """Take the bills of the events before `stop`, and return those of whole occurrences."""
        pending = bills if self._waiting is None else joined([self._waiting, bills])
        is_whole = np.ones(len(pending.event), np.bool_)
        if stop < len(self._draw):
            is_whole = self._draw[pending.event] != self._draw[stop]
        self._waiting = picked(pending, ~is_whole)
        whole = picked(pending, is_whole)

        counts = np.diff(self._first_strike)[whole.event]
        occurrence = self._occurrence[ranges(self._first_strike[whole.event], counts)]
        order = np.argsort(occurrence, kind="stable")
        struck = picked(whole, np.repeat(np.arange(len(counts)), counts)[order])
        themselves = np.arange(struck.agent.max(initial=0) + 1, dtype=np.int32)
        sums = by_party(struck._replace(event=occurrence[order]), themselves)
        return joined([picked(bills, self.chances[bills.event] > 0), sums])
