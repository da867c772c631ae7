"""Turn the bills of single shocks into those of occurrences, which are independent of each other.

An occurrence is a shock that comes by itself, or all the shocks of one common cause in one
scenario. A cause's bills are added in the order of its sources, so the sums do not depend on how
the stream is cut.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from liability_core._native.compile import kernel
from liability_core.arrays import Flags, Floats, Indices, Integers, chunks, group_of, offsets_of
from liability_core.ledger.shares import LedgerRows, Patterns, RowArrays, WeightedShares
from liability_core.risk.bills import Bills
from liability_core.risk.moments import Moments

# A sum takes this many bytes, with the payer that it is for.
BYTES_PER_SUM = 12
# An addition rounds a sum up by far less than this share of it.
_ROUNDING = 1e-14


class Overlap(NamedTuple):
    """How far common causes regroup the shocks. Both are 1 where there are no causes."""

    # The most shocks that one occurrence has.
    shocks: Integers
    # The most kinds of occurrence that one source is in.
    occurrences: Integers


def as_bounds(of_shocks: Moments, overlap: Overlap) -> Moments:
    """Return as much as `measure_years` must know of occurrences, which saves a pass over them.

    Adding bills up moves no mean, and makes no bill less than the least. The most, the count and
    the mass become upper bounds. `overlap` is by payer.
    """
    additions = overlap.shocks - 1
    most = of_shocks.most * overlap.shocks * (1 + additions * _ROUNDING)
    return replace(of_shocks, most=most, count=of_shocks.count * overlap.occurrences)


class Strikes(NamedTuple):
    """The causes that strike each source. Source k has the rows from `offsets[k]` on."""

    offsets: Integers
    cause: Indices
    # The share of the source's shocks that the row's cause brings.
    share: Floats


@dataclass(frozen=True)
class Causes:
    """Some common causes, and the accounts that each may bill.

    An account is one payer in one network. Those of a cause's network follow each other.
    """

    strikes: Strikes
    # By cause: the first of its network's accounts, their number, and the most that it can bill.
    first_account: Integers
    accounts: Integers
    most_billed: Integers
    # By account.
    payer: Indices

    def bills(
        self, of_shocks: Callable[[Flags], Iterable[Bills]], scenarios: int, most_bytes: float
    ) -> Iterator[Bills]:
        """Yield each cause's summed bills in each scenario of a portion, in the causes' order.

        `of_shocks` gives the portion's bills by account, for the sources that are flagged. It is
        called once for as many causes as fit in `most_bytes`. The sums are by payer.
        """
        sizes = (scenarios * self.most_billed + self.accounts) * BYTES_PER_SUM
        for some in chunks(offsets_of(sizes), most_bytes):
            if self.most_billed[some].any():
                yield self._summed(of_shocks(self._sources_of(some)), scenarios, some)

    def _summed(self, of_shocks: Iterable[Bills], scenarios: int, some: slice) -> Bills:
        widths = self.most_billed[some]
        first_column = offsets_of(widths)
        lookups = offsets_of(self.accounts[some])
        tally = _Tally(
            first_cause=some.start,
            scenarios=scenarios,
            first_column=first_column,
            used=np.zeros(len(widths), np.int32),
            lookup_shift=lookups[:-1] - self.first_account[some],
            column_of=np.full(lookups[-1], -1, np.int32),
            account_of=np.zeros(first_column[-1], np.int32),
            sums=np.zeros(scenarios * first_column[-1]),
            probability=np.zeros(len(widths)),
        )
        for bills in of_shocks:
            for events, patterns in _as_products(bills):
                _add(events, patterns, self.strikes, tally)
        offsets = np.zeros(scenarios * len(widths) + 1, np.int64)
        room = RowArrays(offsets, np.empty(len(tally.sums), np.int32), tally.sums)
        _list_sums(tally, self.payer.take(tally.account_of), room)
        for values in (room.agents, room.amounts):
            # This frees the room that was left over, with no copy. Nothing has a view of it.
            values.resize(offsets[-1], refcheck=False)
        scenario = np.tile(np.arange(scenarios, dtype=np.int32), len(widths))
        return Bills(scenario, np.repeat(tally.probability, scenarios), LedgerRows(*room))

    def _sources_of(self, causes: slice) -> Flags:
        """Flag the sources that any of these causes strikes."""
        offsets, cause, _ = self.strikes
        flags = np.zeros(len(offsets) - 1, np.bool_)
        flags[group_of(offsets)[(causes.start <= cause) & (cause < causes.stop)]] = True
        return flags


class _Events(NamedTuple):
    """Some single shocks. Each bills the weights of its pattern times its total."""

    source: Indices
    scenario: Indices
    probability: Floats
    pattern: Indices
    totals: Floats


def _as_products(bills: Bills) -> Iterator[tuple[_Events, Patterns]]:
    """Yield bills as weights times totals. Unless they are that already, each total is 1."""
    assert bills.source is not None
    source = bills.source
    scenario = bills.scenario
    probability = bills.probability
    shares = bills.shares
    if isinstance(shares, WeightedShares):
        yield _Events(source, scenario, probability, shares.pattern, shares.totals), shares.patterns
        return
    for some, rows in shares.spelt_out():
        own_pattern = np.arange(len(rows), dtype=np.int32)
        ones = np.ones(len(rows))
        events = _Events(source[some], scenario[some], probability[some], own_pattern, ones)
        yield events, Patterns(rows.offsets, rows.agents, rows.amounts.astype(float, copy=False))


class _Tally(NamedTuple):
    """The sums of some causes. Each has a block of `sums`, with a row for each scenario.

    An account gets the next of a cause's columns when that cause first bills it.
    """

    first_cause: int
    scenarios: int
    first_column: Integers
    # By cause: how many of its columns have an account.
    used: Indices
    # An account plus this is its place in `column_of`, which is -1 until it has a column.
    lookup_shift: Integers
    column_of: Indices
    account_of: Indices
    sums: Floats
    # By cause: the probability that it strikes in any one scenario.
    probability: Floats


@kernel
def _add(events: _Events, patterns: Patterns, strikes: Strikes, tally: _Tally) -> None:
    """Add each event's bills to the sums of those causes of its source that the `tally` has."""
    source, scenario, probability, pattern, totals = events
    offsets, accounts, weights = patterns
    column_of = tally.column_of
    sums = tally.sums
    for event in range(len(source)):
        first_row = np.uint64(offsets[pattern[event]])
        end_row = np.uint64(offsets[pattern[event] + 1])
        total = totals[event]
        for strike in range(strikes.offsets[source[event]], strikes.offsets[source[event] + 1]):
            cause = strikes.cause[strike] - tally.first_cause
            if not 0 <= cause < len(tally.used):
                continue
            tally.probability[cause] = probability[event] * strikes.share[strike]
            first_column = tally.first_column[cause]
            width = tally.first_column[cause + 1] - first_column
            first_sum = first_column * tally.scenarios + scenario[event] * width
            shift = tally.lookup_shift[cause]
            for row in range(first_row, end_row):
                lookup = np.uint64(accounts[row] + shift)
                if column_of[lookup] < 0:
                    column_of[lookup] = tally.used[cause]
                    tally.account_of[first_column + tally.used[cause]] = accounts[row]
                    tally.used[cause] += 1
                sums[np.uint64(first_sum + column_of[lookup])] += weights[row] * total


@kernel
def _list_sums(tally: _Tally, payer_of: Indices, room: RowArrays) -> None:
    """Fill `room` with the sums that are not 0. Its amounts may be the tally's own `sums`."""
    used = 0
    for cause in range(len(tally.used)):
        first_column = tally.first_column[cause]
        width = tally.first_column[cause + 1] - first_column
        for scenario in range(tally.scenarios):
            first_sum = first_column * tally.scenarios + scenario * width
            for column in range(tally.used[cause]):
                amount = tally.sums[first_sum + column]
                room.agents[used] = payer_of[first_column + column]
                room.amounts[used] = amount
                used += amount > 0
            room.offsets[cause * tally.scenarios + scenario + 1] = used
