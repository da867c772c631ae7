"""`--inputs`: a workbook or folder whose sheets, files or subfolders are named like our tables."""

import difflib
import logging
import re
from collections.abc import Collection

from liability_jobs.errors import InputError
from liability_jobs.spec.inputs import INPUTS
from liability_jobs.steps.read.files.discover import InputFile
from liability_jobs.steps.read.files.fingerprint import naming_damage
from liability_jobs.steps.read.formats.workbook import open_workbook
from liability_jobs.storage.location import Location

_log = logging.getLogger("liability")
_ENDINGS = re.compile(r"\.(parquet|pq|csv|tsv|txt|xlsx|xlsm)(\.(gz|bz2|zst|xz))?$", re.IGNORECASE)
# How alike an unused name and a table's name must be, from 0 to 1, to suggest a misspelling.
_CLOSE = 0.75
_TABLE_OF_NAME = {
    name: table.name
    for table in INPUTS.values()
    if table.commands
    for name in (table.name, table.argument)
}


def holds_tables(path: str) -> bool:
    """Return whether a path has a sheet, file or subfolder called networks.

    If so, it holds several tables, and is not itself the networks table.
    """
    return "networks" in map(_table_of, _parts(path) or ())


def supply(path: str, wanted: Collection[str]) -> dict[str, str]:
    """Return the path of each of the `wanted` tables that is there, and log what is left unused."""
    parts = _parts(path)
    short = Location.of(path).short
    if parts is None:
        raise InputError(
            f"--inputs {short}: there is no such folder or xlsx workbook; for one table, use its "
            "own flag, such as --networks"
        )
    used: dict[str, str] = {}
    for name in parts:
        table = _table_of(name)
        if table in used:
            raise InputError(
                f"{short} has both {used[table]!r} and {name!r}; remove one, or choose with "
                f"{INPUTS[table].flag}"
            )
        if table is not None and table in wanted:
            used[table] = name
    unused = [name for name in parts if name not in used.values()]
    left = f"; not using {', '.join(unused)}" if unused else ""
    _log.info("%s: using %s%s", short, ", ".join(used.values()) or "nothing", left)
    absent = sorted(set(wanted) - set(used))
    for name in unused:
        close = difflib.get_close_matches(_plain(name), absent, n=1, cutoff=_CLOSE)
        if close and not _table_of(name):
            _log.warning("%s: %r is not used; if it is the %s, rename it so", short, name, close[0])
    return {table: parts[name] for table, name in used.items()}


def _parts(path: str) -> dict[str, str] | None:
    """Return the path of each sheet, file or subfolder, by its name.

    Return `None` if the path is neither a folder nor a workbook.
    """
    location = Location.of(path)
    info = location.info()
    if info is not None and info["type"] == "directory":
        names = (
            name for name in sorted(location.children()) if not name.startswith((".", "_", "~"))
        )
        return {name: str(location / name) for name in names}
    if info is None or not location.name.lower().endswith((".xlsx", ".xlsm")):
        return None
    file = InputFile.at(location, info)
    with naming_damage(file):
        return {name: f"{location}#{name}" for name in open_workbook(file).book.sheetnames}


def _plain(name: str) -> str:
    return re.sub(r"[\s-]+", "_", _ENDINGS.sub("", name).strip().lower())


def _table_of(name: str) -> str | None:
    return _TABLE_OF_NAME.get(_plain(name))
