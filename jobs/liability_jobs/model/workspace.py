"""The scratch folder of one run: each task's files, and the receipt that says it is done."""

import json
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import lru_cache

import msgspec

from liability_jobs.errors import JobError
from liability_jobs.model.array_file import ArrayFile, ArrayWriter, open_arrays, write_arrays
from liability_jobs.model.findings import Findings
from liability_jobs.model.manifest import table_file, to_json
from liability_jobs.model.receipts import Facts, Receipt, StoredFile
from liability_jobs.storage import atomic
from liability_jobs.storage.location import Location

# A task looks this often at whether it is still wanted.
_CHECK_SECONDS = 0.5
# On an object store, a worker looks this often for all its tasks.
_STORE_CHECK_SECONDS = 3.0
# There, a task that took less than this is sooner done again than given a receipt.
_RECEIPT_SECONDS = 1.0


@dataclass(frozen=True)
class Workspace:
    """Where the tasks of one run keep their files. Tasks send it to each other by value."""

    folder: Location
    # Exists for as long as the client wants the work. Workers that cannot see it stop.
    marker: Location
    # The result that the work is for: its folder and its identity. A mere check has none.
    out: Location | None = None
    identity: str = ""
    # Tells this try of the run from others, for what workers remember between tasks.
    token: str = field(default_factory=lambda: uuid.uuid4().hex)
    # Whether a task looks for an earlier try's receipt. A store is not asked if there can be none.
    seeks_receipts: bool = True
    # Whether a large output file waits in `out` as an open upload, and not in this folder.
    leaves_uploads_open: bool = False

    def array_file(self, name: str) -> ArrayFile:
        return open_arrays(self.folder / name, (self.token, name))

    def array_files(self, names: Iterable[str]) -> list[ArrayFile]:
        return self.folder.for_each(self.array_file, names)

    def once(
        self,
        name: str,
        work: Callable[["Attempt"], Facts],
        kind: type[Facts],
        part: int = 0,
        *,
        always_store_receipt: bool = False,
    ) -> Receipt[Facts]:
        """Do the task called `name`, unless an earlier attempt left all its files intact.

        `part` numbers its files in the result. On an object store, a quick task stores no receipt
        unless `always_store_receipt` is set.
        """
        attempt = Attempt(self, name, part)
        started = time.monotonic()
        attempt.check()
        if self.seeks_receipts and (earlier := attempt.earlier_receipt(kind)):
            return earlier
        receipt = Receipt(work(attempt), attempt.files, attempt.findings)
        is_quick = time.monotonic() - started < _RECEIPT_SECONDS
        is_sooner_redone = is_quick and self.folder.is_object_store
        if always_store_receipt or not is_sooner_redone:
            atomic.write(self.folder / f"{name}.json", to_json(receipt))
        return receipt


@dataclass
class _LastCheck:
    """When the work was last seen to be wanted, and for how many seconds that is trusted."""

    lasts: float
    time: float = -float("inf")


@lru_cache(maxsize=8)
def _shared_check(token: str) -> _LastCheck:
    return _LastCheck(_STORE_CHECK_SECONDS)


class Attempt:
    """One try at one task. Its files are named by the task, so a second try replaces them."""

    def __init__(self, workspace: Workspace, name: str, part: int = 0) -> None:
        self.workspace = workspace
        self.name = name
        self._part = part
        self.files: list[StoredFile] = []
        self.findings = Findings()
        if workspace.folder.is_object_store:
            self._last_check = _shared_check(workspace.token)
        else:
            self._last_check = _LastCheck(_CHECK_SECONDS)

    def check(self) -> None:
        """Stop if the run was cancelled. Cheap enough to call often."""
        if time.monotonic() - self._last_check.time < self._last_check.lasts:
            return
        if self.workspace.marker.file_info() is None:
            raise JobError(
                f"a worker cannot see {self.workspace.folder}; every worker needs the same "
                "storage as the client, under the same path"
            )
        self._last_check.time = time.monotonic()

    def earlier_receipt(self, kind: type[Facts]) -> Receipt[Facts] | None:
        """Return the receipt of an earlier attempt, if there is one and its files are intact."""
        try:
            stored = json.loads((self.workspace.folder / f"{self.name}.json").read() or b"")
            receipt = msgspec.convert(stored, Receipt[kind])  # type: ignore[valid-type]
        except (ValueError, msgspec.ValidationError):
            return None
        return replace(receipt, reused=True) if all(map(self._is_intact, receipt.files)) else None

    def _is_intact(self, file: StoredFile) -> bool:
        if file.table and file.path != self.path_in_result(file.table):  # The plan has changed.
            return False
        if file.upload and self.workspace.out:
            return file.upload.is_there(self.workspace.out / file.path) is True
        location = self.workspace.folder / file.name
        if (location.file_info() or {}).get("size") != file.size:
            return False
        # After a power cut, a local file can have its full size and the wrong bytes.
        return not location.is_local or atomic.checksum(location, file.algorithm) == file.checksum

    def path_in_result(self, table: str) -> str:
        return table_file(table, self._part, self.workspace.identity)

    @contextmanager
    def create(self, file: StoredFile) -> Iterator[atomic.Sink]:
        """Write one of the task's files, and record its size and checksum in `file`."""
        # It is listed at once, as files that are finished side by side end in any order.
        self.files.insert(0, file)
        staged = self.workspace.folder / file.name
        out = self.workspace.out
        if file.path and out and self.workspace.leaves_uploads_open:
            creating = atomic.create_unseen(staged, out / file.path, file.algorithm)
        else:
            creating = atomic.create(staged, file.algorithm)
        with creating as sink:
            yield sink
            self.check()
        file.size = sink.size
        file.checksum = sink.digest.hexdigest()
        file.upload = sink.upload

    @contextmanager
    def array_file(self, suffix: str = "") -> Iterator[ArrayWriter]:
        """Write a scratch file of arrays, under the task's name and this suffix."""
        name = self.name + suffix
        location = self.workspace.folder / name
        with (
            self.create(StoredFile(name, atomic.QUICK)) as sink,
            write_arrays(sink, location, (self.workspace.token, name)) as writer,
        ):
            yield writer
