"""The folder of a proposal. Nothing in it that somebody edited is replaced unasked."""

import json
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from liability_jobs.errors import InputError
from liability_jobs.model.manifest import MANIFEST, SUCCESS, read_manifest
from liability_jobs.read.agreement import REFERENCE, read_agreement
from liability_jobs.results.report.page import is_untouched
from liability_jobs.results.targets import make_room
from liability_jobs.storage import atomic
from liability_jobs.storage.location import Location

_RECORD = "_proposal.json"


@dataclass(frozen=True)
class ProposalFolder:
    """It has `report.html`, `agreement.xlsx`, `offers/` and `runs/`."""

    root: Location
    overwrite: bool

    @property
    def report(self) -> Location:
        return self.root / "report.html"

    @property
    def agreement(self) -> Location:
        return self.root / "agreement.xlsx"

    @property
    def offers(self) -> Location:
        return self.root / "offers"

    @property
    def runs(self) -> Location:
        return self.root / "runs"

    def check(self, asked: Mapping[str, Any]) -> None:
        """Refuse, before any work, a folder that holds another proposal or an edited page."""
        info = self.root.info()
        if info and info["type"] != "directory":
            raise InputError(f"{self.root.short} is a file; name a folder for --out")
        if self.overwrite or info is None:
            return
        earlier = (self.runs / _RECORD).read()
        if earlier not in (None, _as_json(asked)):
            raise InputError(
                f"{self.root.short} holds a proposal with other inputs or settings; choose another "
                "--out, or add --overwrite to replace it"
            )
        for page in [self.report, *self._offer_files()]:
            if page.info():
                make_room(page, "an untouched page", is_untouched, self.overwrite)
        if earlier is None and self.agreement.info():
            make_room(self.agreement, "part of this proposal", lambda _: False, self.overwrite)

    def record(self, asked: Mapping[str, Any]) -> None:
        """From now on the folder is this proposal's, and what another one concluded is gone."""
        if (self.runs / _RECORD).read() == _as_json(asked):
            return
        for file in (self.agreement, self.report, *self._offer_files()):
            if file.info() and (file == self.agreement or is_untouched(file.read() or b"")):
                file.remove()
        self.runs.make_folder()
        atomic.write(self.runs / _RECORD, _as_json(asked))

    def write_agreement(self, content: bytes, reference: str) -> None:
        """One with the same reference stays, as somebody may have saved or formatted it."""
        with suppress(InputError):
            if read_agreement(str(self.agreement)).about[REFERENCE] == reference:
                return
        make_room(self.agreement, "this agreement", lambda _: False, self.overwrite)
        atomic.write(self.agreement, content)

    def remove_runs_but(self, names: Collection[str]) -> None:
        """Those of an earlier proposal. Only files that their manifests list are removed."""
        for name, info in self.runs.children().items():
            run = self.runs / name
            if name in names or info["type"] != "directory" or not (manifest := read_manifest(run)):
                continue
            for path in (SUCCESS, *(file.path for file in manifest.files), MANIFEST):
                (run / path).remove()
            for folder in (*(run / table for table in manifest.tables), run):
                folder.remove_if_empty()

    def _offer_files(self) -> list[Location]:
        names = self.offers.children() if self.offers.info() else ()
        return [self.offers / name for name in names if name.endswith(".html")]


def _as_json(asked: Mapping[str, Any]) -> bytes:
    return json.dumps(asked, indent=1, sort_keys=True).encode()
