"""`--since`: find and check the settlement that another follows."""

import logging
from collections.abc import Sequence

from liability_jobs.errors import InputError
from liability_jobs.model.manifest import FileRecord, identity_of
from liability_jobs.results.result import Published
from liability_jobs.spec.agreement import Agreement
from liability_jobs.spec.register import Earlier, Since
from liability_jobs.steps.publish.folder import OutputFolder
from liability_jobs.steps.register.earlier import STAND_INS
from liability_jobs.storage.location import Location

_log = logging.getLogger("liability")
_RESTORE = "restore it from a copy, or run the command that made it again with --overwrite"


def following(path: str, agreement: Agreement | None) -> tuple[Since, Earlier]:
    """Return what a job keeps of the settlement at `path`, or raise if it cannot follow that."""
    if agreement is None:
        raise InputError("--since follows a settlement under an agreement; add --agreement FILE")
    result = open_earlier(path)
    manifest = result.manifest
    settings = manifest.settings
    flag = f"--since {result.root.short}"
    if not result.is_settlement:
        raise InputError(f"{flag} is a run, and not a settlement; name the --out of the last one")
    if result.agreement is None or result.agreement.reference != agreement.reference:
        theirs = result.agreement.reference if result.agreement else "none"
        raise InputError(
            f"{flag} is under another agreement: {theirs}, and not {agreement.reference}. Give "
            "that one as --agreement, or start a new register and leave --since out"
        )
    if identity_of("settle", manifest.run_id, settings, manifest.inputs) != manifest.identity:
        raise InputError(f"{flag} is damaged, as its manifest has been altered; {_RESTORE}")
    for table in STAND_INS:
        state_files(result, table)
    # A network that was left out keeps bills that may rest on still earlier assessments.
    has_older_bills = manifest.totals.rejected > 0 and settings.since is not None
    is_assessed = "scenarios" in manifest.inputs or has_older_bills
    since = Since(manifest.identity, manifest.run_id, str(settings.years_to_date))
    if manifest.register is None:
        _log.info(
            "%s is of release 1.2, so it knows only its own claims and fees. Any other claim in "
            "the register is booked now, even if another settlement has booked it",
            result.root.short,
        )
    had_status = manifest.register is not None and manifest.register.has_status
    return since, Earlier(str(result.root), is_assessed, had_status)


def open_earlier(path: str) -> Published:
    root = Location.of(path)
    if root.info() is None:
        raise InputError(
            f"--since {root.short}: there is no such folder; name the --out of the last settlement"
        )
    if OutputFolder(root).work.is_folder() and not OutputFolder(root).is_complete():
        raise InputError(
            f"--since {root.short} is unfinished; run the command that began it again, or name "
            "the settlement before it"
        )
    try:
        return Published.open(path)
    except InputError as error:
        raise InputError(f"--since: {error}") from error


def state_files(result: Published, table: str) -> list[FileRecord]:
    """Return the files that hold one table of a settlement's state."""
    manifest = result.manifest
    flag = f"--since {result.root.short}"
    stored = table
    if not result.has(table) and manifest.settings.since is None:
        stored = STAND_INS[table]
        if not result.has(stored):
            raise InputError(
                f"{flag} lacks the table {stored}, so what it booked is not known; settle its "
                "claims again into a new folder, and name that"
            )
    files = result.files(stored)
    record = manifest.tables.get(stored)
    if not record or (record.files, record.rows) != (len(files), sum(f.rows for f in files)):
        raise InputError(f"{flag} is damaged, as its manifest lacks files of {stored}; {_RESTORE}")
    return files


def check_files(root: Location, files: Sequence[FileRecord]) -> None:
    """Raise if any of these files of the earlier settlement is not as its manifest says."""
    folder = OutputFolder(root)
    for file in files:
        if fault := folder.fault(file, (root / file.path).file_info(), checksum=True):
            raise InputError(f"--since {root.short} is damaged: {fault}; {_RESTORE}")
