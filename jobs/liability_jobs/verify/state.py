"""Check the state that a settlement carries on: against itself, and against what it booked.

The rows that must agree lie in different files, in any order. So each file is reduced to digests.
A digest is the sum, over a network's rows, of a hash of the row's ids times its amount. Two sets of
rows have the same digest if, for any ids, their amounts add up to the same.
"""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from liability_core.arrays import Array, Flags
from liability_jobs.model.coded import Coded, texts
from liability_jobs.results.result import Published
from liability_jobs.spec.register import COUNTED, Status
from liability_jobs.spec.state import BILLS_TO_DATE, CLAIMS_TO_DATE, FEES_TO_DATE, REASONS
from liability_jobs.steps.shuffle.marks import joint_marks, marks_of
from liability_jobs.verify.faults import SHOWN
from liability_jobs.verify.files import UnsoundValues, numbers_of, sound_batches

_EVENT = ("scenario_id", "source")
_CONTRACT = ("from_agent", "to_agent")
_HELD = ("scenario_id", *_CONTRACT, "claim_id")
_WRAP = 2**64
# By what it would mean if they were not 0, and by network: the digests, and two counts.
Digests = Counter[tuple[str, str]]

_UNBALANCED = "the bills to date of some event do not add up to its claims"
_OTHER_BILLS = "the bills to date are not those of the ledger"
_OTHER_CLAIMS = "the claims to date are not those of the cancellations"
_OTHER_FEES = "the fees to date are not those of the table fees"
_FEES_LEFT = "the fees to date do not sum to 0"
_OTHER_HELD = "the table held does not have the claims that wait, are pending or are disputed"
_HALF_REVERSED = "the reversals of some event have bills that do not add up to its losses"
_NO_STATUS = "a claim to date has an unknown status"
_BOOKED = "booked"
_WAITING = "waiting"


def tables_with_digests(result: Published) -> list[str]:
    """Return the tables of a result that carries a state, whose files `digests_of` is to read."""
    if not result.has(CLAIMS_TO_DATE):
        return []
    tables = [CLAIMS_TO_DATE, BILLS_TO_DATE, FEES_TO_DATE, REASONS, "ledger", "held", "reversals"]
    if result.manifest.settings.since is None:
        tables += ["cancellations", "fees"]
    return list(filter(result.has, tables))


def digests_of(block: Published, left_out: Sequence[str]) -> tuple[list[str], Digests]:
    """Return the faults of the single values in a block's files, and the block's digests."""
    digests = Digests()
    # For each count of events: the marks of those that were met, as an event has several rows.
    events: dict[str, list[Array]] = {_BOOKED: [], _WAITING: []}
    try:
        for table in tables_with_digests(block):
            for batch in sound_batches(block, table):
                rows = _Rows(batch, digests)
                if table == CLAIMS_TO_DATE:
                    _add_claims(block, rows, left_out, events)
                else:
                    _add_other(block, table, rows)
    except UnsoundValues as error:
        return error.faults, digests
    for name, marks in events.items():
        digests[name, ""] += len(np.unique(np.concatenate([np.empty(0, np.uint64), *marks])))
    return [], digests


class _Rows:
    """A batch of rows, which adds to the digests."""

    def __init__(self, batch: pa.RecordBatch, digests: Digests) -> None:
        self._batch = batch
        self._digests = digests
        self._networks = self.ids("network_id")

    def ids(self, column: str) -> Coded:
        return Coded.encode(self._batch.column(column))

    def numbers(self, column: str) -> Array:
        return numbers_of(self._batch.column(column))

    def are_among(self, column: str, values: Sequence[str]) -> Flags:
        return self.ids(column).recode(texts(values)) >= 0

    def marks(self, *columns: str) -> Array:
        return joint_marks(*(marks_of(self.ids(name)) for name in ("network_id", *columns)))

    def add(self, meaning: str, columns: Sequence[str], amounts: Array) -> None:
        # An odd factor keeps any amount but 0 from vanishing.
        terms = (self.marks(*columns) | np.uint64(1)) * amounts.astype(np.uint64)
        sums = np.zeros(len(self._networks.labels), np.uint64)
        np.add.at(sums, self._networks.codes, terms)
        for code in np.flatnonzero(sums).tolist():
            self._digests[meaning, self._networks.labels[code].as_py()] += int(sums[code])


def _add_claims(
    block: Published, rows: _Rows, left_out: Sequence[str], events: dict[str, list[Array]]
) -> None:
    is_booked = rows.ids("source").codes >= 0
    is_counted = rows.are_among("status", [status.label for status in COUNTED])
    is_open = rows.are_among("status", [Status.PENDING.label, Status.DISPUTED.label])
    is_rejected = rows.are_among("status", [Status.REJECTED.label])
    is_current = ~rows.are_among("network_id", left_out)
    losses = rows.numbers("loss")
    rows.add(_NO_STATUS, (), ~(is_counted | is_open | is_rejected))
    rows.add(_UNBALANCED, _EVENT, -losses * (is_booked & is_counted))
    if block.manifest.settings.since is None and block.has("cancellations"):
        rows.add(_OTHER_CLAIMS, (*_EVENT, *_CONTRACT), -losses * (is_booked & is_counted))
    is_held = (is_open | ~is_booked) & is_current
    if is_held.any():
        rows.add(_OTHER_HELD, _HELD, -_never_zero(losses) * is_held)
    marks = rows.marks("scenario_id", "shock_source")
    events[_BOOKED].append(np.unique(marks[is_booked & is_current]))
    events[_WAITING].append(np.unique(marks[~is_booked & is_current]))


def _add_other(block: Published, table: str, rows: _Rows) -> None:
    if table == BILLS_TO_DATE:
        rows.add(_UNBALANCED, _EVENT, rows.numbers("liability"))
        if block.files("ledger"):  # One task wrote both. The other files have older bills.
            rows.add(_OTHER_BILLS, (*_EVENT, "agent"), -rows.numbers("liability"))
    elif table == "ledger":
        rows.add(_OTHER_BILLS, (*_EVENT, "agent"), rows.numbers("liability"))
    elif table == "cancellations":
        rows.add(_OTHER_CLAIMS, (*_EVENT, *_CONTRACT), rows.numbers("loss"))
    elif table == "held":
        rows.add(_OTHER_HELD, _HELD, _never_zero(rows.numbers("loss")))
    elif table == "reversals":
        rows.add(_HALF_REVERSED, _EVENT, rows.numbers("liability") - rows.numbers("incurred"))
    elif table == "fees":
        rows.add(_OTHER_FEES, ["party"], rows.numbers("amount"))
    elif table == FEES_TO_DATE:
        rows.add(_FEES_LEFT, (), rows.numbers("amount"))
        if "fees" in tables_with_digests(block):
            rows.add(_OTHER_FEES, ["party"], -rows.numbers("amount"))


def _never_zero(amounts: Array) -> Array:
    """Return another number for each amount, so that a row with 0 counts too."""
    odd: Array = 2 * amounts + 1
    return odd


def state_faults(result: Published, digests: Digests) -> Iterator[str]:
    """Yield the faults that the digests of all the blocks show together."""
    counts = {name: digests.pop((name, ""), 0) for name in (_BOOKED, _WAITING)}
    wrong = sorted(key for key, digest in digests.items() if digest % _WRAP)
    for meaning, network in wrong[:SHOWN]:
        yield f"for network {network!r}, {meaning}"
    counts["reversed"] = result.manifest.tables[REASONS].rows if result.has(REASONS) else 0
    for name, count in counts.items():
        claimed = getattr(result.manifest.register, name, 0)
        if claimed != count:
            yield f"the manifest has {claimed:,} events {name}, but the state has {count:,}"
    if result.has(REASONS, "reversals"):
        keys = ["network_id", *_EVENT]
        alone = result.frame("reversals").join(result.frame(REASONS), keys, "anti")
        for network, scenario, _ in alone.select(keys).head(1).collect().rows():
            yield f"for network {network!r}, scenario {scenario!r}, a reversal has no reason"
