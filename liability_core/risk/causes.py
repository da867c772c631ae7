"""Turn the bills of single shocks into those of occurrences, which are independent of each other.

An occurrence is a shock that comes by itself, or all the shocks of one common cause in one
scenario. A cause's bills are added in the order of its sources, so the sums do not depend on how
the stream is cut.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from liability_core._native.compile import kernel
from liability_core.arrays import Flags, Floats, Indices, Integers, chunks, group_of, offsets_of
from liability_core.ledger.shares import LedgerRows, RowArrays
from liability_core.risk.bills import Bills

# A sum takes this many bytes, with the payer that it is for.
BYTES_PER_SUM = 12


class Strikes(NamedTuple):
    """The causes that strike each source. Source k has the rows from `offsets[k]` on."""

    offsets: Integers
    cause: Indices
    # The share of the source's shocks that the row's cause brings.
    share: Floats


@dataclass(frozen=True)
class Causes:
    """Some common causes, and the payers that each may bill.

    Payers are numbered so that those of one cause, which are its network's, follow each other.
    """

    strikes: Strikes
    # By cause: the first of its network's payers, their number, and the most that it can bill.
    first_payer: Integers
    payers: Integers
    most_billed: Integers

    def bills(
        self, of_shocks: Callable[[Flags], Iterable[Bills]], scenarios: int, most_bytes: float
    ) -> Iterator[Bills]:
        """Yield each cause's summed bills in each scenario of a portion, in the causes' order.

        `of_shocks` gives the portion's bills for the sources that are flagged. It is called once
        for as many causes as fit in `most_bytes`.
        """
        sizes = (scenarios * self.most_billed + self.payers) * BYTES_PER_SUM
        for some in chunks(offsets_of(sizes), most_bytes):
            if self.most_billed[some].any():
                yield self._summed(of_shocks(self._sources_of(some)), scenarios, some)

    def _summed(self, of_shocks: Iterable[Bills], scenarios: int, some: slice) -> Bills:
        widths = self.most_billed[some]
        first_column = offsets_of(widths)
        lookups = offsets_of(self.payers[some])
        tally = _Tally(
            first_cause=some.start,
            scenarios=scenarios,
            first_column=first_column,
            used=np.zeros(len(widths), np.int32),
            lookup_shift=lookups[:-1] - self.first_payer[some],
            column_of=np.full(lookups[-1], -1, np.int32),
            payer_of=np.zeros(first_column[-1], np.int32),
            sums=np.zeros(scenarios * first_column[-1]),
            probability=np.zeros(len(widths)),
        )
        for bills in of_shocks:
            assert bills.source is not None
            for events, rows in bills.shares.spelt_out():
                of_events = bills.source[events], bills.scenario[events], bills.probability[events]
                _add(*of_events, rows.arrays, self.strikes, tally)
        offsets = np.zeros(scenarios * len(widths) + 1, np.int64)
        room = RowArrays(offsets, np.empty(len(tally.sums), np.int32), tally.sums)
        _list_sums(tally, room)
        scenario = np.tile(np.arange(scenarios, dtype=np.int32), len(widths))
        return Bills(scenario, np.repeat(tally.probability, scenarios), _trimmed(room.filled()))

    def _sources_of(self, causes: slice) -> Flags:
        """Flag the sources that any of these causes strikes."""
        offsets, cause, _ = self.strikes
        flags = np.zeros(len(offsets) - 1, np.bool_)
        flags[group_of(offsets)[(causes.start <= cause) & (cause < causes.stop)]] = True
        return flags


def _trimmed(rows: LedgerRows) -> LedgerRows:
    """Return the rows in arrays of their own, so that the room that was left over is freed."""
    return LedgerRows(rows.offsets, rows.agents.copy(), rows.amounts.copy())


class _Tally(NamedTuple):
    """The sums of some causes. Each has a block of `sums`, with a row for each scenario.

    A payer gets the next of a cause's columns when that cause first bills it.
    """

    first_cause: int
    scenarios: int
    first_column: Integers
    # By cause: how many of its columns have a payer.
    used: Indices
    # A payer's number plus this is its place in `column_of`, which is -1 until it has a column.
    lookup_shift: Integers
    column_of: Indices
    payer_of: Indices
    sums: Floats
    # By cause: the probability that it strikes in any one scenario.
    probability: Floats


@kernel
def _add(
    source: Indices,
    scenario: Indices,
    probability: Floats,
    rows: RowArrays,
    strikes: Strikes,
    tally: _Tally,
) -> None:
    """Add each event's bills to the sums of those causes of its source that the `tally` has."""
    offsets, payers, amounts = rows
    column_of = tally.column_of
    sums = tally.sums
    for event in range(len(source)):
        for strike in range(strikes.offsets[source[event]], strikes.offsets[source[event] + 1]):
            cause = strikes.cause[strike] - tally.first_cause
            if not 0 <= cause < len(tally.used):
                continue
            tally.probability[cause] = probability[event] * strikes.share[strike]
            first_column = tally.first_column[cause]
            width = tally.first_column[cause + 1] - first_column
            first_sum = first_column * tally.scenarios + scenario[event] * width
            shift = tally.lookup_shift[cause]
            for row in range(np.uint64(offsets[event]), np.uint64(offsets[event + 1])):
                lookup = np.uint64(payers[row] + shift)
                if column_of[lookup] < 0:
                    column_of[lookup] = tally.used[cause]
                    tally.payer_of[first_column + tally.used[cause]] = payers[row]
                    tally.used[cause] += 1
                sums[np.uint64(first_sum + column_of[lookup])] += amounts[row]


@kernel
def _list_sums(tally: _Tally, room: RowArrays) -> None:
    """Fill `room` with the sums that are not 0. Its amounts may be the tally's own `sums`."""
    used = 0
    for cause in range(len(tally.used)):
        first_column = tally.first_column[cause]
        width = tally.first_column[cause + 1] - first_column
        for scenario in range(tally.scenarios):
            first_sum = first_column * tally.scenarios + scenario * width
            for column in range(tally.used[cause]):
                amount = tally.sums[first_sum + column]
                room.agents[used] = tally.payer_of[first_column + column]
                room.amounts[used] = amount
                used += amount > 0
            room.offsets[cause * tally.scenarios + scenario + 1] = used
