"""The way to Delta and Iceberg tables, for reading inputs and for loading results."""

from __future__ import annotations

import os
import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from liability_jobs.display import without_colours
from liability_jobs.errors import InputError, JobError, StorageError, missing_extra
from liability_jobs.storage.location import Location, redact

if TYPE_CHECKING:
    from deltalake import DeltaTable
    from pyiceberg.catalog import Catalog

DELTA_LOG = "_delta_log"
DELTA = "delta:"
ICEBERG = "iceberg:"
_CATALOG_TRIES = 5
_CATALOG_PAUSE_SECONDS = 0.2


def require_deltalake(purpose: str) -> None:
    try:
        import deltalake  # noqa: F401
    except ImportError as error:
        raise missing_extra(purpose, "delta") from error


def is_delta_table(folder: Location) -> bool:
    return (folder / DELTA_LOG).is_folder()


def location_of_file(path: str) -> Location:
    """Return the file that a table's log names. Hadoop writes a local one as file:/folder/name."""
    return Location.of(re.sub("^file:/+", "/", path))


def delta_options(folder: Location) -> dict[str, str]:
    """Return the storage options with which deltalake reaches a folder.

    Unlike s3fs, it must be allowed to use an endpoint that was given as http://.
    """
    endpoint = os.environ.get("AWS_ENDPOINT_URL", "")
    if not folder.is_local and endpoint.startswith("http://"):
        return {"allow_http": "true"}
    return {}


def delta_uri(folder: Location) -> str:
    """Return a folder's address for deltalake, or raise if deltalake would misread it.

    It takes every path for a URL, and so would look for some folders in another place.
    """
    if special := re.search(r"[%\\]" if folder.is_local else r"[%\\#?]", folder.path):
        raise InputError(
            f"{folder.short} has a {special[0]} in it, which deltalake misreads; rename the folder"
        )
    return str(folder)


def open_delta(folder: Location, version: int | None = None) -> DeltaTable:
    from deltalake import DeltaTable

    return DeltaTable(delta_uri(folder), version, delta_options(folder))


def has_mapped_columns(table: DeltaTable) -> bool:
    """Return whether a column may have another name in the table's files than in its schema."""
    return table.metadata().configuration.get("delta.columnMapping.mode", "none") != "none"


def split_iceberg(address: str, form: str) -> tuple[str, str]:
    """Return the catalog's name, and the dotted name within it.

    `form` shows the user how to write the address, if it is wrong.
    """
    catalog, _, name = address.removeprefix(ICEBERG).partition("/")
    if not catalog or ":" in catalog or "/" in name or not all(name.split(".")):
        raise InputError(f"{redact(address)}: write it as {form}")
    return catalog, name


@contextmanager
def open_catalog(name: str, purpose: str) -> Iterator[Catalog]:
    try:
        from pyiceberg.catalog import load_catalog
        from pyiceberg.exceptions import NotInstalledError
    except ImportError as error:
        raise missing_extra(purpose, "iceberg") from error
    try:
        catalog = _set_up(lambda: load_catalog(name))
    except (ValueError, NotInstalledError) as error:
        raise InputError(
            f"the Iceberg catalog {name!r} is not set up ({redact(str(error))}); describe it in "
            ".pyiceberg.yaml or in PYICEBERG_CATALOG__* variables"
        ) from error
    with catalog:
        yield catalog


def _set_up(load: Callable[[], Catalog]) -> Catalog:
    """Load a catalog. One in SQL makes its own tables on first use, and two loads may race."""
    for _ in range(_CATALOG_TRIES - 1):
        try:
            return load()
        except Exception as error:  # Each database has its own exception.
            if not re.search("already exists|database is locked", str(error)):
                raise
        time.sleep(_CATALOG_PAUSE_SECONDS)
    return load()


def plain_words(error: BaseException) -> str:
    """Return a library's message on one line, without secrets, colour codes or a stack."""
    # Where RUST_BACKTRACE is set, deltalake adds its stack, whose frames are numbered from 0.
    message = re.split(r"\n +0: ", without_colours(str(error)))[0]
    return " ".join(redact(message).split())


@contextmanager
def naming_failures(what: str) -> Iterator[None]:
    """Turn a library's failure within the block into a `StorageError` that says `what` failed.

    The libraries, their catalogs and their stores each have exceptions of their own.
    """
    try:
        yield
    except (InputError, JobError, MemoryError):
        raise
    except Exception as error:
        detail = plain_words(error)
        raise StorageError(f"{what} failed: {type(error).__name__}: {detail}") from error
