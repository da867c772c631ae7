"""The folder of a proposal. Nothing in it that somebody has edited is replaced unasked.

One command at a time holds the folder's lease. It makes a new proposal in `_liability_work`, and
publishes it only when all of it is there.
"""

import hashlib
import json
import logging
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import polars as pl

from liability_jobs.agreement.propose.request import ERROR
from liability_jobs.agreement.propose.switch import (
    AGREEMENT,
    OFFERS,
    REPORT,
    RUNS,
    STAGE,
    finish_switch,
    switch,
)
from liability_jobs.errors import InputError, StorageError
from liability_jobs.model.manifest import (
    MANIFEST,
    PROPOSAL_RECORD,
    SUCCESS,
    WORK,
    read_manifest,
    to_json,
)
from liability_jobs.present.report.page import is_untouched
from liability_jobs.results.destination import make_room
from liability_jobs.results.table_file import table_bytes
from liability_jobs.steps.publish import lease
from liability_jobs.steps.publish.folder import work_name
from liability_jobs.steps.read.agreement import has_reference
from liability_jobs.storage import atomic
from liability_jobs.storage.location import Location

# What a report says in place of a reference.
NO_AGREEMENT = "No agreement"
_RECORD = f"{RUNS}/{PROPOSAL_RECORD}"
_OUR_RUN = re.compile(r"(view|trial)-([\d.e-]+|listed|correlated|playbook|wrong|wrong-playbook)")
_OUR_TABLES = (
    *(f"{RUNS}/{table}.parquet" for table in ("terms", "members", "shocks", "shares", "kept")),
    # The runs in wrong worlds have input tables of their own.
    *(
        f"{RUNS}/worlds-{run}-{table}.parquet"
        for run in ("view-wrong", "view-wrong-playbook", "trial-wrong")
        for table in ("networks", "shocks", "owners", "members", "playbook")
    ),
)
# A proposal's record has these beside its settings. One of release 1.2 has none of them, and
# stands for a proposal with these values.
_LATER_KEYS = {"is_tried_as_written": True, "error": ERROR}
_log = logging.getLogger("liability")


@contextmanager
def claim(
    root: Location, identity: Mapping[str, Any], inputs: Iterable[Location], overwrite: bool
) -> Iterator["ProposalFolder"]:
    """Hold the folder for one proposal, or refuse it before any work is done."""
    info = root.info()
    if info and info["type"] != "directory":
        raise InputError(f"{root.short} is a file; name a folder for --out")
    if info is None and (no_bucket := root.missing_bucket()):
        raise StorageError(f"--out {root}: {no_bucket}")
    ours = tuple(f"{root / part}/" for part in (REPORT, AGREEMENT, OFFERS, RUNS))
    for file in inputs:
        if f"{file}/".startswith(ours):
            raise InputError(
                f"the proposal would replace its input {file.short}; choose another --out"
            )
    record = _as_record({**_LATER_KEYS, **identity})
    try:
        with lease.hold(root / WORK) as held:
            finish_switch(root, overwrite)
            stored = None if overwrite else (root / _RECORD).read()
            is_of_release_1_2 = stored is not None and stored == _record_of_release_1_2(identity)
            is_made_anew = stored != record and not is_of_release_1_2
            folder = ProposalFolder(root, record, overwrite, is_made_anew, is_of_release_1_2, held)
            if not overwrite:
                folder.refuse_if_taken()
            folder.discard_other_work()
            try:
                yield folder
            except InputError:
                folder.stage.remove_tree()
                raise
    finally:
        if info is None:
            root.remove_if_empty()


def _as_record(identity: Mapping[str, Any]) -> bytes:
    return json.dumps(identity, indent=1, sort_keys=True).encode()


def _record_of_release_1_2(identity: Mapping[str, Any]) -> bytes | None:
    """Return the record that release 1.2 gave this proposal, if it could make it."""
    if any(identity.get(key, value) != value for key, value in _LATER_KEYS.items()):
        return None
    return _as_record({key: value for key, value in identity.items() if key not in _LATER_KEYS})


@dataclass(frozen=True)
class ProposalFolder:
    """A proposal's folder, with `report.html`, `agreement.xlsx`, `offers/` and `runs/`."""

    root: Location
    # What tells this proposal from another, as `_proposal.json` stores it.
    record: bytes
    overwrite: bool
    # Whether the proposal is made anew. If not, it is there already, and only gaps are filled.
    is_made_anew: bool
    # Whether the one that is there is of release 1.2. Its gaps are filled as that release would.
    is_of_release_1_2: bool
    held: lease.Lease

    @property
    def stage(self) -> Location:
        """Return where the new files wait. The same command again finds them, and resumes."""
        name = work_name(hashlib.sha256(self.record).hexdigest())
        return self.root / WORK / f"proposal-{name}"

    @property
    def runs(self) -> Location:
        """Return where the runs are made."""
        return (self.stage if self.is_made_anew else self.root) / RUNS

    def refuse_if_taken(self) -> None:
        """Raise if the folder holds another proposal, or a file that is not ours to replace."""
        if self.is_made_anew and (self.root / _RECORD).file_info():
            raise InputError(
                f"{self.root.short} holds a proposal with other inputs or settings; choose another "
                "--out, or add --overwrite to replace it"
            )
        make_room(self.root / REPORT, "an untouched report", is_untouched, overwrite=False)
        if self.is_made_anew:
            self._make_room_for_agreement("part of this proposal")
            for path in (self.root / RUNS).files():
                top_folder = path.partition("/")[0]
                is_in_our_place = f"{RUNS}/{path}" in _OUR_TABLES or _OUR_RUN.fullmatch(top_folder)
                if is_in_our_place and WORK not in path:
                    file = self.root / RUNS / path
                    make_room(file, "part of this proposal", _never, overwrite=False)

    def store_table(self, name: str, rows: pl.DataFrame) -> Location:
        """Store a table that the trials read, and return where it is.

        A published one stays, as its trials know it by its bytes, and those vary with the library.
        """
        file = self.runs / f"{name}.parquet"
        earlier = file.read()
        if earlier is not None and pl.read_parquet(earlier).equals(rows):
            return file
        if earlier is not None and not self.is_made_anew:
            raise InputError(
                f"{file.short} has other {name} than are found today; choose another --out, or add "
                "--overwrite to replace this proposal"
            )
        file.parent.make_folder()
        atomic.write(file, table_bytes(rows, file))
        return file

    def store_agreement(self, content: bytes, reference: str) -> Location:
        """Store the agreement for the trials to read, and return where it is."""
        if self.is_made_anew:
            atomic.write(self.stage / AGREEMENT, content)
            return self.stage / AGREEMENT
        if self._claim_document(AGREEMENT, reference):
            self.stage.make_folder()
            atomic.write(self.stage / AGREEMENT, content, durable=True)
            switch(self.root, self.stage.name, [], [AGREEMENT])
        return self.root / AGREEMENT

    def discard_other_work(self) -> None:
        """Delete what a proposal that never finished has left, unless it is this one."""
        work = self.root / WORK
        for name in work.children():
            if STAGE.fullmatch(name) and name != self.stage.name:
                (work / name).remove_tree()

    def publish(self, documents: Mapping[str, bytes], reference: str | None) -> None:
        """Make the runs and these documents, given by their paths, the folder's proposal."""
        wanted = {
            path: content
            for path, content in documents.items()
            if self._claim_document(path, reference)
        }
        stale = [*self._documents_to_remove(documents), *wanted]
        for path, content in wanted.items():
            (self.stage / path).parent.make_folder()
            atomic.write(self.stage / path, content, durable=True)
        new = list(wanted)
        if self.is_made_anew:
            self._address_runs()
            atomic.write(self.stage / _RECORD, self.record, durable=True)
            stale += self._files_of_runs()
            if (self.root / _RECORD).file_info():
                stale += [_RECORD, *_OUR_TABLES]
            new += [f"{RUNS}/{path}" for path in self.runs.files() if WORK not in path]
        if stale or new:
            self.held.confirm()
            switch(self.root, self.stage.name, stale, new)

    def _claim_document(self, path: str, reference: str | None) -> bool:
        """Raise if a user's file is in a document's place, and return whether to write it."""
        file = self.root / path
        if path == AGREEMENT:
            # One with the same reference stays, as somebody may have saved or formatted it.
            if reference and has_reference(str(file), reference):
                return False
            self._make_room_for_agreement("this agreement")
            return True
        if file.info() is None:
            return True
        make_room(file, "an untouched report", is_untouched, self.overwrite)
        # A finished proposal keeps its pages, even if a later release would word them otherwise.
        is_of_this_proposal = (reference or NO_AGREEMENT).encode() in (file.read() or b"")
        return self.is_made_anew or not is_of_this_proposal

    def _make_room_for_agreement(self, what: str) -> None:
        make_room(self.root / AGREEMENT, what, _never, self.overwrite)

    def _documents_to_remove(self, documents: Mapping[str, bytes]) -> Iterator[str]:
        """Yield an earlier proposal's agreement and offers, if this one has none in their place."""
        if AGREEMENT not in documents and (self.root / AGREEMENT).info():
            self._make_room_for_agreement("part of this proposal")
            yield AGREEMENT
        for name in (self.root / OFFERS).children():
            path = f"{OFFERS}/{name}"
            if not name.endswith(".html") or path in documents:
                continue
            file = self.root / path
            if is_untouched(file.read() or b""):
                yield path
            else:
                _log.warning("%s is no offer of this proposal; do not send it", file.short)

    def _files_of_runs(self) -> list[str]:
        """Return the files of the published runs. Only those that a manifest lists are ours.

        A settlement is not ours, and goes only if one of the new runs takes its folder.
        """
        paths = []
        for name, info in (self.root / RUNS).children().items():
            if not _OUR_RUN.fullmatch(name) or info["type"] != "directory":
                continue
            manifest = read_manifest(self.root / RUNS / name)
            if manifest and (manifest.command == "run" or (self.runs / name).is_folder()):
                listed = (SUCCESS, *(file.path for file in manifest.files), MANIFEST)
                paths += [f"{RUNS}/{name}/{path}" for path in listed]
        return paths

    def _address_runs(self) -> None:
        """Have each staged run name the files that we made for it by their published paths."""

        def published(path: str) -> str:
            within = path.removeprefix(f"{self.stage}/")
            return path if within == path else f"{self.root}/{within}"

        for name in filter(_OUR_RUN.fullmatch, self.runs.children()):
            manifest = read_manifest(self.runs / name)
            assert manifest is not None, "every run is finished by now"
            for table, files in manifest.inputs.items():
                manifest.paths[table] = published(manifest.paths[table])
                for file in files:
                    file.path = published(file.path)
            content = to_json(manifest, indent=1) + b"\n"
            atomic.write(self.runs / name / MANIFEST, content, via=self.stage, durable=True)


def _never(_content: bytes) -> bool:
    """Take no file for ours, whatever it holds."""
    return False
