"""The state of the settlement that --since names. It is sorted into bundles, as the claims are."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from liability_core.arrays import Array, Flags, Indices, Integers, find, offsets_of, ranges
from liability_core.ledger.shares import group_sums
from liability_jobs.errors import InputError
from liability_jobs.model.catalogue import Catalogue, load_catalogue
from liability_jobs.model.coded import Coded, texts, units_in
from liability_jobs.model.graphs import Graphs
from liability_jobs.model.manifest import FileRecord
from liability_jobs.model.receipts import Staged
from liability_jobs.model.scenarios import event_labels
from liability_jobs.model.workspace import Attempt, Workspace
from liability_jobs.spec.register import Status
from liability_jobs.spec.state import BILLS_TO_DATE, CLAIMS_TO_DATE, FEES_TO_DATE
from liability_jobs.steps.register.claims import Claims, Lines
from liability_jobs.steps.shuffle.cancelled import cascades
from liability_jobs.steps.shuffle.edge_index import Labelled, edge_index, find_edges
from liability_jobs.steps.shuffle.gather import Gathered, gather
from liability_jobs.steps.shuffle.stage import Batch, write_bundles
from liability_jobs.storage.location import Location

# Release 1.2 carried no state, but its settlements followed no other, so these tables hold it all.
STAND_INS = {CLAIMS_TO_DATE: "cancellations", BILLS_TO_DATE: "ledger", FEES_TO_DATE: "fees"}
# The name of the task, and of the scratch file, that has the fees that were booked.
BOOKED_FEES = "booked-fees"
# In a bundle, this is added to the `Status` of each row of an event that waited.
_WAITS = 8
_Columns = dict[str, Coded]


def stage_state(
    attempt: Attempt, folder: Location, table: str, files: Sequence[FileRecord], bundle_rows: int
) -> Staged:
    """Sort some files of the claims to date, or of the bills to date, into bundles."""
    graphs = load_catalogue(attempt.workspace).graphs

    def batches() -> Iterator[Batch]:
        for file in files:
            for ids, amounts in _read(folder / file.path):
                attempt.check()
                if table == BILLS_TO_DATE:
                    batch = _bills(ids, amounts, graphs)
                else:
                    batch = _claims(ids, amounts, graphs, edge_index(attempt.workspace))
                if batch.edges.min() < 0:
                    raise InputError(
                        f"--since {folder.short}: {file.path} has ids that the agreement lacks; "
                        "`liability verify` tells more"
                    )
                yield batch

    return write_bundles(attempt, batches(), bundle_rows)


def _read(file: Location) -> Iterator[tuple[_Columns, Integers]]:
    """Yield a file's ids and its one column of money, a batch at a time."""
    with file.open() as stream:
        schema = pq.read_schema(stream)
        (money,) = (field.name for field in schema if pa.types.is_decimal(field.type))
        text = [field.name for field in schema if field.type == pa.string()]
        wanted = [name for name in text if name not in ("run_id", "rule")]
        repetitive = [name for name in wanted if name != "claim_id"]
        parquet = pq.ParquetFile(stream, read_dictionary=repetitive, pre_buffer=False)
        for group in range(parquet.num_row_groups):
            rows = parquet.read_row_group(group, [*wanted, money], use_threads=False)
            for batch in rows.to_batches():
                if batch.num_rows:
                    ids = {name: Coded.as_it_is(batch.column(name)) for name in wanted}
                    yield ids, units_in(batch.column(money))


def _bills(ids: _Columns, amounts: Integers, graphs: Graphs) -> Batch:
    """Return bills as a batch whose events are named by their sources, with agents for edges."""
    networks = ids["network_id"].recode(graphs.network_ids)
    agents = graphs.find_agents(networks, ids["agent"]).astype(np.int32)
    labels = event_labels(ids["scenario_id"], ids["source"])
    first_agent = graphs.first_agent.astype(np.int32)
    return Batch.of(labels, agents, amounts, graphs.network_of, first_agent)


def _claims(ids: _Columns, amounts: Integers, graphs: Graphs, index: Indices) -> Batch:
    vocabularies = {
        "network_id": graphs.network_ids,
        "from_agent": graphs.vocabulary,
        "to_agent": graphs.vocabulary,
    }
    ends = (
        Labelled(ids[name].codes, ids[name].places(known)) for name, known in vocabularies.items()
    )
    edges = find_edges(index, ids["scenario_id"].codes, *ends)
    if "contract_id" in ids:
        contracts = ids["contract_id"].recode(graphs.contract_ids)
        keys = edges * np.int64(len(graphs.contract_ids) + 1) + contracts + 1
        edges = find(graphs.contract_keys, keys).astype(np.int32)
    if "status" in ids:
        labels = event_labels(ids["scenario_id"], ids["shock_source"])
        statuses = ids["status"].recode(texts([status.label for status in Status]))
        statuses[ids["source"].codes < 0] += _WAITS
    else:
        labels = event_labels(ids["scenario_id"], ids["source"])
        statuses = np.full(len(edges), Status.UNLABELLED)
    batch = Batch.of(labels, edges, amounts, graphs.edge_network, graphs.edge_starts)
    return batch.with_register(ids.get("claim_id"), statuses.astype(np.int8))


def store_booked_fees(attempt: Attempt, folder: Location, files: Sequence[FileRecord]) -> None:
    """Store each party's fees to date, by its network and its place among the owners' ids."""
    catalogue = load_catalogue(attempt.workspace)
    columns: list[list[Array]] = [[np.empty(0, np.int64)] for _ in range(3)]
    networks, labels, amounts = columns
    for file in files:
        for ids, fees in _read(folder / file.path):
            networks.append(ids["network_id"].recode(catalogue.graphs.network_ids))
            labels.append(ids["party"].recode(catalogue.owners.vocabulary))
            amounts.append(fees)
    with attempt.array_file() as writer:
        writer.add(**dict(zip(BookedFees._fields, map(np.concatenate, columns), strict=True)))


class BookedFees(NamedTuple):
    """The fees that were booked up to the earlier settlement, for each party that has any."""

    network: Integers
    # A place in the owners' vocabulary.
    label: Integers
    amount: Integers

    @classmethod
    def load(cls, workspace: Workspace) -> "BookedFees":
        return cls(**workspace.array_file(BOOKED_FEES).read_all(""))


@dataclass(frozen=True)
class EarlierEvents:
    """The events in one range of keys, as the earlier settlement left them."""

    events: Gathered
    claims: Claims
    is_booked: Flags

    @classmethod
    def load(cls, workspace: Workspace, keys: tuple[int, int]) -> "EarlierEvents":
        events = gather(workspace, *keys, np.dtype(np.int64), listing=CLAIMS_TO_DATE)
        claims, _ = Claims.of(events)
        is_booked = claims.statuses[claims.offsets[:-1]] < _WAITS
        claims.statuses[:] %= _WAITS
        return cls(events, claims, is_booked)

    @cached_property
    def is_unlabelled(self) -> Flags:
        """Flag the events that release 1.2 booked. Their label has their source in any case."""
        flags: Flags = self.claims.statuses[self.claims.offsets[:-1]] == Status.UNLABELLED
        return flags

    def sources(self, booked: Array, catalogue: Catalogue) -> Indices:
        """Return the agent at which each of these booked events starts."""
        return cascades(*self.claims.netted.select(booked), catalogue, branching=True).agents


@dataclass(frozen=True)
class EarlierBills:
    """The bills in one range of keys. An event whose bills were all 0 is not among the `events`."""

    events: Gathered

    @classmethod
    def load(cls, workspace: Workspace, keys: tuple[int, int]) -> "EarlierBills":
        return cls(gather(workspace, *keys, np.dtype(np.int64), listing=BILLS_TO_DATE))

    def find(self, networks: Array, scenario_ids: Coded, sources: Coded) -> Indices:
        """Return the place of each of these events, or -1."""
        return self.events.find(networks, event_labels(scenario_ids, sources))

    def lines(self, places: Array) -> Lines:
        """Return the bills of the events in these places, in no order. The place -1 has none."""
        first, starts, sizes, _ = self.events.select(places[places >= 0]).segments
        counts = np.zeros(len(places), np.int64)
        counts[places >= 0] = group_sums(first, sizes)
        rows = ranges(starts, sizes)
        return Lines(offsets_of(counts), self.events.edges[rows], self.events.losses[rows])
