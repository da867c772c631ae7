"""Input tables read in this process, for the commands that look at one network."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from liability_core import Rule, fixed_weight_rule
from liability_core.arrays import Amounts
from liability_core.graph.network import source_number
from liability_core.graph.reach import reach
from liability_jobs.check.networks import check_networks
from liability_jobs.check.structure import reader_for
from liability_jobs.check.weights import check_weights, custom_scores
from liability_jobs.errors import InputError
from liability_jobs.model.catalogue import CustomWeights, Graphs, NetworkPack
from liability_jobs.model.coded import Coded, texts
from liability_jobs.model.findings import Findings
from liability_jobs.read.discover import InputFile, discover
from liability_jobs.read.fingerprint import FilePiece, fingerprint
from liability_jobs.read.table import Reader
from liability_jobs.results.result import Result
from liability_jobs.solve.inputs import draw_losses
from liability_jobs.spec.reading import Reading
from liability_jobs.spec.settings import Draws
from liability_jobs.storage.location import Location


class NotAtHandError(InputError):
    """An input of a result is gone, or is no longer what it was."""


@dataclass(frozen=True)
class Originals:
    files: dict[str, list[InputFile]]
    reading: Reading
    findings: Findings
    decimals: int | None = None
    draws: Draws | None = None
    # By path, the fingerprints that the files must have.
    expected: dict[str, str] | None = None

    @classmethod
    def at(cls, paths: dict[str, str], reading: Reading) -> "Originals":
        findings = Findings()
        return cls(
            {table: discover(path, reading, findings) for table, path in paths.items()},
            reading,
            findings,
        )

    @classmethod
    def of(cls, result: Result) -> "Originals":
        """Nothing is read until it is needed, and then `NotAtHandError` may be raised."""
        settings, inputs = result.manifest["settings"], result.manifest["inputs"]
        reading = Reading.from_json(settings["reading"])
        files = {
            table: [
                InputFile(
                    Location.of(f["path"]),
                    f["path"],
                    f["bytes"],
                    "",
                    tuple(f["partitions"].items()),
                    f["sheet"],
                )
                for f in own
            ]
            for table, own in inputs.items()
        }
        draws = settings["draws"] and Draws(**settings["draws"])
        expected = {f["path"]: f["sha256"] for own in inputs.values() for f in own}
        return cls(files, reading, Findings(), result.decimals, draws, expected)

    @cached_property
    def graphs(self) -> Graphs:
        rows = self._reader("networks", None).whole(self._pieces("networks"))
        if not rows.usable.any() and not self.findings.counts:
            raise InputError(
                f"{self.files['networks'][0].name} has no rows; give at least one edge"
            )
        if not rows.usable.any():
            raise self.findings.error()
        return check_networks(rows, 10 ** (self.decimals or 0), self.findings)

    def pack(self, network: str) -> NetworkPack:
        number = Coded.constant(network, 1).recode(self.graphs.network_ids)
        if number[0] < 0:
            raise InputError(self.graphs.unknown_network(network))
        return self.graphs.pack(number)

    def custom_rule(self, pack: NetworkPack, source: str) -> Rule:
        """The weights of the weights table, for one source."""
        weights, graph = self._weights, pack.graph
        part = reach(graph, np.array([source_number(graph, source)], np.int32))
        scores = custom_scores(weights, self.graphs, pack, part).tolist()
        return fixed_weight_rule(
            dict(zip((graph.agents[i] for i in part.members), scores, strict=True))
        )

    def losses(self, pack: NetworkPack, scenario: str) -> Amounts:
        """One scenario's loss for each edge of one network."""
        graphs, graph = self.graphs, pack.graph
        if self.draws:
            only = range(int(scenario), int(scenario) + 1)
            drawn: Amounts = draw_losses(self.draws, self.decimals, graphs, pack, only)[0]
            return drawn
        losses, place = graphs.baseline[pack.edges], {e: k for k, e in enumerate(graph.edges)}
        wanted = {"network_id": graphs.network_id(pack.networks[0]), "scenario_id": scenario}
        reader = self._reader("scenarios", graphs)
        for rows in (rows for piece in self._pieces("scenarios") for rows in reader.batches(piece)):
            own = np.all([rows.ids[c].recode(texts([v])) == 0 for c, v in wanted.items()], axis=0)
            for row in np.flatnonzero(own).tolist():
                edge = str(rows.ids["from_agent"].text(row)), str(rows.ids["to_agent"].text(row))
                losses[place[edge]] = rows.amounts["loss"][row]
        return losses

    @cached_property
    def _weights(self) -> CustomWeights:
        rows = self._reader("weights", self.graphs).whole(self._pieces("weights"))
        return check_weights(rows, self.graphs, self.findings)

    def _reader(self, table: str, graphs: Graphs | None) -> Reader:
        return reader_for(table, self.reading, self.decimals, graphs, self.findings)

    def _pieces(self, table: str) -> Sequence[FilePiece]:
        files = self.files.get(table, [])
        for file in files:
            if file.location.info() is None:
                raise NotAtHandError(f"{file.name} is gone")
        fingerprints = fingerprint(files)
        for found in fingerprints:
            if self.expected and found.sha256 != self.expected[found.file.name]:
                raise NotAtHandError(f"{found.file.name} has changed since the run")
            if found.problem:
                raise InputError(found.problem)
        return [piece for found in fingerprints for piece in found.pieces]
