"""What a solving task leaves in scratch for the summaries: its events and their shares."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from itertools import chain, count, groupby

import numpy as np

from liability_core.arrays import Array, Floats, Indices
from liability_core.ledger.rounded import RoundedShares
from liability_core.ledger.shares import LedgerRows, Shares, WeightedShares
from liability_core.risk.bills import Bills, Portion
from liability_jobs.model.array_file import ArrayFile, ArrayWriter
from liability_jobs.steps.solve.events import Events

_FORMS: tuple[type[Shares], ...] = (LedgerRows, WeightedShares, RoundedShares)


@dataclass(frozen=True)
class Payers:
    """Those whose risk is measured: some of a pack's agents, or some groups of them."""

    # For each of the pack's agents: its own number, or that of its group.
    number_of: Array
    wanted: range
    are_groups: bool

    @cached_property
    def place_of(self) -> Indices:
        """Return each agent's payer as a place among the wanted, or -1 if it is not wanted."""
        is_wanted = (self.wanted.start <= self.number_of) & (self.number_of < self.wanted.stop)
        return np.where(is_wanted, self.number_of - self.wanted.start, -1).astype(np.int32)

    def bills(self, bills: Bills) -> Iterator[Bills]:
        """Turn the bills of all the agents into those of these payers, and yield them in chunks."""
        if not self.are_groups and len(self.wanted) == len(self.number_of):
            yield bills
            return
        for events, shares in bills.shares.by_payer(self.place_of):
            yield bills.with_shares(events, shares)


def store_events(writer: ArrayWriter, events: Events) -> None:
    """Store each event's scenario and probability, and where each network's events start."""
    networks = events.pack.network_of[events.sources].take(events.source)
    first_event = np.searchsorted(
        networks, np.arange(len(events.pack.networks) + 1, dtype=np.int32)
    )
    writer.add(
        "events/", scenario=events.scenario, probability=events.probability, first=first_event
    )
    if len(events.catalogue.causes):
        places = np.searchsorted(
            events.catalogue.shocks.sources, events.pack.agents[events.sources]
        )
        writer.add("events/", source=places.astype(np.int32).take(events.source))


def store_shares(writer: ArrayWriter, rule: str, number: int, first: int, shares: Shares) -> None:
    """Store one numbered chunk of a rule's shares, which is for the events from `first` on."""
    form = type(shares)
    arrays = {name: getattr(shares, name) for name in _array_names(form)}
    writer.add(_prefix(rule, number, form), **arrays, first=np.array([first]))


@dataclass(frozen=True)
class StoredPortion:
    """The files of the tasks that have the same scenarios, in the order of their sources."""

    scenarios: int
    files: list[ArrayFile]
    rule: str
    scales: Floats | None

    def bills(self) -> Iterator[Bills]:
        """Yield the bills of all the agents, in units."""
        for file in self.files:
            stored = file.read_all("events/")
            probability = stored["probability"]
            if self.scales is not None:
                probability = probability * np.repeat(self.scales, np.diff(stored["first"]))
            for first, shares in _stored_shares(file, self.rule):
                events = slice(first, first + len(shares))
                source = stored["source"][events] if "source" in stored else None
                yield Bills(stored["scenario"][events], probability[events], shares, source)


@dataclass(frozen=True)
class Bookings:
    """What the solving tasks of one pack have booked under one rule."""

    # Each task's file, with its scenarios.
    tasks: Sequence[tuple[ArrayFile, range]]
    rule: str
    # This is called now and then.
    check: Callable[[], None]
    # Each network's probabilities are multiplied by its place in these.
    scales: Floats | None = None

    def stored(self) -> Iterator[StoredPortion]:
        for scenarios, same in groupby(self.tasks, lambda task: task[1]):
            self.check()
            yield StoredPortion(len(scenarios), [file for file, _ in same], self.rule, self.scales)

    def portions(self, payers: Payers) -> Iterator[Portion]:
        """Yield the bills of these payers, as the risk measures read them."""
        for portion in self.stored():
            yield Portion(
                portion.scenarios, chain.from_iterable(map(payers.bills, portion.bills()))
            )


def _stored_shares(file: ArrayFile, rule: str) -> Iterator[tuple[int, Shares]]:
    """Yield each chunk of a rule's shares, after the number of its first event."""
    for number in count():
        stored = [form for form in _FORMS if f"{_prefix(rule, number, form)}offsets" in file]
        if not stored:
            return
        (form,) = stored
        arrays = file.read_all(_prefix(rule, number, form))
        yield int(arrays.pop("first")[0]), form(**arrays)


def _prefix(rule: str, number: int, form: type[Shares]) -> str:
    return f"shares/{rule}/{number}/{form.__name__}/"


def _array_names(form: type[Shares]) -> list[str]:
    """Return the names of the fields that are stored for this form of shares.

    `first_agent` is left out, as it is 0 until the shares are read for some payers.
    """
    return [field.name for field in fields(form) if field.name != "first_agent"]
