"""The folder of a proposal. Nothing in it that somebody edited is replaced unasked."""

import json
import logging
import re
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from liability_jobs.errors import InputError
from liability_jobs.model.manifest import MANIFEST, SUCCESS, read_manifest
from liability_jobs.present.report.page import is_untouched
from liability_jobs.results.destination import make_room
from liability_jobs.steps.read.agreement import REFERENCE, read_agreement
from liability_jobs.storage import atomic
from liability_jobs.storage.location import Location

_RECORD = "_proposal.json"
_OUR_RUN = re.compile(r"(view|trial)-([\d.e-]+|listed|correlated)")
_log = logging.getLogger("liability")


@dataclass(frozen=True)
class ProposalFolder:
    """A proposal's folder, with `report.html`, `agreement.xlsx`, `offers/` and `runs/`."""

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

    def check(self, identity: Mapping[str, Any], inputs: Iterable[Location]) -> None:
        """Refuse, before any work, a folder that holds another proposal or one of the inputs."""
        info = self.root.info()
        if info and info["type"] != "directory":
            raise InputError(f"{self.root.short} is a file; name a folder for --out")
        ours = tuple(f"{part}/" for part in (self.report, self.agreement, self.offers, self.runs))
        for file in inputs:
            if f"{file}/".startswith(ours):
                raise InputError(
                    f"the proposal would replace its input {file.short}; choose another --out"
                )
        if self.overwrite or info is None:
            return
        earlier = (self.runs / _RECORD).read()
        if earlier not in (None, _as_json(identity)):
            raise InputError(
                f"{self.root.short} holds a proposal with other inputs or settings; choose another "
                "--out, or add --overwrite to replace it"
            )
        make_room(self.report, "an untouched report", is_untouched, self.overwrite)
        if earlier is None:
            make_room(self.agreement, "part of this proposal", lambda _: False, self.overwrite)

    def record(self, identity: Mapping[str, Any]) -> None:
        """Write down which proposal the folder holds, for `check` to compare with later."""
        if (self.runs / _RECORD).read() != _as_json(identity):
            atomic.write(self.runs / _RECORD, _as_json(identity))

    def write_agreement(self, content: bytes, reference: str) -> None:
        """Write the agreement, unless one with the same reference is there.

        That one stays, as somebody may have saved or formatted it.
        """
        with suppress(InputError):
            if read_agreement(str(self.agreement)).about[REFERENCE] == reference:
                return
        make_room(self.agreement, "this agreement", lambda _: False, self.overwrite)
        atomic.write(self.agreement, content)

    def remove_runs_but(self, names: Collection[str]) -> None:
        """Delete the runs of an earlier proposal, which are those not among `names`.

        Only the files that their manifests list are deleted.
        """
        for name, info in self.runs.children().items():
            run = self.runs / name
            is_stale = (
                _OUR_RUN.fullmatch(name) and name not in names and info["type"] == "directory"
            )
            if not is_stale:
                continue
            manifest = read_manifest(run)
            if not manifest or manifest.command != "run":
                continue
            for path in (SUCCESS, *(file.path for file in manifest.files), MANIFEST):
                (run / path).remove()
            for folder in (*(run / table for table in manifest.tables), run):
                folder.remove_if_empty()

    def remove_agreement(self) -> None:
        """Delete an earlier agreement, or refuse without --overwrite."""
        make_room(self.agreement, "part of this proposal", lambda _: False, self.overwrite)
        self.agreement.remove()

    def remove_offers_but(self, offers: Collection[Location]) -> None:
        """Delete the offers of an earlier proposal. One that was edited stays, with a warning."""
        for name in self.offers.children():
            file = self.offers / name
            if not name.endswith(".html") or file in offers:
                continue
            if is_untouched(file.read() or b""):
                file.remove()
            else:
                _log.warning("%s is no offer of this proposal; do not send it", file.short)


def _as_json(identity: Mapping[str, Any]) -> bytes:
    return json.dumps(identity, indent=1, sort_keys=True).encode()
