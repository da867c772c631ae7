"""The contracts that differ between two results, in sentences, the largest change first."""

from collections.abc import Iterator
from typing import Any

import polars as pl

from liability_core.money.amounts import TIE
from liability_jobs.display import amount, counted
from liability_jobs.results.figures import Figures
from liability_jobs.results.grouping import EDGE

_SHOWN = 20


def changed_contracts(before: Figures, after: Figures) -> Iterator[str]:
    """Yield a sentence for each contract that is new, is gone, or has another loss.

    Without both networks tables, as when one was edited in place, only the contracts that the
    results cancel can be compared.
    """
    inputs = (side.result.manifest.inputs["networks"] for side in (before, after))
    earlier, later = ([(file.sha256, file.sheet) for file in files] for files in inputs)
    if earlier == later:
        return
    if before.contracts is not None and after.contracts is not None:
        sides = [before.contracts, after.contracts]
        if_new = "is new"
        if_gone = "is gone"
        if_changed = "was listed at {} and now is at {}"
    else:
        yield "A networks table is no longer as it was read, so only cancelled contracts are named."
        rule = next((rule for rule in before.result.rules if rule in after.result.rules), None)
        if before.edges is None or after.edges is None or rule is None:
            return
        sides = [edges.filter(rule=pl.lit(rule)) for edges in (before.edges, after.edges)]
        if_new = "is cancelled only after"
        if_gone = "is cancelled only before"
        if_changed = f"lost {{}} and now loses {{}}, {after.basis}"
    changes = _changes(*sides)
    for row in changes.head(_SHOWN).to_dicts():
        if row["after"] is None:
            what = if_gone
        elif row["before"] is None:
            what = if_new
        else:
            what = if_changed.format(amount(row["before"]), amount(row["after"]))
        yield f"{_name(row, after)} {what}."
    if len(changes) > _SHOWN:
        yield f"And {counted(len(changes) - _SHOWN, 'other contract')}."


def _changes(before: pl.DataFrame, after: pl.DataFrame) -> pl.DataFrame:
    """Return each changed contract's loss `before` and `after`, or null where a side lacks it."""
    keys = [key for key in (*EDGE, "contract_id") if key in before and key in after]
    loss = pl.col("loss").cast(pl.Float64).sum()
    earlier, later = before.group_by(keys).agg(before=loss), after.group_by(keys).agg(after=loss)
    both = earlier.join(later, keys, "full", coalesce=True, nulls_equal=True)
    size = (pl.col("after").fill_null(0) - pl.col("before").fill_null(0)).abs()
    is_changed = (size > TIE * pl.col("before")).fill_null(True) | pl.col("after").is_null()
    return both.filter(is_changed).sort(-size, *keys)


def _name(row: dict[str, Any], figures: Figures) -> str:
    number = f" ({row['contract_id']})" if row.get("contract_id") else ""
    network = f" of {row['network_id']}" if figures.result.manifest.totals.networks > 1 else ""
    return f"{row['from_agent']} -> {row['to_agent']}{number}{network}"
