"""A published result, read one file at a time."""

import io
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import polars as pl

from liability_jobs.errors import InputError
from liability_jobs.model.manifest import MANIFEST, SUCCESS, Manifest, read_manifest
from liability_jobs.publish.folder import OutputFolder
from liability_jobs.storage.location import Location

EVENT = ["network_id", "scenario_id", "source", "rule"]


@dataclass(frozen=True)
class Result:
    root: Location
    manifest: Manifest

    @classmethod
    def open(cls, path: str) -> "Result":
        root = Location.of(path)
        manifest = read_manifest(root)
        if manifest is None or not OutputFolder(root).is_complete():
            raise InputError(
                f"{root.short} holds no complete result, as it has no "
                f"{SUCCESS if manifest else MANIFEST}; name the --out of a finished run"
            )
        return cls(root, manifest)

    @property
    def decimals(self) -> int | None:
        decimals: int | None = self.manifest["settings"]["decimals"]
        return decimals

    def has(self, table: str) -> bool:
        return table in self.manifest["tables"]

    def require(self, purpose: str, *tables: str) -> None:
        if missing := [table for table in tables if not self.has(table)]:
            raise InputError(
                f"{purpose} needs {' and '.join(missing)}, which {self.root.short} lacks; "
                "make a result with `liability run` and without leaving that out of --tables"
            )
        if damage := OutputFolder(self.root).damage(self.manifest, checksums=False):
            raise InputError(f"in {self.root.short}, {damage[0]}; `liability verify` tells more")

    def files(self, table: str, network: str | None = None) -> list[dict[str, Any]]:
        """The table's files; or only those that may hold `network`."""

        def may_hold(span: list[str]) -> bool:
            return network is None or not span or span[0] <= network <= span[1]

        return [
            f for f in self.manifest["files"] if f["table"] == table and may_hold(f["networks"])
        ]

    def scan(self, file: dict[str, Any]) -> pl.LazyFrame:
        location = self.root / file["path"]
        if location.is_local:
            return pl.scan_parquet(location.path, glob=False, hive_partitioning=False)
        return pl.scan_parquet(io.BytesIO(location.read() or b""))

    def blocks(self, *tables: str, network: str | None = None) -> Iterator[dict[str, pl.LazyFrame]]:
        """The files that hold the same events, by table. One with no rows there is empty."""
        by_block: dict[int, dict[str, dict[str, Any]]] = {}
        for table in tables:
            for file in self.files(table, network):
                by_block.setdefault(file["block"], {})[table] = file
        empty = {table: self.empty(table).lazy() for table in tables}
        for _, files in sorted(by_block.items()):
            yield empty | {table: self.scan(file) for table, file in files.items()}

    def empty(self, table: str) -> pl.DataFrame:
        types = {
            "string": pl.String(),
            "double": pl.Float64(),
            "int32": pl.Int32(),
            "int64": pl.Int64(),
        }
        columns = self.manifest["tables"][table]["columns"].items()
        money = pl.Decimal(18, self.decimals or 0)
        return pl.DataFrame(schema={name: types.get(kind, money) for name, kind in columns})

    def rows(self, table: str, **where: str | None) -> pl.DataFrame:
        """The rows with these values; a value of `None` matches any."""
        frames = [self.empty(table)]
        for file in self.files(table, where.get("network_id")):
            frames.append(self.scan(file).filter(matching(where)).collect(engine="streaming"))
        return pl.concat(frames)


def matching(where: dict[str, str | None]) -> pl.Expr:
    tests = (pl.col(name) == pl.lit(value) for name, value in where.items() if value is not None)
    return pl.all_horizontal(pl.lit(True), *tests)
