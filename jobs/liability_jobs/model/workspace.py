"""The scratch folder of one run: each task's files, and the receipt that says it is done."""

import json
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from typing import Any

from liability_jobs.errors import JobError
from liability_jobs.model.findings import Findings
from liability_jobs.storage import atomic
from liability_jobs.storage.array_file import ArrayFile, ArrayWriter, writing
from liability_jobs.storage.location import Location


@dataclass
class StoredFile:
    name: str
    algorithm: str
    size: int = 0
    checksum: str = ""
    # For output files only: the table, its rows, and the first and last network that it may hold.
    table: str | None = None
    rows: int = 0
    networks: list[str] = field(default_factory=list)


@dataclass
class Receipt:
    """What a task made and found. It is stored last, so its presence means the task is done."""

    files: list[StoredFile] = field(default_factory=list)
    facts: dict[str, Any] = field(default_factory=dict)
    findings: Findings = field(default_factory=Findings)
    reused: bool = False


@dataclass(frozen=True)
class Workspace:
    folder: Location
    # Exists for as long as the client wants the work. Workers that cannot see it stop.
    marker: Location
    # Tells this try of the run from others, for what workers remember between tasks.
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    def array_file(self, name: str) -> ArrayFile:
        return ArrayFile(self.folder / name)

    def once(self, name: str, work: Callable[["Attempt"], None]) -> Receipt:
        """Do the task called `name`, unless an earlier attempt left all its files intact."""
        attempt = Attempt(self, name)
        attempt.check()
        if (earlier := self._stored(name)) is not None:
            return earlier
        work(attempt)
        atomic.write(self.folder / f"{name}.json", json.dumps(asdict(attempt.receipt)).encode())
        return attempt.receipt

    def _stored(self, name: str) -> Receipt | None:
        try:
            stored = json.loads((self.folder / f"{name}.json").read() or b"")
        except ValueError:
            return None
        files = [StoredFile(**file) for file in stored["files"]]
        for file in files:
            location = self.folder / file.name
            if (location.info() or {}).get("size") != file.size:
                return None
            # After a power cut, a local file can have its full size and the wrong bytes.
            if location.is_local and atomic.checksum(location, file.algorithm) != file.checksum:
                return None
        return Receipt(files, stored["facts"], Findings(**stored["findings"]), reused=True)


class Attempt:
    """One try at one task. Its files are named by the task, so a second try replaces them."""

    def __init__(self, workspace: Workspace, name: str) -> None:
        self.workspace, self.name, self.receipt = workspace, name, Receipt()
        self._checked = -float("inf")

    def check(self) -> None:
        """Stop if the run was cancelled. Cheap enough to call often."""
        if time.monotonic() - self._checked < 0.5:
            return
        if self.workspace.marker.info() is None:
            raise JobError(
                f"a worker cannot see {self.workspace.folder}; every worker needs the same "
                "storage as the client, under the same path"
            )
        self._checked = time.monotonic()

    @contextmanager
    def create(self, file: StoredFile) -> Iterator[atomic.Sink]:
        with atomic.create(self.workspace.folder / file.name, file.algorithm) as sink:
            yield sink
            self.check()
        file.size, file.checksum = sink.size, sink.digest.hexdigest()
        self.receipt.files.append(file)

    @contextmanager
    def array_file(self, suffix: str = "") -> Iterator[ArrayWriter]:
        with self.create(StoredFile(self.name + suffix, "crc32")) as sink, writing(sink) as writer:
            yield writer
