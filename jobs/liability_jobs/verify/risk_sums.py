"""Add up one block's bills in the ways that show whether the risk measures are right."""

from typing import NamedTuple

import numpy as np
import polars as pl

from liability_core._native.compile import kernel
from liability_core.arrays import Array, Floats, Indices
from liability_core.money.amounts import TIE
from liability_jobs.results.result import Published
from liability_jobs.verify.events import Events
from liability_jobs.verify.groups import Pairs, add_by, grown
from liability_jobs.verify.ids import Ids
from liability_jobs.verify.risk import Level, quantiles
from liability_jobs.verify.rows import Bills
from liability_jobs.verify.sums import RiskSums

# For a year's total, bills within 0.8% of each other are merged, by dropping this many low bits.
_BIN_BITS = 45
_MOMENTS = ["mean", "square", "most", "draw_square"]
# `draw_square` sums the square of each draw's part of the mean. The last draw's part is still
# growing in `draw_part`. `draw` is its scenario plus 1, so that 0 marks a payer with no bills.
_MOMENT_SUMS = np.dtype([(name, np.float64) for name in (*_MOMENTS, "draw_part", "draw")])
# The chances of a bill that is at least a quantile, and above it, and the mean excess over it.
_TAIL_SUMS = np.dtype([(name, np.float64) for name in ("at_least", "above", "excess")])


class _Tally(NamedTuple):
    """Arrays with a row for each payer, and a column for each rule."""

    moments: Array
    # These have a third axis, for the measures. A quantile that is not claimed is infinite.
    quantiles: Floats
    tails: Array
    # A bill below this is below all of the payer's quantiles.
    least: Floats


class RiskTally:
    """Adds up the bills of one kind of payer, which come in the order of their events."""

    def __init__(
        self, level: Level, context: Published, events: Events, chances: Floats, ids: Ids
    ) -> None:
        self._level = level
        self._events = events
        self._chances = chances
        self._ids = ids
        claims = ids.of_these_networks(quantiles(context, level))
        self._measures = claims["measure"].unique()
        payers = ids.agents_in(claims, "payer")
        measures = claims["measure"].cast(pl.Enum(self._measures)).to_physical().to_numpy()
        shape = (len(ids.agents), len(ids.rules), len(self._measures))
        claimed = np.full(shape, np.inf)
        claimed[payers, ids.rules_in(claims), measures] = claims["amount"].to_numpy()
        least = claimed.min(axis=2, initial=np.inf) * (1 - TIE)
        moments = np.zeros(shape[:2], _MOMENT_SUMS)
        self._tally = _Tally(moments, claimed, np.zeros(shape, _TAIL_SUMS), least)

        # A bin is a payer under a rule, and the high bits of an amount.
        self._bins = Pairs() if context.has(level.of_year) else None
        self._bin_chances = np.empty(0)
        self._bin_means = np.empty(0)

    def add(self, bills: Bills) -> None:
        """Add some events' bills, of which a payer has at most one in each event."""
        payers = len(self._ids.agents)
        tally = self._tally
        self._tally = _Tally(
            grown(tally.moments, payers),
            grown(tally.quantiles, payers, np.inf),
            grown(tally.tails, payers),
            grown(tally.least, payers, np.inf),
        )
        events = self._events
        chances = self._chances
        _add_bills(bills, self._ids.units, events.scenario, events.rule, chances, self._tally)
        if self._bins is None:
            return
        amounts = bills.liability / self._ids.units
        cells = bills.agent * len(self._ids.rules) + events.rule.take(bills.event)
        bins = self._bins.number(cells, (amounts.view(np.int64) >> _BIN_BITS).astype(np.int32))
        self._bin_chances = grown(self._bin_chances, len(self._bins))
        self._bin_means = grown(self._bin_means, len(self._bins))
        chance = chances.take(bills.event)
        add_by(bins, chance, self._bin_chances)
        add_by(bins, chance * amounts, self._bin_means)

    def add_to(self, sums: RiskSums) -> None:
        tally = self._tally
        is_billed = tally.moments["draw"] > 0
        moments = pl.DataFrame(tally.moments[is_billed])
        moments = moments.with_columns(pl.col("draw_square") + pl.col("draw_part") ** 2)
        if self._level.of_event:
            sums.moments.add(self._payers(*np.nonzero(is_billed)).hstack(moments[_MOMENTS]))

        is_claimed = np.isfinite(tally.quantiles) & is_billed[:, :, None]
        payers, rules, measures = np.nonzero(is_claimed)
        keys = self._payers(payers, rules).with_columns(self._measures.gather(measures))
        sums.tails.add(keys.hstack(pl.DataFrame(tally.tails[is_claimed])))

        if self._bins is not None:
            count = len(self._bins)
            keys = self._payers(*np.divmod(self._bins.firsts, len(self._ids.rules)))
            bins = keys.with_columns(
                bin=self._bins.seconds,
                chance=self._bin_chances[:count],
                mean=self._bin_means[:count],
            )
            sums.bins.add(bins)

    def _payers(self, payers: Array, rules: Array) -> pl.DataFrame:
        return self._ids.named(pl.DataFrame({"payer": payers, "rule": rules}))


@kernel
def _add_bills(
    bills: Bills, units: int, scenarios: Indices, rules: Indices, chances: Floats, tally: _Tally
) -> None:
    for row in range(len(bills.event)):
        event = np.uint64(bills.event[row])
        payer = np.uint64(bills.agent[row])
        rule = np.uint64(rules[event])
        amount = bills.liability[row] / units
        chance = chances[event]

        sums = tally.moments[payer, rule]
        if sums["draw"] != scenarios[event] + 1:
            sums["draw"] = scenarios[event] + 1
            sums["draw_square"] += sums["draw_part"] ** 2
            sums["draw_part"] = 0
        sums["draw_part"] += chance * amount
        sums["mean"] += chance * amount
        sums["square"] += chance * amount * amount
        sums["most"] = max(sums["most"], amount)

        if amount < tally.least[payer, rule]:
            continue
        for measure in range(tally.quantiles.shape[2]):
            quantile = tally.quantiles[payer, rule, measure]
            if amount >= quantile * (1 - TIE):
                tail = tally.tails[payer, rule, measure]
                tail["at_least"] += chance
                tail["above"] += chance * (amount - quantile > TIE * amount)
                tail["excess"] += chance * max(amount - quantile, 0)


@kernel
def by_party(bills: Bills, party: Indices) -> Bills:
    """Return the bills with those of each party's agents in one event added together."""
    events = np.empty_like(bills.event)
    parties = np.empty_like(bills.agent)
    amounts = np.zeros_like(bills.liability)
    last_row = np.full(len(party), -1)
    count = 0
    for row in range(len(events)):
        payer = party[bills.agent[row]]
        if last_row[payer] < 0 or events[last_row[payer]] != bills.event[row]:
            last_row[payer] = count
            events[count] = bills.event[row]
            parties[count] = payer
            count += 1
        amounts[last_row[payer]] += bills.liability[row]
    return Bills(events[:count], parties[:count], amounts[:count])
