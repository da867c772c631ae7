"""Which files a PATH stands for."""

import glob
import re
from dataclasses import dataclass
from typing import Any
from urllib.parse import unquote

from liability_jobs.errors import InputError
from liability_jobs.model.findings import Findings
from liability_jobs.read.columns import OURS
from liability_jobs.storage.location import Location

# In a folder, these are taken for notes and side files. Anything else is read as a table.
_NOT_TABLES = (
    ".md",
    ".json",
    ".log",
    ".html",
    ".pdf",
    ".png",
    ".yaml",
    ".yml",
    ".toml",
    ".sql",
    ".py",
)


@dataclass(frozen=True)
class InputFile:
    location: Location
    # How messages name it.
    name: str
    size: int
    # Changes when the file does.
    stamp: str
    # Hive's `key=value` folders, as text; `None` is Hive's null.
    partitions: tuple[tuple[str, str | None], ...] = ()
    sheet: str | None = None


def discover(path: str, findings: Findings) -> list[InputFile]:
    """The files of a file, folder or glob, in order. `BOOK.xlsx#SHEET` picks a sheet."""
    book, mark, sheet = path.rpartition("#")
    if not (mark and book.lower().endswith((".xlsx", ".xlsm"))):
        book, sheet = path, ""
    root = Location.of(book)
    info = root.info()
    if info is not None and info["type"] != "directory":
        return [_describe(root, root, info, sheet)]
    if info is not None:
        found = _listing(root)
    elif glob.has_magic(root.path):
        root, found = _expand(root)
    else:
        raise InputError(f"{root.short}: there is no such file or folder; check the path")
    files = []
    for relative, details in found.items():
        *folders, name = relative.split("/")
        if "_delta_log" in folders or ".hoodie" in folders or name.endswith(".metadata.json"):
            raise InputError(
                f"{root.short} holds a Delta, Hudi or Iceberg table, whose files include "
                "deleted rows; export the table to plain Parquet"
            )
        hidden = any(part.startswith(("_", ".", "~$")) for part in (*folders, name))
        if hidden or name.endswith((".crc", "_$folder$")):
            continue
        if name.lower().endswith(_NOT_TABLES) or name.upper().partition(".")[0] in (
            "README",
            "LICENSE",
        ):
            findings.warn_once("files skipped as not tables", (root / relative).short)
        elif details["size"] == 0:
            findings.warn_once("files skipped as they have no bytes", (root / relative).short)
        else:
            files.append(_describe(root, root / relative, details, sheet))
    if not files:
        raise InputError(f"{Location.of(book).short}: no table files are there; check the path")
    return files


def stamp_of(info: dict[str, Any]) -> str:
    changed = next((info[key] for key in ("ETag", "etag", "mtime", "updated") if key in info), "")
    return f"{info['size']} {changed}"


def _listing(folder: Location) -> dict[str, dict[str, Any]]:
    found: dict[str, dict[str, Any]] = {}
    for relative, info in folder.files().items():
        target = (folder / relative).info() if info.get("islink") else info
        if target is None:
            raise InputError(f"{(folder / relative).short} is a broken link; mend or remove it")
        if target["type"] == "directory":
            found |= {f"{relative}/{k}": v for k, v in _listing(folder / relative).items()}
        else:
            found[relative] = target
    return found


def _expand(pattern: Location) -> tuple[Location, dict[str, dict[str, Any]]]:
    """The folder above the first wildcard, and the files that match or lie in a matching folder."""
    parts = pattern.path.split("/")
    fixed = next(i for i, part in enumerate(parts) if glob.has_magic(part))
    root = Location(pattern.scheme, "/".join(parts[:fixed]))
    found: dict[str, dict[str, Any]] = {}
    for key, listed in sorted(pattern.fs.glob(pattern.key, detail=True).items()):
        relative = key.removeprefix(root.key.rstrip("/") + "/")
        info = ((root / relative).info() if listed.get("islink") else None) or listed
        if info["type"] == "directory":
            found |= {f"{relative}/{k}": v for k, v in _listing(root / relative).items()}
        else:
            found[relative] = info
    return root, found


def _describe(root: Location, location: Location, info: dict[str, Any], sheet: str) -> InputFile:
    partitions = {}
    for depth, folder in enumerate(location.path.split("/")[:-1]):
        key, mark, value = map(unquote, folder.partition("="))
        # Above the path that was given, a folder is a column only if it is plainly one of ours.
        if mark and (depth > root.path.count("/") or key in OURS):
            value = re.sub(r"^(\d{4}-\d\d-\d\d)[ T]00:00:00(\.0+)?$", r"\1", value)
            partitions[key] = None if value == "__HIVE_DEFAULT_PARTITION__" else value
    keys = tuple(partitions.items())
    return InputFile(location, location.short, info["size"], stamp_of(info), keys, sheet or None)
