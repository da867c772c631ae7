"""A task's shares in scratch, in their compact form, and their way back as a stream of bills."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import count, groupby

import numpy as np

from liability_core.arrays import Array, Floats, Indices
from liability_core.ledger.rounded import RoundedShares
from liability_core.ledger.shares import LedgerRows, WeightedShares
from liability_core.risk.bills import Bills, Portion
from liability_jobs.model.array_file import ArrayFile, ArrayWriter
from liability_jobs.solve.events import Events

Shares = LedgerRows | WeightedShares | RoundedShares

_FORMS = (LedgerRows, WeightedShares, RoundedShares)


@dataclass(frozen=True)
class Payers:
    """Those whose risk is measured: some of a pack's agents, or some groups of them."""

    # For each of the pack's agents: her own number, or that of her group.
    number_of: Array
    wanted: range
    are_groups: bool

    @cached_property
    def place_of(self) -> Indices:
        """For each agent, her payer's place among the wanted, or -1."""
        is_wanted = (self.wanted.start <= self.number_of) & (self.number_of < self.wanted.stop)
        return np.where(is_wanted, self.number_of - self.wanted.start, -1).astype(np.int32)

    def bills(self, bills: Bills) -> Iterator[Bills]:
        """From the bills of all the agents to those of these payers."""
        if not self.are_groups and len(self.wanted) == len(self.number_of):
            yield bills
            return
        if isinstance(bills.shares, RoundedShares):
            bills = replace(bills, shares=bills.shares.among(self.place_of >= 0))
            if not self.are_groups:
                yield replace(bills, first_agent=self.wanted.start)
                return
        for own in bills.spelt_out():
            assert not isinstance(own.shares, RoundedShares)
            yield replace(own, shares=own.shares.grouped(self.place_of))


def store_events(writer: ArrayWriter, events: Events) -> None:
    networks = events.pack.network_of[events.sources].take(events.source)
    first_event = np.searchsorted(
        networks, np.arange(len(events.pack.networks) + 1, dtype=np.int32)
    )
    writer.add(
        "events/", scenario=events.scenario, probability=events.probability, first=first_event
    )


def store_shares(writer: ArrayWriter, rule: str, number: int, shares: Shares) -> None:
    """A rule's shares come in numbered chunks of consecutive events."""
    arrays = {field.name: getattr(shares, field.name) for field in fields(shares)}
    writer.add(f"shares/{rule}/{number}/{type(shares).__name__}/", **arrays)


def portions_of(
    tasks: Sequence[tuple[ArrayFile, range]],
    rule: str,
    payers: Payers,
    check: Callable[[], None],
    scales: Floats | None = None,
) -> Iterator[Portion]:
    """The bills of a pack's tasks, in units. `check` is called now and then.

    Each network's probabilities are multiplied by its place in `scales`.
    """
    for scenarios, same in groupby(tasks, lambda task: task[1]):
        check()
        bills = (own for file, _ in same for own in _bills(file, rule, payers, scales))
        yield Portion(len(scenarios), bills)


def _bills(file: ArrayFile, rule: str, payers: Payers, scales: Floats | None) -> Iterator[Bills]:
    scenario, probability = file.read("events/scenario"), file.read("events/probability")
    if scales is not None:
        probability = probability * np.repeat(scales, np.diff(file.read("events/first")))
    first = 0
    for shares in _stored_shares(file, rule):
        size = len(shares.offsets) - 1 if isinstance(shares, LedgerRows) else len(shares.totals)
        events = slice(first, first + size)
        yield from payers.bills(Bills(scenario[events], probability[events], shares))
        first += size


def _stored_shares(file: ArrayFile, rule: str) -> Iterator[Shares]:
    for number in count():
        prefixes = {form: f"shares/{rule}/{number}/{form.__name__}/" for form in _FORMS}
        found = [form for form, prefix in prefixes.items() if f"{prefix}offsets" in file]
        if not found:
            return
        yield found[0](*(file.read(prefixes[found[0]] + field.name) for field in fields(found[0])))
