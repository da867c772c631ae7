"""The manifest: what a result is made from, and what it consists of."""

import hashlib
import json
import re
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

from liability_jobs.errors import InputError
from liability_jobs.model.workspace import Receipt
from liability_jobs.read.fingerprint import FileFingerprint
from liability_jobs.spec.outputs import TABLES
from liability_jobs.spec.settings import Job
from liability_jobs.storage.location import Location
from liability_jobs.version import __version__

FORMAT_VERSION = 1
MANIFEST = "_manifest.json"
SUCCESS = "_SUCCESS"

Manifest = dict[str, Any]

_FILE = re.compile(r"[a-z_]+/part-[0-9a-f-]+\.parquet")
_KEYS = {
    "format_version",
    "command",
    "run_id",
    "identity",
    "settings",
    "inputs",
    "tables",
    "files",
    "totals",
}


def describe_inputs(
    fingerprints: Mapping[str, Sequence[FileFingerprint]],
) -> dict[str, list[dict[str, Any]]]:
    return {
        table: [
            {
                "path": str(found.file.location),
                "sheet": found.file.sheet,
                "partitions": dict(found.file.partitions),
                "bytes": found.file.size,
                "sha256": found.sha256,
            }
            for found in own
        ]
        for table, own in fingerprints.items()
    }


def identity_of(job: Job, fingerprints: Mapping[str, Sequence[FileFingerprint]]) -> str:
    """The same for the same settings and input bytes, wherever the files lie."""
    inputs = {
        table: sorted(json.dumps([f["sha256"], f["sheet"], f["partitions"]]) for f in files)
        for table, files in describe_inputs(fingerprints).items()
    }
    settings = job.settings()
    settings["python_rules"] = {
        k: [v["sha256"], str(v["reference"]).rpartition(":")[2]]
        for k, v in settings["python_rules"].items()
    }
    described = json.dumps([job.command, job.run_id, settings, inputs], sort_keys=True)
    return hashlib.sha256(described.encode()).hexdigest()


def build_manifest(
    job: Job,
    fingerprints: Mapping[str, Sequence[FileFingerprint]],
    receipts: Sequence[Receipt],
    totals: Mapping[str, Any],
) -> Manifest:
    """`receipts` are in the plan's order, which gives the files their names."""
    identity = identity_of(job, fingerprints)
    tables: dict[str, dict[str, Any]] = {}
    listed = []
    for block, file in ((k, f) for k, own in enumerate(receipts) for f in own.files if f.table):
        name = str(file.table)
        columns = {field.name: str(field.type) for field in TABLES[name].schema(job.decimals)}
        table = tables.setdefault(name, {"columns": columns, "rows": 0, "files": 0})
        path = f"{name}/part-{table['files']:05}-{identity[:8]}.parquet"
        table["rows"] += file.rows
        table["files"] += 1
        entry = {"path": path, "table": name, "rows": file.rows, "bytes": file.size}
        listed.append(entry | {"sha256": file.checksum, "networks": file.networks, "block": block})
    return {
        "format_version": FORMAT_VERSION,
        "product_version": __version__,
        "command": job.command,
        "run_id": job.run_id,
        "identity": identity,
        "completed_at": datetime.now(UTC).isoformat(timespec="seconds"),
        "settings": job.settings(),
        "inputs": describe_inputs(fingerprints),
        "totals": dict(totals),
        "tables": tables,
        "files": listed,
    }


def read_manifest(folder: Location) -> Manifest | None:
    """`None` if there is none. Raises `InputError` if it is damaged or from a later release."""
    content = (folder / MANIFEST).read()
    if content is None:
        return None
    try:
        manifest: Manifest = json.loads(content)
        if manifest["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{folder.short} has format version {manifest['format_version']}, and this release "
                f"reads up to {FORMAT_VERSION}; upgrade liability"
            )
        check_manifest(manifest)
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{(folder / MANIFEST).short} is damaged ({type(error).__name__}: {error}); "
            "restore it, or run the job again into a new folder"
        ) from error
    return manifest


def check_manifest(manifest: Manifest) -> None:
    """Files get deleted on a manifest's word, so it may name nothing but table files."""
    if missing := _KEYS - set(manifest):
        raise KeyError(min(missing))
    for file in manifest["files"]:
        if not is_table_file(file["path"]) or file["table"] not in manifest["tables"]:
            raise ValueError(f"{file['path']!r} is not a table's file")
        if missing := {"rows", "bytes", "sha256", "networks", "block"} - set(file):
            raise KeyError(min(missing))


def is_table_file(path: str) -> bool:
    return _FILE.fullmatch(path) is not None
