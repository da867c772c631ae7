"""Each payer's bills as a few thousand amounts with their probabilities, in one pass.

A payer with few bills keeps them all. Otherwise bills within 0.2% of each other are merged into
their mean. Only integers are added, so the order of the stream does not matter.
"""

from collections.abc import Iterator

import numpy as np

from liability_core._native.compile import kernel
from liability_core.arrays import Flags, Floats, Integers, offsets_of
from liability_core.risk.bills import WHOLE, LargeBills, Stream, at_least
from liability_core.risk.moments import Moments

# A bin is the doubles that share all but these last bits: 512 bins from x to 2x.
_SHIFT = 43
_WITHIN_BIN = (1 << _SHIFT) - 1
# Bills below this share of a payer's largest are taken to be that large. It bounds the bins.
_SMALLEST_SHARE = 2.0**-60
MAX_ATOMS = 61 * 512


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
    if wanted.any():
        for bills in at_least(stream, np.where(wanted, known.least, np.inf)):
            _add(bills, is_binned, first_bin, cursor, cells)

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


@kernel
def _add(
    bills: LargeBills, is_binned: Flags, first_bin: Integers, cursor: Integers, cells: Integers
) -> None:
    payers, amounts, probability = bills
    keys = amounts.view(np.int64)
    for k in range(len(keys)):
        payer, mass = np.uint32(payers[k]), probability[k] * WHOLE
        if is_binned[payer]:
            at = np.uint64(cursor[payer] + max((keys[k] >> _SHIFT) - first_bin[payer], 0))
            cells[at, 0] += int(mass)
            cells[at, 1] += int(mass * (keys[k] & _WITHIN_BIN) * (1 / _WITHIN_BIN))
        else:
            cells[cursor[payer], 0], cells[cursor[payer], 1] = int(mass), keys[k]
            cursor[payer] += 1
