"""Which files a PATH stands for."""

import glob
import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from typing import Any
from urllib.parse import unquote

from liability_jobs.errors import InputError
from liability_jobs.model.findings import Findings
from liability_jobs.spec.inputs import COLUMN_NAMES
from liability_jobs.spec.reading import Reading
from liability_jobs.steps.read.files.side_files import (
    is_writers_log,
    refuse_part_of_table,
    table_files,
)
from liability_jobs.steps.read.lakes.address import snapshot_at
from liability_jobs.steps.read.lakes.snapshot import Pairs, Snapshot, TableVersion
from liability_jobs.storage.location import Location

# What fsspec says of each file, by the file's relative path.
_Listing = dict[str, dict[str, Any]]
# This many files are looked up at once, as each may take a request to remote storage.
_LOOKUP_THREADS = 8


@dataclass(frozen=True)
class InputFile:
    """One file of an input table."""

    location: Location
    # How messages name it.
    name: str
    size: int
    # Changes when the file does.
    stamp: str
    # Hive's `key=value` folders, as text; `None` is Hive's null.
    partitions: tuple[tuple[str, str | None], ...] = ()
    sheet: str | None = None
    # The version of the Delta or Iceberg table that lists it.
    table: TableVersion | None = None
    # Each of its columns that this table has renamed, with the new name; `None` if it is dropped.
    renamed: Pairs = ()
    # Whether it is no file at all, but stands for a Delta or Iceberg table that has none.
    is_empty_table: bool = False

    @classmethod
    def at(cls, location: Location, info: dict[str, Any]) -> "InputFile":
        """Describe a file that stands by itself, with no partition or sheet."""
        return cls(location, location.short, info["size"], stamp_of(info))


def discover(path: str, reading: Reading, findings: Findings) -> list[InputFile]:
    """Return the files that a path stands for, in order.

    The path names a file, a folder, a glob, or a Delta or Iceberg table. `BOOK.xlsx#SHEET` picks a
    sheet.
    """
    book, mark, sheet = path.rpartition("#")
    if not (mark and book.lower().endswith((".xlsx", ".xlsm"))):
        book = path
        sheet = ""
    if snapshot := snapshot_at(book):
        return _live_files(snapshot)
    root = Location.of(book)
    info = root.info()
    if info is not None and info["type"] != "directory":
        if root.name.endswith(".parquet"):
            refuse_part_of_table(root, root.parent, reading)
        return [_describe(root, root, info, sheet)]
    if info is not None:
        listing = _listing(root)
    elif glob.has_magic(root.path):
        root, listing = _expand(root)
    else:
        absence = root.missing_bucket() or "there is no such file or folder; check the path"
        raise InputError(f"{root.short}: {absence}")
    kept = table_files(root, listing, reading, findings)
    refuse_part_of_table(root, root, reading)
    if not kept:
        raise InputError(f"{Location.of(book).short}: no table files are there; check the path")
    return [_describe(root, root / relative, listing[relative], sheet) for relative in kept]


def stamp_of(info: dict[str, Any]) -> str:
    """Return a text that changes when a file does: its size, and its ETag or time of change."""
    changed = next((info[key] for key in ("ETag", "etag", "mtime", "updated") if key in info), "")
    return f"{info['size']} {changed}"


def _live_files(snapshot: Snapshot) -> list[InputFile]:
    version = snapshot.version
    locations = sorted(snapshot.files, key=str)
    if not locations:
        columns = tuple((column.name, None) for column in version.columns)
        empty = InputFile(snapshot.folder, version.address, 0, "", columns, table=version)
        return [replace(empty, is_empty_table=True)]
    with ThreadPoolExecutor(_LOOKUP_THREADS) as pool:
        infos = list(pool.map(Location.info, locations))
    files = []
    for location, info in zip(locations, infos, strict=True):
        if info is None:
            raise InputError(
                f"{version.address} needs {location.short}, which is gone; restore it, or read a "
                "version whose files have not been cleared away"
            )
        partitions = tuple(
            (name, value and _without_midnight(value)) for name, value in snapshot.files[location]
        )
        files.append(replace(InputFile.at(location, info), partitions=partitions, table=version))
    return files


def _without_midnight(value: str) -> str:
    return re.sub(r"^(\d{4}-\d\d-\d\d)[ T]00:00:00(\.0+)?$", r"\1", value)


def _listing(folder: Location) -> _Listing:
    """List every file below a folder, following links. Raise if a folder cannot be listed."""
    if folder.is_object_store:
        return folder.files()
    files: _Listing = {}
    for name, info in _children(folder).items():
        try:
            files |= _below(folder, name, info)
        except PermissionError:
            is_never_read = name.startswith((".", "_")) or name == "lost+found"
            if not is_never_read:
                raise
    return dict(sorted(files.items()))


def _children(folder: Location) -> _Listing:
    try:
        return folder.children()
    except PermissionError as error:
        raise PermissionError(
            f"{folder.short} cannot be listed, so its rows would be missing; check its permissions"
        ) from error


def _below(root: Location, relative: str, info: dict[str, Any]) -> _Listing:
    """List the file at `relative` or, if that is a folder, every file below it."""
    target = (root / relative).info() if info.get("islink") else info
    if target is None:
        raise InputError(f"{(root / relative).short} is a broken link; mend or remove it")
    if target["type"] != "directory":
        return {relative: target}
    return {f"{relative}/{path}": inner for path, inner in _listing(root / relative).items()}


def _expand(pattern: Location) -> tuple[Location, _Listing]:
    """Return the folder above a pattern's first wildcard, and a listing of what it matches.

    A folder that matches stands for all the files below it.
    """
    parts = pattern.path.split("/")
    fixed = next(i for i, part in enumerate(parts) if glob.has_magic(part))
    root = Location(pattern.scheme, "/".join(parts[:fixed]))
    if not pattern.is_object_store:
        _confirm_listable(root, parts[fixed:])
    matches: _Listing = {}
    for key, info in sorted(pattern.fs.glob(pattern.key, detail=True).items()):
        matches |= _below(root, key.removeprefix(root.key.rstrip("/") + "/"), info)
    return root, matches | _logs_around(root, list(matches))


def _logs_around(root: Location, paths: list[str]) -> _Listing:
    """List the writers' logs in the folders that hold these paths, up to `root`.

    They say which writes were committed, and a pattern such as *.parquet passes over them.
    """
    if not paths:
        return {}
    folders = {path[: end + 1] for path in paths for end in range(len(path)) if path[end] == "/"}
    logs: _Listing = {}
    for folder in sorted({"", *folders}):
        place = root / folder.rstrip("/") if folder else root
        for name, info in _children(place).items():
            if is_writers_log(place / name, info):
                logs |= _below(root, folder + name, info)
    return logs


def _confirm_listable(folder: Location, pattern: list[str]) -> None:
    """Raise if the pattern leads through a folder that we may not list.

    fsspec's glob would pass over such a folder in silence.
    """
    if pattern[0] == "**":
        _listing(folder)
        return
    for name, info in _children(folder).items():
        is_folder = info["type"] == "directory" or info.get("islink")
        if is_folder and len(pattern) > 1 and fnmatchcase(name, pattern[0]):
            _confirm_listable(folder / name, pattern[1:])


def _describe(root: Location, location: Location, info: dict[str, Any], sheet: str) -> InputFile:
    """Describe a file at or below `root`, with the columns that its `key=value` folders supply."""
    partitions = {}
    for depth, folder in enumerate(location.path.split("/")[:-1]):
        key, mark, value = map(unquote, folder.partition("="))
        # Above the path that was given, a folder is a column only if it is plainly one of ours.
        if mark and (depth > root.path.count("/") or key in COLUMN_NAMES):
            value = _without_midnight(value)
            partitions[key] = None if value == "__HIVE_DEFAULT_PARTITION__" else value
    keys = tuple(partitions.items())
    return InputFile(location, location.short, info["size"], stamp_of(info), keys, sheet or None)
