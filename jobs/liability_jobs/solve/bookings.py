"""A task's shares in scratch, in their compact form, and their way back as a stream of bills."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import fields
from itertools import count, groupby

import numpy as np

from liability_core.arrays import Floats, Indices, chunks, offsets_of
from liability_core.ledger.rounded import RoundedShares
from liability_core.ledger.shares import LedgerRows, WeightedShares
from liability_core.risk.bills import Bills, Block
from liability_jobs.solve.events import Events
from liability_jobs.storage.array_file import ArrayFile, ArrayWriter

Shares = LedgerRows | WeightedShares | RoundedShares

_FORMS = (LedgerRows, WeightedShares, RoundedShares)
# Rounded shares are spelt out this many rows at a time, which stay in the processor's cache.
_ROWS_AT_ONCE = 1 << 17


def store_events(writer: ArrayWriter, events: Events) -> None:
    networks = events.pack.network_of[events.sources].take(events.source)
    first_event = np.searchsorted(
        networks, np.arange(len(events.pack.networks) + 1, dtype=np.int32)
    )
    writer.add(
        "events/", scenario=events.scenario, probability=events.probability, first=first_event
    )


def store_shares(writer: ArrayWriter, rule: str, number: int, shares: Shares) -> None:
    """A rule's shares come in numbered parts, each for the next run of events."""
    arrays = {field.name: getattr(shares, field.name) for field in fields(shares)}
    writer.add(f"shares/{rule}/{number}/{type(shares).__name__}/", **arrays)


def blocks_of(
    tasks: Sequence[tuple[ArrayFile, range]],
    rule: str,
    payer_of: Indices | None,
    check: Callable[[], None],
    scales: Floats | None = None,
) -> Iterator[Block]:
    """The bills of a pack's tasks, in units. Agent a pays for `payer_of[a]`, or for none if -1.

    With no `payer_of`, every agent pays for herself. `check` is called now and then. Each
    network's probabilities are multiplied by its place in `scales`.
    """
    for scenarios, same in groupby(tasks, lambda task: task[1]):
        check()
        bills = (own for file, _ in same for own in _bills(file, rule, payer_of, scales))
        yield Block(len(scenarios), bills)


def _bills(
    file: ArrayFile, rule: str, payer_of: Indices | None, scales: Floats | None
) -> Iterator[Bills]:
    scenario, probability = file.read("events/scenario"), file.read("events/probability")
    if scales is not None:
        probability *= np.repeat(scales, np.diff(file.read("events/first")))
    first = 0
    for stored in _stored_shares(file, rule):
        for shares in _spelt_out(stored, payer_of):
            size = len(shares.offsets) - 1 if isinstance(shares, LedgerRows) else len(shares.totals)
            events = slice(first, first + size)
            grouped = shares if payer_of is None else shares.grouped(payer_of)
            yield Bills(scenario[events], probability[events], grouped)
            first += size


def _stored_shares(file: ArrayFile, rule: str) -> Iterator[Shares]:
    for number in count():
        prefixes = {form: f"shares/{rule}/{number}/{form.__name__}/" for form in _FORMS}
        found = [form for form, prefix in prefixes.items() if f"{prefix}offsets" in file]
        if not found:
            return
        yield found[0](*(file.read(prefixes[found[0]] + field.name) for field in fields(found[0])))


def _spelt_out(shares: Shares, payer_of: Indices | None) -> Iterator[LedgerRows | WeightedShares]:
    if not isinstance(shares, RoundedShares):
        yield shares
        return
    if payer_of is not None:
        shares = shares.among(payer_of >= 0)
    for events in chunks(offsets_of(np.maximum(shares.sizes(), 1)), _ROWS_AT_ONCE):
        yield shares.rows(events)
