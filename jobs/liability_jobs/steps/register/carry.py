"""Write what a range of the register adds besides its new bills.

That is what is held, what is reversed, and the state to date. It comes after solving, when it is
known which networks are left out. Their state is carried on as it was, so that a later settlement
books what has changed in them.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from liability_core.arrays import Array, Flags, chunks, group_of
from liability_core.ledger.shares import group_sums
from liability_core.money.sums import Sums
from liability_jobs.model.array_file import ArrayFile, ArrayWriter
from liability_jobs.model.catalogue import Catalogue
from liability_jobs.model.coded import Coded, concatenate, take, texts
from liability_jobs.model.graphs import Graphs
from liability_jobs.model.receipts import Carried, Rows, Values
from liability_jobs.model.scenarios import split_labels
from liability_jobs.model.workspace import Workspace
from liability_jobs.spec.register import Status
from liability_jobs.spec.settings import Job
from liability_jobs.spec.state import BILLS_TO_DATE, CLAIMS_TO_DATE, FEES_TO_DATE, REASONS
from liability_jobs.steps.register.changes import in_words
from liability_jobs.steps.register.claims import Claims, Lines
from liability_jobs.steps.register.earlier import BookedFees, EarlierBills, EarlierEvents
from liability_jobs.steps.register.group import Reversed, Standing, claims_in
from liability_jobs.steps.register.waiting import reasons_to_wait
from liability_jobs.steps.shuffle.cancelled import Fault

# The names of the sums that are left in scratch for the payments and the fees.
REVERSED_BILLS = "reversed bills/"
REVERSED_LOSSES = "reversed losses/"
EVENTS_TO_DATE = "events to date/"
_STATUSES = texts([status.label for status in Status])
_ROWS_AT_ONCE = 1 << 20


@dataclass(frozen=True)
class CarryTask:
    """One group of the register, and the networks that are left out."""

    group: str
    keys: tuple[int, int]
    left_out: tuple[int, ...]
    writes_held: bool


@dataclass(frozen=True)
class Carrier:
    """Yields a task's rows, and leaves in `scratch` what the summaries need."""

    workspace: Workspace
    job: Job
    catalogue: Catalogue
    task: CarryTask
    scratch: ArrayWriter

    def rows(self) -> Iterator[Rows]:
        job = self.job
        if self.task.writes_held:
            yield self._held()
        if not job.state_tables:
            return
        standing = self._standing
        claims = self._claims
        sources = np.where(standing.faults == Fault.NONE, standing.agents, -1)
        yield self._claims_to_date(standing, sources, claims)
        booked = standing.networks[sources >= 0]
        self._store_sums(EVENTS_TO_DATE, booked, np.ones(len(booked), np.int64))
        if job.earlier:
            yield from self._reversals()
            yield from self._bills_that_stay()
            if self.task.left_out:
                yield self._claims_left_out()

    def facts(self) -> Carried:
        is_booked = self._standing.faults == Fault.NONE
        reversed_events = len(self._reversed_places) if self.job.earlier else 0
        return Carried(int(is_booked.sum()), int((~is_booked).sum()), reversed_events)

    @property
    def _graphs(self) -> Graphs:
        return self.catalogue.graphs

    @cached_property
    def _group(self) -> ArrayFile:
        return self.workspace.array_file(self.task.group)

    def _is_left_out(self, networks: Array) -> Flags:
        return np.isin(networks, self.task.left_out)

    @cached_property
    def _chosen(self) -> Array:
        """Return the places of the group's events whose networks are not left out."""
        return np.flatnonzero(~self._is_left_out(self._group.read("networks")))

    @cached_property
    def _standing(self) -> Standing:
        every = Standing.load(self._group)
        chosen = self._chosen
        labels = take(every.labels, chosen)
        return Standing(every.networks[chosen], labels, every.faults[chosen], every.agents[chosen])

    @cached_property
    def _claims(self) -> Claims:
        claims = claims_in(self._group)
        return claims.select(self._chosen) if self.task.left_out else claims

    def _claim_columns(self, standing: Standing, claims: Claims) -> dict[str, Coded]:
        graphs = self._graphs
        return {
            "network_id": graphs.networks(standing.networks[claims.event]),
            "scenario_id": Coded(claims.event, split_labels(standing.labels)[0]),
            "from_agent": graphs.agents(graphs.tails[claims.edges]),
            "to_agent": graphs.agents(graphs.heads[claims.edges]),
            "claim_id": claims.claim_ids,
        }

    def _held(self) -> Rows:
        standing = self._standing
        claims = self._claims
        waits = standing.faults[claims.event] != Fault.NONE
        is_open = np.isin(claims.statuses, (Status.PENDING, Status.DISPUTED)) & ~waits
        waiting = claims.event[waits]
        reasons = [
            reasons_to_wait(standing.faults[waiting], standing.agents[waiting], self._graphs),
            Coded(claims.statuses[is_open].astype(np.int32), _STATUSES),
        ]
        rows = np.append(np.flatnonzero(waits), np.flatnonzero(is_open))
        ids = {name: ids.take(rows) for name, ids in self._claim_columns(standing, claims).items()}
        return Rows("held", {**ids, "loss": claims.losses[rows], "reason": concatenate(reasons)})

    def _claims_to_date(self, standing: Standing, sources: Array, claims: Claims) -> Rows:
        """Return the rows of the state. An event that waits has -1 among the `sources`."""
        graphs = self._graphs
        named = Coded.constant(None, len(sources))
        if (written := split_labels(standing.labels)[1]) is not None:
            named = Coded.encode(written)
            named = Coded(np.where(named.recode(texts([""])) < 0, named.codes, -1), named.labels)
        labels = np.where(sources >= 0, graphs.agent_label[sources], -1)
        columns: dict[str, Values] = {
            **self._claim_columns(standing, claims),
            "shock_source": named.take(claims.event),
            "source": Coded(labels[claims.event], graphs.vocabulary),
            "loss": claims.losses,
            "status": Coded(claims.statuses.astype(np.int32), _STATUSES),
        }
        if graphs.has_contract_ids:
            columns["contract_id"] = graphs.contracts(claims.edges)
        return Rows(CLAIMS_TO_DATE, columns)

    def _claims_left_out(self) -> Rows:
        earlier = EarlierEvents.load(self.workspace, self.task.keys)
        chosen = np.flatnonzero(self._is_left_out(earlier.events.networks))
        is_booked = earlier.is_booked[chosen]
        sources = np.full(len(chosen), -1, np.int32)
        sources[is_booked] = earlier.sources(chosen[is_booked], self.catalogue)
        events = earlier.events.select(chosen)
        standing = Standing(events.networks, events.labels, np.zeros_like(sources), sources)
        return self._claims_to_date(standing, sources, earlier.claims.select(chosen))

    @cached_property
    def _reversed(self) -> Reversed:
        return Reversed.load(self._group)

    @cached_property
    def _reversed_places(self) -> Array:
        return np.flatnonzero(~self._is_left_out(self._reversed.networks))

    @cached_property
    def _reversed_ids(self) -> dict[str, Coded]:
        undone = self._reversed
        places = self._reversed_places
        return {
            "network_id": self._graphs.networks(undone.networks[places]),
            "scenario_id": Coded.encode(take(undone.ids, places)),
            "source": self._graphs.agents(undone.sources[places]).compact(),
        }

    @cached_property
    def _bills(self) -> EarlierBills:
        return EarlierBills.load(self.workspace, self.task.keys)

    @cached_property
    def _reversed_bills(self) -> Array:
        """Return the place of each reversed event among the earlier bills, or -1."""
        networks, scenario_ids, sources = self._reversed_ids.values()
        return self._bills.find(networks.codes, scenario_ids, sources)

    def _reversals(self) -> Iterator[Rows]:
        graphs = self._graphs
        undone = self._reversed
        places = self._reversed_places
        bills = self._bills.lines(self._reversed_bills)
        losses = Lines(undone.offsets, undone.edges, undone.losses).select(places)
        self._store_sums(REVERSED_BILLS, bills.items, bills.amounts)
        self._store_sums(REVERSED_LOSSES, losses.items, losses.amounts)
        yield Rows(REASONS, {**self._reversed_ids, "reason": in_words(undone.changes[places])})
        if not self.job.writes("reversals"):
            return

        width = np.int64(len(graphs.agent_label))
        billed = group_of(bills.offsets) * width + bills.items
        harmed = group_of(losses.offsets) * width + graphs.heads[losses.items]
        keys, place = np.unique(np.append(billed, harmed), return_inverse=True)
        liability, incurred = np.zeros((2, len(keys)), np.int64)
        np.add.at(liability, place[: len(billed)], bills.amounts)
        np.add.at(incurred, place[len(billed) :], losses.amounts)
        rows = np.flatnonzero(liability | incurred)
        events, agents = np.divmod(keys[rows], width)
        columns: dict[str, Values] = {
            **{name: ids.take(events) for name, ids in self._reversed_ids.items()},
            "rule": self.job.rules[0].name,
            "agent": graphs.agents(agents),
            "liability": liability[rows],
            "incurred": incurred[rows],
        }
        yield Rows("reversals", columns)

    def _bills_that_stay(self) -> Iterator[Rows]:
        graphs = self._graphs
        events = self._bills.events
        stays = np.ones(len(events.keys) + 1, np.bool_)  # The last is for the place -1.
        stays[self._reversed_bills] = False
        places = np.flatnonzero(stays[:-1])
        sizes = group_sums(events.segments.first, events.segments.sizes)[places]
        for chunk in chunks(np.append(0, np.cumsum(sizes)), _ROWS_AT_ONCE):
            some = places[chunk]
            bills = self._bills.lines(some)
            event = group_of(bills.offsets)
            ids, sources = split_labels(take(events.labels, some))
            columns: dict[str, Values] = {
                "network_id": graphs.networks(events.networks[some][event]),
                "scenario_id": Coded(event, ids),
                "source": Coded.encode(sources).take(event),
                "agent": graphs.agents(bills.items),
                "liability": bills.amounts,
            }
            yield Rows(BILLS_TO_DATE, columns)

    def _store_sums(self, name: str, items: Array, amounts: Array) -> None:
        """Store the exact sum of the amounts of each agent, contract or network."""
        slots, place = np.unique(items, return_inverse=True)
        sums = Sums.zeros(len(slots))
        sums.add(place.astype(np.int32), amounts)
        self.scratch.add(name, slots=slots, digits=sums.rows.ravel())


def fees_left_out(workspace: Workspace, catalogue: Catalogue, left_out: Array) -> Rows:
    """Return the fees to date of the networks that are left out, as they were."""
    fees = BookedFees.load(workspace)
    rows = np.isin(fees.network, left_out)
    columns: dict[str, Values] = {
        "network_id": catalogue.graphs.networks(fees.network[rows]),
        "party": Coded(fees.label[rows].astype(np.int32), catalogue.owners.vocabulary),
        "amount": fees.amount[rows],
    }
    return Rows(FEES_TO_DATE, columns)
