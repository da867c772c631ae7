"""Which of a folder's files hold the table, and which only lie beside it."""

import json
import re
from collections.abc import Mapping
from posixpath import basename, dirname, join, split
from typing import Any

from liability_jobs.errors import InputError
from liability_jobs.model.findings import Findings
from liability_jobs.spec.reading import Assumption, Reading
from liability_jobs.storage.location import Location

# What writers leave beside a table. These are skipped without a word.
_MARKER = re.compile(
    r"_SUCCESS|_(common_)?metadata|_(started|committed)_.*|.*\.crc|.*_\$folder\$"
    r"|\.DS_Store|\.gitkeep|\.gitignore|\._.*|~\$.*|\.~lock\..*"
)
# Notes, and the side files of Redshift and Athena. These are skipped with a warning.
_NOT_A_TABLE = re.compile(
    r".*\.(md|json|log|html|pdf|png|ya?ml|toml|sql|py|metadata)|(readme|license)(\..*)?"
    r"|manifest|thumbs\.db|desktop\.ini",
    re.IGNORECASE,
)
# Redshift puts "manifest" straight after the prefix that it gives its numbered parts.
_REDSHIFT_MANIFEST = re.compile(r"[^.]*manifest")
_WRITERS_LOG = re.compile(
    r"_SUCCESS|_(started|committed)_.*|_temporary|_spark_metadata|_delta_log|\.hoodie"
)
_BEING_WRITTEN = re.compile(
    r".*(\.(inprogress(\..*)?|pending|tmp|part|partial|filepart|crdownload)|\._COPYING_)"
)
# Databricks puts the id of a transaction in the name of each file that it writes.
_TRANSACTION = re.compile(r"-tid-(\d+)-")
_STREAM_LOG = re.compile(r".*_spark_metadata/[^./][^/]*")
_LAKE_TABLE = (
    "a Delta, Hudi or Iceberg table, whose files include deleted rows; name a Delta table by its "
    "own folder, and an Iceberg table as iceberg:CATALOG/NAMESPACE.TABLE, or export the table to "
    "plain Parquet"
)
# The folders within such a table: key=value, a date, or a short random prefix.
_PARTITION = re.compile(r".+=.*|[\d-]+|\w\w|_change_data")


def table_files(
    root: Location, listing: Mapping[str, Mapping[str, Any]], reading: Reading, findings: Findings
) -> list[str]:
    """Return the listed paths that hold rows. Raise if some rows may be missing or stale."""
    for path in listing:
        *folders, name = path.split("/")
        if "_delta_log" in folders or ".hoodie" in folders or name.endswith(".metadata.json"):
            raise InputError(f"{root.short} holds {_LAKE_TABLE}")
    kept = []
    for path, info in listing.items():
        name = basename(path)
        if _MARKER.fullmatch(name) or "_spark_metadata/" in path:
            continue
        if any(part.startswith(("_", ".", "~$")) for part in path.split("/")):
            findings.warn_once("files skipped as their path has a hidden name", (root / path).short)
        elif _NOT_A_TABLE.fullmatch(name) or _is_manifest(root / path):
            findings.warn_once("files skipped as not tables", (root / path).short)
        elif info["size"] == 0:
            findings.warn_once("files skipped as they have no bytes", (root / path).short)
        else:
            kept.append(path)
    if reading.assumes(Assumption.FINISHED_FILES):
        return kept
    _refuse_unfinished(root, list(listing), kept)
    uncommitted = _uncommitted(root, list(listing), kept)
    for path in sorted(uncommitted):
        text = "files skipped as their write was not committed, or was replaced"
        findings.warn_once(text, (root / path).short)
    return [path for path in kept if path not in uncommitted]


def is_writers_log(location: Location, info: Mapping[str, Any]) -> bool:
    """Return whether a file or folder tells which of the files beside it belong to the table."""
    if _WRITERS_LOG.fullmatch(location.name):
        return True
    return _is_iceberg_log(location) if info["type"] == "directory" else _is_manifest(location)


def refuse_part_of_table(given: Location, folder: Location, reading: Reading) -> None:
    """Raise if `given` lies within a Delta, Hudi or Iceberg table.

    A table's log lies above its partitions, so it is sought from `folder` upwards.
    """
    if reading.assumes(Assumption.FINISHED_FILES):
        return
    while True:
        has_log = any((folder / name).is_folder() for name in ("_delta_log", ".hoodie"))
        if has_log or (folder.name == "data" and _is_iceberg_log(folder.parent / "metadata")):
            raise InputError(
                f"{given.short} is part of {_LAKE_TABLE}. If none of its rows was ever deleted "
                f"or replaced, pass {Assumption.FINISHED_FILES.flag}"
            )
        if not _PARTITION.fullmatch(folder.name) or not folder.parent.name:
            return
        folder = folder.parent


def _is_iceberg_log(folder: Location) -> bool:
    return folder.name == "metadata" and any(".metadata.json" in name for name in folder.children())


def _is_manifest(file: Location) -> bool:
    """Return whether a file is a manifest of Redshift or Athena, and not a table of that name.

    Redshift's is JSON, and Athena's is a list of URLs. A ship's manifest is a table.
    """
    if not file.name.lower().endswith(("manifest", "-manifest.csv")):
        return False
    with file.open() as stream:
        return re.match(rb"\s*(\{|\w+://)", stream.read(100)) is not None


def _refuse_unfinished(root: Location, paths: list[str], kept: list[str]) -> None:
    """Raise if a file's name or folder shows that the table is still being written."""
    signs = [path for path in kept if _BEING_WRITTEN.fullmatch(path)]
    everything = set(paths)
    for path in paths:
        above, mark, _ = f"/{path}".partition("/_temporary/")
        if mark and f"{above}/_SUCCESS".lstrip("/") not in everything:
            signs.append(path)
    if signs:
        raise InputError(
            f"{(root / signs[0]).short} belongs to a write that has not finished, so rows may be "
            f"missing; wait for it or remove it. If the table is whole, pass "
            f"{Assumption.FINISHED_FILES.flag}"
        )


def _uncommitted(root: Location, paths: list[str], kept: list[str]) -> set[str]:
    """Return the files that their writer's own log does not count as part of the table."""
    dropped = _left_by_databricks(root, paths, kept) | _left_by_streams(root, paths, kept)
    for path in paths:
        if _REDSHIFT_MANIFEST.fullmatch(basename(path)):
            dropped |= _left_by_earlier_unloads(root, path, kept)
    return dropped & set(kept)


def _left_by_databricks(root: Location, paths: list[str], kept: list[str]) -> set[str]:
    """Return the files that Databricks has removed from the table, or never committed.

    It marks the start and the commit of each transaction, beside that transaction's files.
    """
    # The files of each transaction, by their folder and the transaction's id.
    written: dict[tuple[str, str], set[str]] = {}
    for path in kept:
        if tagged := _TRANSACTION.search(path):
            written.setdefault((dirname(path), tagged[1]), set()).add(path)
    dropped: set[str] = set()
    for path in paths:
        folder, name = split(path)
        transaction = name.rpartition("_")[2]
        if name.startswith("_committed_"):
            for commit in _records(root / path):
                dropped.update(join(folder, removed) for removed in commit.get("removed", ()))
                if "added" in commit:  # Files of retried tasks carry the same transaction.
                    added = {join(folder, file) for file in commit["added"]}
                    dropped |= written.get((folder, transaction), set()) - added
    markers = set(paths)
    for (folder, transaction), files in written.items():
        is_committed = join(folder, f"_committed_{transaction}") in markers
        if join(folder, f"_started_{transaction}") in markers and not is_committed:
            dropped |= files
    return dropped


def _left_by_streams(root: Location, paths: list[str], kept: list[str]) -> set[str]:
    """Return the files of a Spark stream that its log lists under no finished batch."""
    logs = [path for path in paths if _STREAM_LOG.fullmatch(path)]
    folders = tuple({log.rpartition("_spark_metadata/")[0] for log in logs})
    listed = {basename(entry["path"]) for log in logs for entry in _records(root / log)}
    return {path for path in kept if path.startswith(folders) and basename(path) not in listed}


def _left_by_earlier_unloads(root: Location, manifest: str, kept: list[str]) -> set[str]:
    """Return the numbered parts that Redshift's manifest does not list.

    Redshift overwrites numbered parts, and so leaves the surplus parts of a larger unload.
    """
    try:
        entries = json.loads((root / manifest).read() or b"")["entries"]
        listed = {basename(entry["url"]) for entry in entries}
    except (ValueError, KeyError, TypeError):
        return set()
    prefix = re.escape(manifest.removesuffix("manifest"))
    parts = [path for path in kept if re.match(rf"{prefix}(.*/)?\d+_part_\d+", path)]
    return {path for path in parts if basename(path) not in listed}


def _records(log: Location) -> list[dict[str, Any]]:
    """Return the JSON objects of a commit log.

    The log is either one object, or a line with its version and then one object on each line.
    """
    content = (log.read() or b"").strip()
    lines = content.splitlines()[1:] if content.startswith(b"v") else [content]
    try:
        return [json.loads(line) for line in lines if line]
    except ValueError as error:
        raise InputError(
            f"{log.short} should list the committed files, but cannot be read ({error}); "
            f"write the table again. If it is whole, pass {Assumption.FINISHED_FILES.flag}"
        ) from error
