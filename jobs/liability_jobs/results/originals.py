"""Input tables read in this process, for the commands that look at one network."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import polars as pl

from liability_core.arrays import Amounts
from liability_jobs.errors import InputError
from liability_jobs.model.catalogue import Catalogue, Owners, Sizes, Stated
from liability_jobs.model.coded import Coded, texts
from liability_jobs.model.findings import Findings
from liability_jobs.model.graphs import Graphs
from liability_jobs.model.manifest import InputRecord
from liability_jobs.model.pack import NetworkPack, Routes
from liability_jobs.results.result import Published
from liability_jobs.spec.settings import Cycles, Job
from liability_jobs.steps.check.cycles import follow_cycles
from liability_jobs.steps.check.networks import check_networks
from liability_jobs.steps.check.owners import check_owners
from liability_jobs.steps.check.shocks import default_shocks
from liability_jobs.steps.check.side_tables import CHECKERS
from liability_jobs.steps.check.structure import reader_for
from liability_jobs.steps.read.agreement import has_reference
from liability_jobs.steps.read.files.discover import InputFile, discover
from liability_jobs.steps.read.files.fingerprint import FilePiece, fingerprint
from liability_jobs.steps.read.rows import InputRows
from liability_jobs.steps.shuffle.edge_index import index_edges
from liability_jobs.steps.shuffle.edges import edges_of
from liability_jobs.steps.shuffle.stated import check_stated
from liability_jobs.steps.solve.losses import baseline_losses, drawn_losses
from liability_jobs.storage.location import Location, redact


class NotAtHandError(InputError):
    """An input of a result is gone, is out of reach, or is no longer what it was."""


@dataclass(frozen=True)
class Originals:
    """A job's input files. Nothing is read until it is needed."""

    job: Job
    files: dict[str, list[InputFile]]
    findings: Findings = field(default_factory=Findings)
    # By path, the checksums that the files must have.
    expected: dict[str, str] | None = None

    @classmethod
    def find(cls, job: Job) -> "Originals":
        findings = Findings(remarks=list(job.scrutiny.warnings))
        files = {
            table: discover(path, job.settings.reading, findings)
            for table, path in job.inputs.items()
        }
        return cls(job, files, findings)

    @classmethod
    def of(cls, result: Published) -> "Originals":
        """Return the inputs that a result was made from.

        Reading them may raise `NotAtHandError`.
        """
        manifest = result.manifest
        try:
            files = {
                table: [_input_file(record) for record in records]
                for table, records in manifest.inputs.items()
            }
        except InputError as error:  # The package for its storage is not installed.
            raise NotAtHandError(str(error)) from error
        paths = {table: records[0].path for table, records in manifest.inputs.items()}
        job = Job(manifest.command, manifest.run_id, paths, manifest.settings)
        expected = {f.path: f.sha256 for records in manifest.inputs.values() for f in records}
        return cls(job, files, expected=expected)

    @cached_property
    def graphs(self) -> Graphs:
        rows = self._read("networks", None)
        if not rows.usable.any() and not self.findings.counts:
            raise InputError(
                f"{self.files['networks'][0].name} has no rows; give at least one edge"
            )
        if not rows.usable.any():
            raise self.findings.error()
        return check_networks(rows, self.job.unit, self.job.settings.cycles, self.findings)

    def contracts(self) -> pl.DataFrame:
        """Return the networks table as it was understood. A missing loss is null."""
        graphs = self.graphs
        ids = {
            "network_id": graphs.networks(graphs.edge_network),
            "from_agent": graphs.agents(graphs.tails),
            "to_agent": graphs.agents(graphs.heads),
        }
        if graphs.has_contract_ids:
            ids["contract_id"] = graphs.contracts(np.arange(len(graphs.heads)))
        rows = pl.DataFrame({name: coded.to_arrow(nullable=True) for name, coded in ids.items()})
        losses = np.where(graphs.baseline < 0, np.nan, graphs.baseline / self.job.unit)
        return rows.cast(pl.String).with_columns(loss=pl.Series(losses).fill_nan(None))

    def fees(self) -> pl.DataFrame:
        """Return the `fee` of each `party` in the terms or the agreement."""
        table = "fees" if "fees" in self.files else "terms"
        path = self.job.inputs[table]
        files = self.files[table]
        job = replace(self.job, inputs=self.job.inputs | {"fees": path})
        terms = replace(self, job=job, files=self.files | {"fees": files}, findings=Findings())
        rows = terms.rows("fees")
        if "bad fee" in terms.findings.counts:
            raise NotAtHandError(f"{path} has a fee that is no number")
        ids = {name: rows.ids[name].to_arrow(nullable=True) for name in ("network_id", "party")}
        fees = pl.DataFrame(ids).cast(pl.String).with_columns(fee=rows.amounts["fee"])
        return fees.filter("fee" in rows.columns).unique()

    def number_of(self, network: str) -> int:
        number = int(Coded.constant(network, 1).recode(self.graphs.network_ids)[0])
        if number < 0:
            raise InputError(self.graphs.unknown_network(network))
        return number

    def catalogue(
        self, network: int, tables: Collection[str], source: str | None = None
    ) -> Catalogue:
        """Return enough of a catalogue to play this network, from `source` if it follows cycles.

        Of the side tables, it has those of `tables` that the job had.
        """
        graphs = self.graphs
        given = set(tables) & set(self.files)
        routes = Routes.none()
        if self.job.settings.cycles is Cycles.FOLLOW and source is not None:
            shocked = graphs.find_agents(np.array([network]), Coded.constant(source, 1))
            routes = follow_cycles(graphs, shocked, "", self.findings, only=network)
        owners = Owners(graphs.agent_label, graphs.vocabulary)
        if given and "owners" in self.files:
            path = self.job.inputs["owners"]
            owners = check_owners(self.rows("owners"), graphs, path, self.findings)
        stated = Stated.none()
        if "reports" in given:
            stated = check_stated(self.rows("reports"), graphs, self.job.unit, self.findings)
        side_tables = {
            table: CHECKERS[table](self.rows(table), graphs, owners, self.findings)
            for table in given & set(CHECKERS)
        }
        shocks = default_shocks(graphs)
        return Catalogue(graphs, routes, shocks, Sizes.zeros(0), owners, side_tables, stated)

    def rows(self, table: str) -> InputRows:
        """Read the rows of an input table, which may be any but the networks."""
        return self._read(table, self.graphs)

    def losses(self, pack: NetworkPack, scenario: str) -> Amounts:
        """Return one scenario's loss for each edge of one network."""
        job = self.job
        graphs = self.graphs
        if job.settings.draws:
            only = range(int(scenario), int(scenario) + 1)
            drawn: Amounts = drawn_losses(job.settings.draws, job.settings.decimals, pack, only)[0]
            return drawn
        losses = baseline_losses(pack)
        index = index_edges(graphs)
        reader = reader_for("scenarios", job, graphs, self.findings)
        with self._reading("scenarios"):
            batches = (
                rows for piece in self._pieces("scenarios") for rows in reader.batches(piece)
            )
            for rows in batches:
                is_own = rows.ids["scenario_id"].recode(texts([scenario])) == 0
                if is_own.any():
                    edges = edges_of(rows, graphs, index, self.findings) - pack.edges[0]
                    is_own &= (edges >= 0) & (edges < len(losses))
                    losses[edges[is_own]] = rows.amounts["loss"][is_own]
        return losses

    def _read(self, table: str, graphs: Graphs | None) -> InputRows:
        with self._reading(table):
            return reader_for(table, self.job, graphs, self.findings).whole(self._pieces(table))

    @contextmanager
    def _reading(self, table: str) -> Iterator[None]:
        """Turn any failure to read a result's input again into a `NotAtHandError`.

        A result stands without its inputs, whatever keeps them from being read.
        """
        try:
            yield
        except Exception as error:  # Each store has exceptions of its own.
            if self.expected is None or isinstance(error, NotAtHandError):
                raise
            reason = redact(str(error)) or type(error).__name__
            raise NotAtHandError(f"{self.job.inputs[table]} cannot be read ({reason})") from error

    def _pieces(self, table: str) -> Sequence[FilePiece]:
        """Return the pieces of a table's files, or raise if a file is gone or has changed."""
        files = self.files.get(table, [])
        for file in files:
            if not file.is_empty_table and file.location.info() is None:
                raise NotAtHandError(f"{file.name} is gone")
        fingerprints = fingerprint(files)
        for checked in fingerprints:
            if checked.problem:
                raise InputError(checked.problem)
            if self.expected and checked.sha256 != self.expected[checked.file.name]:
                self._require_same_agreement(table, checked.file.name)
        return [piece for checked in fingerprints for piece in checked.pieces]

    def _require_same_agreement(self, table: str, path: str) -> None:
        """Raise for a file with other bytes, unless it is an agreement that was only saved anew."""
        agreement = self.job.settings.agreement
        if not (agreement and agreement.gives(table) and has_reference(path, agreement.reference)):
            raise NotAtHandError(f"{path} has changed since the run")


def _input_file(record: InputRecord) -> InputFile:
    location = Location.of(record.path)
    partitions = tuple(record.partitions.items())
    file = InputFile(location, record.path, record.bytes, "", partitions, record.sheet)
    is_empty_table = record.version is not None and not record.bytes
    return replace(file, renamed=tuple(record.renamed.items()), is_empty_table=is_empty_table)
