"""What a load needs of Delta or Iceberg: tables that swap one run's files in a commit."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, BinaryIO
from urllib.parse import quote
from uuid import uuid4

import pyarrow as pa
import pyarrow.parquet as pq

COPY_BYTES = 4 << 20
# Readers take a file's run from the table's log, so its folder's name may be cut to fit a disk.
_LONGEST_FOLDER_NAME = 200


class ConflictError(Exception):
    """The table changed after it was opened, and the commit was refused.

    The change may be this very commit: a request whose answer is lost gets sent again, and is then
    refused because its first copy has landed. So nothing may be deleted on this word.
    """


@dataclass(frozen=True)
class TableFile:
    """A Parquet file of one run, which lies under a table and waits for a commit."""

    # The path that the table's log will give for it.
    path: str
    bytes: int
    rows: int
    # Its first and last network, if its statistics tell.
    networks: tuple[str, str] | None


class LakeTable(ABC):
    """A table as it was when it was opened.

    It takes one commit, and only if nobody has changed it since.
    """

    @property
    @abstractmethod
    def schema(self) -> pa.Schema: ...

    @property
    @abstractmethod
    def takes_our_files(self) -> bool:
        """Return whether it is partitioned by `run_id` alone, and finds columns by name."""

    @property
    @abstractmethod
    def unknown_feature(self) -> str | None:
        """Return what the table asks of every writer, if a load does not do that."""

    @property
    @abstractmethod
    def rule_for_rows(self) -> str | None:
        """Return a rule that new rows must keep, if it has one that a load does not check."""

    @property
    @abstractmethod
    def is_append_only(self) -> bool: ...

    @abstractmethod
    def paths(self, run_id: str) -> list[str]:
        """Return the paths of a run's live files."""

    def has(self, run_id: str, file: TableFile) -> bool:
        """Return whether a commit has already made this copy one of the run's files."""
        name = file.path.rpartition("/")[2]
        return any(path.endswith(name) for path in self.paths(run_id))

    @abstractmethod
    def rows(self, run_id: str | None) -> list[dict[str, Any]]:
        """Return the rows of one run, or with `None` those of all."""

    @abstractmethod
    def add_columns(self, columns: pa.Schema) -> None:
        """Add these columns, or raise `ConflictError` if the table has changed."""

    @abstractmethod
    def replace(self, run_id: str, files: list[TableFile]) -> None:
        """Make these the run's only files, or raise `ConflictError` if the table has changed.

        It commits even if that changes no row.
        """

    @abstractmethod
    def store(self, source: BinaryIO, relative_path: str) -> str:
        """Copy bytes to a new file under the table, and return the path for the table's log."""

    def copy_in(self, source: BinaryIO, run_id: str) -> TableFile:
        """Copy a Parquet file into the run's folder under the table, ready for a commit.

        Its name is new each time, so that a file of an earlier version is never touched.
        """
        footer = pq.read_metadata(source)
        source.seek(0)
        folder = f"run_id={quote(run_id, safe='')}"[:_LONGEST_FOLDER_NAME]
        path = self.store(source, f"{folder}/{uuid4().hex}.parquet")
        return TableFile(path, source.tell(), footer.num_rows, _networks(footer))


class Lake(ABC):
    """A folder of Delta tables, or a namespace of Iceberg tables."""

    @abstractmethod
    def open(self, name: str) -> LakeTable | None:
        """Return the table's latest version, or `None` if there is no such table."""

    @abstractmethod
    def create(self, name: str, schema: pa.Schema) -> None:
        """Create a table partitioned by `run_id`, unless another load has just made it."""


def _networks(footer: pq.FileMetaData) -> tuple[str, str] | None:
    """Return a file's first and last `network_id`, if its statistics tell them."""
    if "network_id" not in footer.schema.names:
        return None
    position = footer.schema.names.index("network_id")
    groups = [footer.row_group(number) for number in range(footer.num_row_groups)]
    ranges = [group.column(position).statistics for group in groups]
    if not ranges or not all(span is not None and span.has_min_max for span in ranges):
        return None
    return min(span.min for span in ranges), max(span.max for span in ranges)
