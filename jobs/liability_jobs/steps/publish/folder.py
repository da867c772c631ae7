"""The output folder: whether a run may use it, and the switch from one result to the next.

Work goes to `_liability_work/<run>/`. When all of it is there, a journal records the switch, which
whoever next holds the lease can finish from any point. On S3, large files wait as open uploads.
"""

import hashlib
import json
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import msgspec

from liability_jobs.errors import InputError, JobError
from liability_jobs.model.manifest import (
    MANIFEST,
    SUCCESS,
    WORK,
    FileRecord,
    Manifest,
    is_table_file,
    read_manifest,
    to_json,
)
from liability_jobs.model.receipts import StoredFile
from liability_jobs.steps.publish.errands import Errand, Helpers
from liability_jobs.storage import atomic, upload
from liability_jobs.storage.location import SMALL_REQUESTS_AT_ONCE, Location, side_by_side
from liability_jobs.version import __version__

_JOURNAL = "publish.json"
# A run's work folder is named by so many hex digits of its identity, and of its release's hash.
_IDENTITY_DIGITS = 16
_RELEASE_DIGITS = 8
# Raise this when scratch files change their form, so that a run never resumes from another form.
_SCRATCH_FORMAT = 4
_RUN_FILE = re.compile(rf"([0-9a-f]{{{_IDENTITY_DIGITS}}})-[0-9a-f]{{{_RELEASE_DIGITS}}}/[\w.-]+")
_TEMPORARY_FILE = re.compile("tmp-[0-9a-f]{32}")

# What storage says of each file in a folder, by its path there.
_Listing = dict[str, dict[str, Any]]


class _Journal(msgspec.Struct):
    """A switch to be made: the new result, where its files wait, and the old files to delete."""

    manifest: Manifest
    staged: list[str]
    stale: list[str]
    # By their paths in the result: the files that wait as uploads instead.
    uploads: dict[str, upload.OpenUpload] = {}


@dataclass(frozen=True)
class OutputFolder:
    """The folder that `--out` names."""

    root: Location
    helpers: Helpers | None = None

    @property
    def work(self) -> Location:
        return self.root / WORK

    def is_complete(self) -> bool:
        return (self.root / SUCCESS).file_info() is not None

    def strangers(
        self, manifest: Manifest | None, present: Iterable[str] | None = None
    ) -> list[str]:
        """Return the files that the manifest does not account for.

        `present` lists the folder's files, if the caller has them already.
        """
        if present is None:
            present = self.root.files()
        known = {MANIFEST, SUCCESS, *(file.path for file in manifest.files)} if manifest else ()
        return [
            path
            for path in present
            if path not in known
            and not path.startswith(f"{WORK}/")
            and not path.endswith(".DS_Store")
        ]

    def damage(
        self, manifest: Manifest, *, checksums: bool, present: _Listing | None = None
    ) -> list[str]:
        """Return what is wrong with the manifest's files, as one message for each bad file."""
        listing = self.root.files() if present is None else present

        def fault(file: FileRecord) -> str | None:
            return self.fault(file, listing.get(file.path), checksum=checksums)

        return list(filter(None, side_by_side(fault, manifest.files)))

    def fault(self, file: FileRecord, info: dict[str, Any] | None, *, checksum: bool) -> str | None:
        """Return what is wrong with one file, if anything, given what storage says of it."""
        if info is None:
            return f"{file.path} is missing"
        if (size := info["size"]) != file.bytes:
            how = "truncated" if size < file.bytes else "altered"
            return f"{file.path} is {how}: it has {size:,} bytes, not {file.bytes:,}"
        if checksum and atomic.checksum(self.root / file.path) != file.sha256:
            return f"{file.path} is altered: its checksum differs from the manifest's"
        return None

    def finished(self, identities: list[str], overwrite: bool) -> Manifest | None:
        """Return this very run's result if it is there. Raise if the run may not use the folder.

        `identities` are the run's own, and those that it had in earlier releases.
        """
        if (info := self.root.file_info()) and info["type"] != "directory":
            raise InputError(f"--out {self.root.short} is a file; name a folder")
        present = self.root.files()
        manifest = read_manifest(self.root) if MANIFEST in present else None
        is_this_run = manifest is not None and manifest.identity in identities
        if strangers := self.strangers(manifest, present):
            raise InputError(
                f"{self.root.short} holds {len(strangers):,} file(s) that liability did not write, "
                f"such as {strangers[0]!r}. A result needs a folder to itself, and nothing of "
                "yours is ever deleted: move them away, or choose another --out"
            )
        if manifest and is_this_run and self.is_complete():
            damage = self.damage(manifest, checksums=True, present=present)
            if not damage:
                return manifest
            if not overwrite:
                raise InputError(
                    f"{self.root.short} holds this run's result, but {damage[0]}; "
                    "add --overwrite to make it again"
                )
        ours = {identity[:_IDENTITY_DIGITS] for identity in identities}
        others = set(_runs(_in_work(present)).values()) - ours
        if not overwrite and (others or (manifest and not is_this_run)):
            what = "the result" if manifest else "unfinished work"
            raise InputError(
                f"{self.root.short} holds {what} of a run with other inputs or settings; "
                "choose another --out, or add --overwrite to replace it"
            )
        return None

    def discard_work(
        self, keep: str | None = None, only: str | None = None, present: _Listing | None = None
    ) -> bool:
        """Delete the work of every run but `keep`, or that of `only`. Say if any is left.

        `present` lists the work folder, if the caller has that already.
        """
        if present is None:
            present = self.work.files()
        folders = {only} if only else set(map(_top_folder, _runs(present))) - {keep}
        doomed = [path for path in _runs(present) if _top_folder(path) in folders]
        doomed += filter(_TEMPORARY_FILE.fullmatch, present)
        self.work.remove_files(doomed)
        for folder in folders:
            (self.work / folder).remove_if_empty()
        if self.root.is_s3 and not keep:
            self._abort_uploads()
        return bool(_runs(present).keys() - doomed)

    def _abort_uploads(self) -> None:
        """Abort the open uploads that lost workers and dropped plans have left.

        If the role may not, the bucket's rules clear them.
        """

        def abort(path_and_id: tuple[str, str]) -> None:
            path, upload_id = path_and_id
            if is_table_file(path):
                with suppress(OSError):
                    upload.abort(self.root / path, upload_id)

        with suppress(OSError):
            side_by_side(abort, upload.open_uploads(self.root))

    def _cleared(self, uploads: dict[str, upload.OpenUpload]) -> list[str]:
        """Return the paths of those uploads that the store no longer has."""

        def is_there(path: str) -> bool | None:
            return uploads[path].is_there(self.root / path)

        errands = {path: partial(uploads[path].is_there, self.root / path) for path in uploads}
        doubtful = self._left_over(errands)
        answers = side_by_side(is_there, doubtful, SMALL_REQUESTS_AT_ONCE)
        return [path for path, answer in zip(doubtful, answers, strict=True) if answer is False]

    def _left_over(self, errands: Mapping[str, Errand]) -> list[str]:
        """Return the names of the errands that are not done, once the workers have tried them."""
        if self.helpers and self.root.is_s3:
            return self.helpers.left_over(errands)
        return list(errands)

    def publish(self, manifest: Manifest, run: str, files: list[StoredFile]) -> None:
        """Check that the run's files are all there, and make them the folder's result.

        `files` are the manifest's files, as the tasks stored them in the work folder `run`.
        """
        everything = self.root.files()
        earlier = read_manifest(self.root) if MANIFEST in everything else None
        if strangers := self.strangers(earlier, everything):
            raise JobError(
                f"{strangers[0]!r} appeared in {self.root.short} during the run; move it away"
            )
        present = _in_work(everything)
        staged = [f"{run}/{file.name}" for file in files]
        for path, file in zip(staged, files, strict=True):
            if not file.upload and present.get(path, {}).get("size") != file.size:
                raise JobError(f"{self.work / path} is missing or cut short; run the command again")
        uploads = {file.path: file.upload for file in files if file.upload}
        if cleared := self._cleared(uploads):
            raise JobError(
                f"the store has cleared the upload of {self.root / cleared[0]}; run the command "
                "again, and let the store keep unfinished uploads for longer than a run takes"
            )
        side_by_side(lambda path: (self.work / path).sync(), staged)
        (self.work / run).sync()
        stale = {file.path for file in earlier.files} if earlier else set()
        stale -= {file.path for file in manifest.files}
        journal = _Journal(manifest, staged, sorted(stale), uploads)
        self._write_durably(self.work / _JOURNAL, to_json(journal))
        self._switch(journal)

    def finish_publishing(self) -> None:
        """Carry out the journal, if there is one."""
        content = (self.work / _JOURNAL).read()
        if content is None:
            return
        # Release 1.1 could store draws=1e3 as a float.
        journal = msgspec.convert(json.loads(content), _Journal, strict=False)
        if self.is_complete() and self._cleared(journal.uploads):
            # Either the switch is made, or it cannot be, and the old result must stay.
            (self.work / _JOURNAL).remove()
        else:
            self._switch(journal)

    def _switch(self, journal: _Journal) -> None:
        """Replace the old result with the journal's. Every step can be repeated."""
        manifest = journal.manifest
        stale = list(filter(is_table_file, journal.stale))
        (self.root / SUCCESS).remove()
        self.root.sync()
        self.root.remove_files(stale)
        for table in set(map(_top_folder, stale)):
            (self.root / table).remove_if_empty()
        for table in manifest.tables:
            (self.root / table).make_folder()
        self._move_files(journal)
        for table in manifest.tables:
            (self.root / table).sync()
        self._write_durably(self.root / MANIFEST, to_json(manifest, indent=1) + b"\n")
        present = self.root.files()
        if damage := self.damage(manifest, checksums=False, present=present):
            (self.work / _JOURNAL).remove()
            raise JobError(f"while publishing to {self.root.short}, {damage[0]}; run it again")
        self.discard_work(present=_in_work(present))
        self._write_durably(self.root / SUCCESS, b"")
        (self.work / _JOURNAL).remove()

    def _move_files(self, journal: _Journal) -> None:
        """Put each file of the journal in its place, unless it is there already."""
        file_of = dict(zip(journal.staged, journal.manifest.files, strict=True))
        errands: dict[str, Errand] = {}
        for path, file in file_of.items():
            target = self.root / file.path
            if file.path in journal.uploads:
                errands[path] = partial(journal.uploads[file.path].complete, target)
            elif _RUN_FILE.fullmatch(path):
                errands[path] = partial((self.work / path).move_or_copy_to, target)
        left_over = self._left_over(errands)
        waiting = self.work.files() if left_over else {}

        def move(path: str) -> None:
            file = file_of[path]
            if file.path in journal.uploads:
                self._complete(journal.uploads[file.path], file)
            elif path in waiting:
                errands[path]()

        side_by_side(move, left_over, SMALL_REQUESTS_AT_ONCE)

    def _complete(self, waiting: upload.OpenUpload, file: FileRecord) -> None:
        """Complete a file's upload, so that the file appears in the result.

        An upload that is gone was either completed earlier or cleared, and only the file's bytes
        tell which.
        """
        target = self.root / file.path
        try:
            waiting.complete(target)
        except OSError as error:  # Stores differ in what they answer for one that is gone.
            if not isinstance(error, FileNotFoundError) and waiting.is_there(target) is not False:
                raise
            if self.fault(file, target.file_info(), checksum=True):
                target.remove()  # It is then reported as missing.

    def _write_durably(self, target: Location, content: bytes) -> None:
        atomic.write(target, content, via=self.work, durable=True)


def work_name(identity: str) -> str:
    """Return the name of the folder in which this release keeps a run's work."""
    release = hashlib.sha256(f"{__version__} {_SCRATCH_FORMAT}".encode()).hexdigest()
    return f"{identity[:_IDENTITY_DIGITS]}-{release[:_RELEASE_DIGITS]}"


def _top_folder(path: str) -> str:
    return path.partition("/")[0]


def _in_work(files: _Listing) -> _Listing:
    """Return the work folder's listing, given that of the whole output folder."""
    prefix = f"{WORK}/"
    return {
        path.removeprefix(prefix): info for path, info in files.items() if path.startswith(prefix)
    }


def _runs(paths: Iterable[str]) -> dict[str, str]:
    """Return the work files among `paths`, each with the start of its run's identity."""
    return {match[0]: match[1] for match in map(_RUN_FILE.fullmatch, paths) if match}
