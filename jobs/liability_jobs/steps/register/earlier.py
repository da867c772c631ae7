"""The state of the settlement that --since names. It is sorted into bundles, as the claims are."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from liability_core.arrays import Array, Flags, Indices, Integers, find, offsets_of, ranges
from liability_core.ledger.shares import group_sums
from liability_jobs.errors import InputError
from liability_jobs.model.catalogue import Catalogue, load_catalogue
from liability_jobs.model.coded import Coded, as_flags, hashes, take, texts, units_in
from liability_jobs.model.graphs import Graphs
from liability_jobs.model.manifest import FileRecord
from liability_jobs.model.receipts import Staged
from liability_jobs.model.scenarios import labelled
from liability_jobs.model.workspace import Attempt, Workspace
from liability_jobs.spec.register import Status
from liability_jobs.spec.state import BILLS_TO_DATE, CLAIMS_TO_DATE, FEES_TO_DATE
from liability_jobs.steps.register.claims import Claims, Lines, rows_of
from liability_jobs.steps.shuffle.bundle import SortedRows, keys_of
from liability_jobs.steps.shuffle.cancelled import cascades
from liability_jobs.steps.shuffle.edge_index import Labelled, edge_index, find_edges
from liability_jobs.steps.shuffle.gather import Gathered, gather
from liability_jobs.storage.location import Location

# Release 1.2 carried no state, but its settlements followed no other, so these tables hold it all.
STAND_INS = {CLAIMS_TO_DATE: "cancellations", BILLS_TO_DATE: "ledger", FEES_TO_DATE: "fees"}
# The name of the task, and of the scratch file, that has the fees that were booked.
BOOKED_FEES = "booked-fees"
# In a bundle, this is added to the `Status` of each row of an event that waited.
_WAITS = 8
# These take too many values to be read as a dictionary.
_READ_AS_TEXT = ("scenario_id", "claim_id")
_Columns = dict[str, Coded]


def stage_state(
    attempt: Attempt, folder: Location, table: str, files: Sequence[FileRecord], bundle_rows: int
) -> Staged:
    """Sort some files of the claims to date, or of the bills to date, into bundles."""
    graphs = load_catalogue(attempt.workspace).graphs
    staged = Staged([], [])
    for file in files:
        for ids, amounts in _read(folder / file.path, bundle_rows):
            attempt.check()
            if table == BILLS_TO_DATE:
                rows = _bills(ids, amounts, graphs)
            else:
                rows = _claims(ids, amounts, graphs, edge_index(attempt.workspace))
            if rows.edges.min() < 0:
                raise InputError(
                    f"--since {folder.short}: {file.path} has ids that the agreement lacks; "
                    "`liability verify` tells more"
                )
            suffix = f"-{len(staged.bundles)}"
            with attempt.array_file(suffix) as writer:
                staged.add(rows.store(writer, attempt.name + suffix), rows.counts())
    return staged


def _read(file: Location, most_rows: int) -> Iterator[tuple[_Columns, Integers]]:
    """Yield a file's ids and its one column of money, a batch at a time."""
    with file.open() as stream:
        schema = pq.read_schema(stream)
        (money,) = (field.name for field in schema if pa.types.is_decimal(field.type))
        text = [field.name for field in schema if field.type == pa.string()]
        wanted = [name for name in text if name not in ("run_id", "rule")]
        repetitive = [name for name in wanted if name not in _READ_AS_TEXT]
        parquet = pq.ParquetFile(stream, read_dictionary=repetitive, pre_buffer=False)
        for batch in parquet.iter_batches(most_rows, columns=[*wanted, money], use_threads=False):
            ids = {name: Coded.as_it_is(batch.column(name)) for name in wanted}
            yield ids, units_in(batch.column(money))


def _by_event(
    ids: _Columns, source: str, items: Array, amounts: Integers, graphs: Graphs
) -> tuple[SortedRows, Integers]:
    """Return the rows in the order of their keys, and the place that each had before.

    The column `source` completes an event's label. The rows of an event mostly follow each other,
    and each such run becomes an entry of the bundle. Reading it joins the entries of one event.
    """
    scenario_ids = ids["scenario_id"].labels
    networks = ids["network_id"].recode(graphs.network_ids)
    is_first = np.ones(len(items), np.bool_)
    is_first[1:] = as_flags(pc.not_equal(scenario_ids[1:], scenario_ids[:-1]))
    is_first[1:] |= (np.diff(networks) != 0) | (np.diff(ids[source].codes) != 0)
    firsts = np.flatnonzero(is_first)
    keys = keys_of(networks[firsts], hashes(take(scenario_ids, firsts)))
    order = np.argsort(keys, kind="stable")
    offsets, rows = rows_of(np.append(firsts, len(items)), order)
    labels = labelled(take(scenario_ids, firsts[order]), ids[source].take(firsts[order]))
    edges = items[rows].astype(np.int32)
    return SortedRows(keys[order], labels, offsets, edges, amounts[rows]), rows


def _bills(ids: _Columns, amounts: Integers, graphs: Graphs) -> SortedRows:
    """Return bills as rows whose events are labelled by their sources, with agents for edges."""
    agents = graphs.find_agents(ids["network_id"].recode(graphs.network_ids), ids["agent"])
    return _by_event(ids, "source", agents, amounts, graphs)[0]


def _claims(ids: _Columns, amounts: Integers, graphs: Graphs, index: Indices) -> SortedRows:
    vocabularies = {
        "network_id": graphs.network_ids,
        "from_agent": graphs.vocabulary,
        "to_agent": graphs.vocabulary,
    }
    ends = (
        Labelled(ids[name].codes, ids[name].places(known)) for name, known in vocabularies.items()
    )
    edges: Array = find_edges(index, ids["scenario_id"].codes, *ends)
    if "contract_id" in ids:
        contracts = ids["contract_id"].recode(graphs.contract_ids)
        keys = edges * np.int64(len(graphs.contract_ids) + 1) + contracts + 1
        edges = find(graphs.contract_keys, keys)
    if "status" not in ids:
        rows, _ = _by_event(ids, "source", edges, amounts, graphs)
        return rows._replace(statuses=np.full(len(edges), Status.UNLABELLED, np.int8))
    rows, places = _by_event(ids, "shock_source", edges, amounts, graphs)
    statuses = ids["status"].recode(texts([status.label for status in Status])).astype(np.int8)
    statuses[ids["source"].codes < 0] += _WAITS
    claim_ids = ids["claim_id"].take(places)
    has_ids = (claim_ids.codes >= 0).any()
    return rows._replace(
        statuses=statuses[places], claim_ids=claim_ids.spelt_out() if has_ids else None
    )


def store_booked_fees(attempt: Attempt, folder: Location, files: Sequence[FileRecord]) -> None:
    """Store each party's fees to date, by its network and its place among the owners' ids."""
    catalogue = load_catalogue(attempt.workspace)
    columns: list[list[Array]] = [[np.empty(0, np.int64)] for _ in range(3)]
    networks, labels, amounts = columns
    for file in files:
        for ids, fees in _read(folder / file.path, max(file.rows, 1)):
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
        return self.events.find(networks, labelled(scenario_ids.spelt_out(), sources))

    def lines(self, places: Array) -> Lines:
        """Return the bills of the events in these places, in no order. The place -1 has none."""
        first, starts, sizes, _ = self.events.select(places[places >= 0]).segments
        counts = np.zeros(len(places), np.int64)
        counts[places >= 0] = group_sums(first, sizes)
        rows = ranges(starts, sizes)
        return Lines(offsets_of(counts), self.events.edges[rows], self.events.losses[rows])
