"""A job's input files: finding them, and fingerprinting them on the cluster."""

import logging
import math
from dataclasses import dataclass, field

from liability_jobs.driver.executor import Executor
from liability_jobs.errors import InputChangedError, InputError
from liability_jobs.model.findings import Findings
from liability_jobs.model.manifest import InputRecord
from liability_jobs.spec.settings import Job
from liability_jobs.steps.plan.budget import batches, whole_rounds
from liability_jobs.steps.read.files.discover import InputFile, discover, stamp_of
from liability_jobs.steps.read.files.fingerprint import FileFingerprint, FilePiece, fingerprint
from liability_jobs.steps.read.layout.columns import check_renames
from liability_jobs.storage.location import Location

_log = logging.getLogger("liability")
# A file costs about as much to open as this many bytes cost to read.
_FILE_BYTES = 500_000
_LEAST_TASK_BYTES = 16_000_000
_MOST_TASK_BYTES = 250_000_000


@dataclass
class Inputs:
    """A job's files, and what has been found in them so far."""

    job: Job
    files: dict[str, list[InputFile]]
    findings: Findings
    fingerprints: dict[str, list[FileFingerprint]] = field(default_factory=dict)
    # The warnings, as they stood when the checks were done.
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def find(cls, job: Job) -> "Inputs":
        check_renames(job.settings.reading)
        findings = Findings(remarks=list(job.scrutiny.warnings))
        files = {}
        for table, path in job.inputs.items():
            try:
                files[table] = discover(path, job.settings.reading, findings)
            except InputError as error:
                findings.problem("no such input", str(error))
            else:
                if version := files[table][0].table:
                    _log.info("%s: reading %s", table, version.address)
        if findings.fatal:
            raise findings.error()
        return cls(job, files, findings)

    def fingerprint(self, executor: Executor) -> None:
        files = [file for of_table in self.files.values() for file in of_table]
        sizes = [file.size + _FILE_BYTES for file in files]
        threads = executor.budget().threads
        count = min(
            whole_rounds(sum(sizes) / _MOST_TASK_BYTES, threads),
            math.ceil(sum(sizes) / _LEAST_TASK_BYTES),
        )
        calls = [(some,) for some in batches(files, sizes, [1] * count)]
        by_task = executor.map("fingerprinting", fingerprint, calls)
        fingerprints = (one for batch in by_task for one in batch)
        self.fingerprints = {
            table: [next(fingerprints) for _ in of_table] for table, of_table in self.files.items()
        }
        for of_table in self.fingerprints.values():
            for one in of_table:
                if one.problem:
                    self.findings.problem("unreadable file", str(one.problem))
        if self.findings.fatal:
            raise self.findings.error()

    def pieces(self, table: str) -> list[FilePiece]:
        return [piece for file in self.fingerprints.get(table, ()) for piece in file.pieces]

    def confirm_unchanged(self) -> None:
        """Raise if a file has changed since it was found, as its fingerprint may then be untrue."""
        for table, path in self.job.inputs.items():
            first = self.files[table][0]
            if first.table:  # A later commit does not change the version we have.
                continue
            if first.location == Location.of(path):
                is_same = stamp_of(first.location.info() or {"size": None}) == first.stamp
            else:
                is_same = discover(path, self.job.settings.reading, Findings()) == self.files[table]
            if not is_same:
                raise InputChangedError(f"{path} changed while it was being read")

    def paths(self) -> dict[str, str]:
        """Return, for each input, an address that names it from any folder and at any time."""
        paths = {}
        for table, path in self.job.inputs.items():
            version = self.files[table][0].table
            paths[table] = version.address if version else str(Location.of(path))
        return paths

    def records(self) -> dict[str, list[InputRecord]]:
        """Return the manifest's record of each input file, by table."""
        return {
            table: [
                InputRecord(
                    str(one.file.location),
                    one.file.sheet,
                    dict(one.file.partitions),
                    one.file.size,
                    one.sha256,
                    one.file.table.number if one.file.table else None,
                    dict(one.file.renamed),
                )
                for one in files
            ]
            for table, files in self.fingerprints.items()
        }
