"""The scratch folder of one run: each task's files, and the receipt that says it is done."""

import json
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import msgspec

from liability_jobs.errors import JobError
from liability_jobs.model.array_file import ArrayFile, ArrayWriter, writing
from liability_jobs.model.findings import Findings
from liability_jobs.model.manifest import to_json
from liability_jobs.model.receipts import Facts, Receipt, StoredFile
from liability_jobs.storage import atomic
from liability_jobs.storage.location import Location

# A task looks this often at whether it is still wanted.
_CHECK_SECONDS = 0.5


@dataclass(frozen=True)
class Workspace:
    """Where the tasks of one run keep their files. Tasks send it to each other by value."""

    folder: Location
    # Exists for as long as the client wants the work. Workers that cannot see it stop.
    marker: Location
    # Tells this try of the run from others, for what workers remember between tasks.
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    def array_file(self, name: str) -> ArrayFile:
        return ArrayFile(self.folder / name)

    def once(
        self, name: str, work: Callable[["Attempt"], Facts], kind: type[Facts]
    ) -> Receipt[Facts]:
        """Do the task called `name`, unless an earlier attempt left all its files intact."""
        attempt = Attempt(self, name)
        attempt.check()
        if (earlier := self._stored(name, kind)) is not None:
            return earlier
        receipt = Receipt(work(attempt), attempt.files, attempt.findings)
        atomic.write(self.folder / f"{name}.json", to_json(receipt))
        return receipt

    def _stored(self, name: str, kind: type[Facts]) -> Receipt[Facts] | None:
        try:
            stored = json.loads((self.folder / f"{name}.json").read() or b"")
            receipt = msgspec.convert(stored, Receipt[kind])  # type: ignore[valid-type]
        except (ValueError, msgspec.ValidationError):
            return None
        for file in receipt.files:
            location = self.folder / file.name
            if (location.info() or {}).get("size") != file.size:
                return None
            # After a power cut, a local file can have its full size and the wrong bytes.
            if location.is_local and atomic.checksum(location, file.algorithm) != file.checksum:
                return None
        return replace(receipt, reused=True)


class Attempt:
    """One try at one task. Its files are named by the task, so a second try replaces them."""

    def __init__(self, workspace: Workspace, name: str) -> None:
        self.workspace, self.name = workspace, name
        self.files: list[StoredFile] = []
        self.findings = Findings()
        self._checked = -float("inf")

    def check(self) -> None:
        """Stop if the run was cancelled. Cheap enough to call often."""
        if time.monotonic() - self._checked < _CHECK_SECONDS:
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
        self.files.append(file)

    @contextmanager
    def array_file(self, suffix: str = "") -> Iterator[ArrayWriter]:
        with (
            self.create(StoredFile(self.name + suffix, atomic.QUICK)) as sink,
            writing(sink) as writer,
        ):
            yield writer
