"""Each payer's bills as a few thousand amounts with their probabilities, in one pass.

A payer with few bills keeps them all. Otherwise bills within 0.2% of each other are merged into
their mean. Only integers are added, so the order of the stream does not matter.
"""

from collections.abc import Iterator

import numpy as np

from liability_core._native.compile import inlined, kernel
from liability_core.arrays import Flags, Floats, Indices, Integers, offsets_of
from liability_core.ledger.shares import WeightedShares
from liability_core.risk.bills import WHOLE, Bills, Block, Stream
from liability_core.risk.large_bills import LargeBills, at_least
from liability_core.risk.moments import Moments

# A bin is the doubles that share all but these last bits: 512 bins from x to 2x.
_SHIFT = 43
_WITHIN_BIN = (1 << _SHIFT) - 1
# Bills below this share of a payer's largest are taken to be that large. It bounds the bins.
_SMALLEST_SHARE = 2.0**-60
MAX_ATOMS = 61 * 512

# By payer: whether she is wanted, whether her bills are binned, her first bin, and her next cell.
_Layout = tuple[Flags, Flags, Integers, Integers]


def atoms(stream: Stream, known: Moments, wanted: Flags) -> Iterator[tuple[int, Floats, Floats]]:
    """For each wanted payer: her number, her amounts in rising order, and their probabilities."""
    least = np.where(wanted, np.maximum(known.least, known.most * _SMALLEST_SHARE), 0)
    first_bin = least.view(np.int64) >> _SHIFT
    bins = (known.most.view(np.int64) >> _SHIFT) - first_bin + 1
    is_binned = bins < known.count
    starts = offsets_of(np.where(wanted, np.minimum(bins, known.count), 0))
    # A bin's mass, and that times its mean place within the bin. Or a bill's mass, and its bits.
    cells = np.zeros((starts[-1], 2), np.int64)
    cursor = starts[:-1].copy()
    layout = wanted, is_binned, first_bin, cursor

    def itemised(block: Block) -> Iterator[Bills]:
        """Adds weighted shares itself, and passes on the others."""
        for bills in block.bills:
            if isinstance(shares := bills.shares, WeightedShares):
                order = np.argsort(
                    shares.pattern.astype(np.min_scalar_type(len(shares.offsets))), kind="stable"
                )
                first = offsets_of(np.bincount(shares.pattern, minlength=len(shares.offsets) - 1))
                events = first, shares.totals[order], bills.probability[order] * WHOLE
                _add_products(
                    events, (shares.offsets, shares.agents, shares.weights), layout, cells
                )
            else:
                yield bills

    if wanted.any():
        floor = np.where(wanted, known.least, np.inf)
        for bills in at_least(
            lambda: (Block(own.scenarios, itemised(own)) for own in stream()), floor
        ):
            _add(bills, layout, cells)

    for payer in np.flatnonzero(wanted).tolist():
        mass, detail = cells[starts[payer] : starts[payer + 1]].T
        if is_binned[payer]:
            filled = np.flatnonzero(mass)
            within = (detail[filled] / mass[filled] * _WITHIN_BIN).astype(np.int64)
            keys = ((first_bin[payer] + filled) << _SHIFT) + within
        else:
            filled = np.lexsort((mass, detail))
            keys = detail[filled]
        yield payer, keys.view(np.float64), mass[filled] / WHOLE


@inlined
def _add_to_bin(cells: Integers, start: int, first_bin: int, key: int, mass: float) -> None:
    at = np.uint64(start + max((key >> _SHIFT) - first_bin, 0))
    cells[at, 0] += int(mass)
    cells[at, 1] += int(mass * ((key & _WITHIN_BIN) * (1 / _WITHIN_BIN)))


@inlined
def _keep(cells: Integers, cursor: Integers, payer: int, key: int, mass: float) -> None:
    cells[cursor[payer], 0], cells[cursor[payer], 1] = int(mass), key
    cursor[payer] += 1


@kernel
def _add(bills: LargeBills, layout: _Layout, cells: Integers) -> None:
    payers, amounts, probability = bills
    _, is_binned, first_bin, cursor = layout
    keys = amounts.view(np.int64)
    for k, payer in enumerate(payers):
        if is_binned[payer]:
            _add_to_bin(cells, cursor[payer], first_bin[payer], keys[k], probability[k] * WHOLE)
        else:
            _keep(cells, cursor, payer, keys[k], probability[k] * WHOLE)


@kernel
def _add_products(
    events: tuple[Integers, Floats, Floats],
    patterns: tuple[Integers, Indices, Floats],
    layout: _Layout,
    cells: Integers,
) -> None:
    """The events are sorted by pattern. One payer at a time keeps her bins in the cache."""
    first_event, all_totals, all_masses = events
    offsets, payers, weights = patterns
    wanted, is_binned, first_bin, cursor = layout
    for pattern in range(len(offsets) - 1):
        own = slice(first_event[pattern], first_event[pattern + 1])
        totals, masses = all_totals[own], all_masses[own]
        for row in range(offsets[pattern], offsets[pattern + 1]):
            payer, weight = payers[row], weights[row]
            if not wanted[payer]:
                continue
            start, lowest, binned = cursor[payer], first_bin[payer], is_binned[payer]
            for k in range(len(totals)):
                key = int(np.float64(weight * totals[k]).view(np.int64))
                if key and binned:
                    _add_to_bin(cells, start, lowest, key, masses[k])
                elif key:
                    _keep(cells, cursor, payer, key, masses[k])
