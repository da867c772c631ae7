"""Note what stands in the columns that are not read, so that a warning can show it."""

import math
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from liability_core.arrays import Amounts
from liability_jobs.model.coded import Coded, as_flags, take
from liability_jobs.model.column_facts import FEW_VALUES, LONGEST_VALUE, UnreadValues
from liability_jobs.steps.read.raw import NULL_MARKER, NUMBER_CELL
from liability_jobs.steps.read.rows import InputRows
from liability_jobs.steps.read.values.amounts import as_text

_PADDING = f" \t\r\n\xa0{NUMBER_CELL}"


def unread_values(
    rows: InputRows, name: str, cells: pa.Array, decimals: int | None
) -> UnreadValues:
    """Return the values that one unread column has in these rows."""
    values = short_texts(cells)
    used = np.flatnonzero(np.bincount(values.codes))
    in_order = used[pc.sort_indices(take(values.labels, used)).to_numpy()]
    amounts: dict[str, str | None] = {}
    for code in in_order[: FEW_VALUES + 1].tolist():
        total = None
        if rows.table.holds_claims and len(used) <= FEW_VALUES:
            total = _sum(rows.amounts["loss"][values.codes == code], decimals)
        amounts[values.labels[code].as_py()] = total
    return UnreadValues(rows.table.name, f"the column {name!r}", name, rows.file, amounts)


def short_texts(cells: pa.Array) -> Coded:
    """Return the cells as short texts, with "" for every kind of blank."""
    values = as_text(cells)
    try:
        values.labels.validate(full=True)
    except pa.ArrowInvalid:  # It is no reason to refuse a file, as the column is not read.
        values = Coded.constant("<not UTF-8>", len(cells))
    labels = pc.utf8_slice_codeunits(pc.utf8_trim(values.labels, _PADDING), 0, LONGEST_VALUE)
    labels = pc.if_else(pc.equal(labels, NULL_MARKER), "", labels)
    distinct = Coded.encode(pa.concat_arrays([labels, pa.array([""], labels.type)]))
    is_null = as_flags(cells.is_null(nan_is_null=True))
    added_blank = len(labels)
    has_no_value = is_null | (values.codes < 0)
    return distinct.take(np.where(has_no_value, added_blank, values.codes))


def _sum(losses: Amounts, decimals: int | None) -> str:
    if decimals is None:
        return repr(math.fsum(losses))
    return str(Decimal(losses.sum(dtype=object)).scaleb(-decimals))
