"""A published result, read one file at a time."""

import io
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from decimal import Decimal

import polars as pl
from msgspec import structs

from liability_core.arrays import Amounts
from liability_jobs.errors import InputError
from liability_jobs.model.manifest import MANIFEST, SUCCESS, FileRecord, Manifest, read_manifest
from liability_jobs.rules.lookup import NAMES, Traits, baseline_of, traits
from liability_jobs.spec.agreement import Agreement
from liability_jobs.spec.settings import RuleSpec
from liability_jobs.spec.state import STATE
from liability_jobs.steps.publish.folder import OutputFolder
from liability_jobs.storage.location import Location

EVENT = ["network_id", "scenario_id", "source", "rule"]

_TYPES = {"string": pl.String(), "double": pl.Float64(), "int32": pl.Int32(), "int64": pl.Int64()}
_MONEY_DIGITS = 18
# The order in which rules are shown. Every other rule has the rank that is left free here.
# The rule that has terms comes before them all.
_RANKS = {"shapley": 1, "owner-local": 3, "local": 4}
_OTHER_RANK = 2


@dataclass(frozen=True)
class Published:
    """A result's folder and its manifest."""

    root: Location
    manifest: Manifest

    @classmethod
    def open(cls, path: str | os.PathLike[str]) -> "Published":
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
        return self.manifest.settings.decimals

    @property
    def is_settlement(self) -> bool:
        return self.manifest.command == "settle"

    @property
    def has_owners(self) -> bool:
        return "owners" in self.manifest.inputs

    @property
    def has_members(self) -> bool:
        return "members" in self.manifest.inputs

    @property
    def is_robust(self) -> bool:
        return self.manifest.settings.is_robust

    @property
    def rule_with_terms(self) -> str:
        """Return the rule under which any fees are due, whether or not it was run."""
        return "robust" if self.is_robust else "designed"

    @property
    def agreement(self) -> Agreement | None:
        return self.manifest.settings.agreement

    @property
    def rules(self) -> list[str]:
        """Return the rules, with the leading one first, and the baseline after all that share."""
        ranks = {self.rule_with_terms: 0, **_RANKS}
        return sorted(self.manifest.settings.rules, key=lambda rule: ranks.get(rule, _OTHER_RANK))

    @property
    def baseline(self) -> str:
        """Return the rule that savings are measured against, whether or not it was run."""
        return baseline_of(self.manifest.settings)

    def under_leading_rule(self, rows: pl.LazyFrame) -> pl.LazyFrame:
        """Return a table's rows under the leading rule. A table with no rules has no others."""
        has_rules = "rule" in rows.collect_schema()
        return rows.filter(rule=pl.lit(self.rules[0])) if has_rules else rows

    def traits(self, rule: str) -> Traits | None:
        """Return a rule's traits, or `None` for a user's own rule or one of a later release."""
        is_known = rule in NAMES and rule not in self.manifest.settings.python_rules
        return traits(RuleSpec(rule)) if is_known else None

    def rules_with(self, test: Callable[[Traits], bool]) -> list[str]:
        return [rule for rule in self.rules if (known := self.traits(rule)) and test(known)]

    @property
    def table_to_pay_by(self) -> str | None:
        """Return the table of a settlement's payments that people should go by, if it has any."""
        # The payments for single events have no fees.
        tables = ("payments", "net_transfers") if self.agreement else ("net_transfers", "transfers")
        return next(filter(self.has, tables), None)

    @property
    def tables(self) -> list[str]:
        """Return the names of the output tables, which leaves out those of the state."""
        return [table for table in self.manifest.tables if table not in STATE]

    def without_state(self) -> "Published":
        tables = {table: self.manifest.tables[table] for table in self.tables}
        files = [file for file in self.manifest.files if file.table in tables]
        return Published(self.root, structs.replace(self.manifest, tables=tables, files=files))

    def has(self, *tables: str) -> bool:
        return all(table in self.manifest.tables for table in tables)

    def require(self, purpose: str, *tables: str) -> None:
        """Raise if the result lacks any of these tables, or is plainly damaged."""
        if missing := [table for table in tables if not self.has(table)]:
            raise InputError(
                f"{purpose} needs {' and '.join(missing)}, which {self.root.short} lacks; make a "
                f"result with `liability {self.manifest.command}` and without leaving that out of "
                "--tables"
            )
        if damage := OutputFolder(self.root).damage(self.manifest, checksums=False):
            raise InputError(f"in {self.root.short}, {damage[0]}; `liability verify` tells more")

    def files(self, table: str, network: str | None = None) -> list[FileRecord]:
        """Return the table's files, or only those that may hold `network`."""

        def may_hold(span: list[str]) -> bool:
            return network is None or not span or span[0] <= network <= span[1]

        return [f for f in self.manifest.files if f.table == table and may_hold(f.networks)]

    def schema(self, table: str) -> dict[str, pl.DataType]:
        columns = self.manifest.tables[table].columns
        money = pl.Decimal(_MONEY_DIGITS, self.decimals or 0)
        return {name: _TYPES.get(kind, money) for name, kind in columns.items()}

    def scan(self, file: FileRecord) -> pl.LazyFrame:
        location = self.root / file.path
        if location.is_local:
            return pl.scan_parquet(location.path, glob=False, hive_partitioning=False)
        # Through fsspec, with the credentials that the job used, and only when it is collected.
        return pl.defer(
            lambda: pl.read_parquet(io.BytesIO(location.read() or b"")),
            schema=self.schema(file.table),
        )

    def frame(self, table: str, network: str | None = None) -> pl.LazyFrame:
        """Return the whole table, or the rows of those files that may hold `network`."""
        scans = [self.scan(file) for file in self.files(table, network)]
        if not scans:
            return pl.LazyFrame(schema=self.schema(table))
        return pl.concat(scans, parallel=False)

    def blocks(self, *tables: str, network: str | None = None) -> Iterator[dict[str, pl.LazyFrame]]:
        """Yield each block of files that hold the same events, as a frame for each table.

        A table that has no rows in a block has an empty frame there.
        """
        by_block: dict[int, dict[str, FileRecord]] = {}
        for table in tables:
            for file in self.files(table, network):
                by_block.setdefault(file.block, {})[table] = file
        empty = {table: pl.LazyFrame(schema=self.schema(table)) for table in tables}
        for _, files in sorted(by_block.items()):
            yield empty | {table: self.scan(file) for table, file in files.items()}

    def rows(self, table: str, **where: str | None) -> pl.DataFrame:
        """Return the table's rows that have these values. A value of `None` matches any."""
        frame = self.frame(table, where.get("network_id"))
        return frame.filter(matching(where)).collect(engine="streaming")


def matching(where: dict[str, str | None]) -> pl.Expr:
    """Return the test that each column has its value. A value of `None` matches any."""
    tests = (pl.col(name) == pl.lit(value) for name, value in where.items() if value is not None)
    return pl.all_horizontal(pl.lit(True), *tests)


def in_units(amounts: pl.Series) -> Amounts:
    """Return money as an array: exact amounts as whole units, and floats as they are."""
    is_exact = amounts.dtype.is_decimal()
    return (amounts.to_physical().cast(pl.Int64) if is_exact else amounts).to_numpy()


def from_units(amounts: Amounts, kind: pl.DataType) -> pl.Series:
    """Return the column of this type that `in_units` would turn into these amounts."""
    if not isinstance(kind, pl.Decimal):
        return pl.Series(amounts)
    one_unit = pl.Series([Decimal(1).scaleb(-kind.scale)], dtype=pl.Decimal(38, kind.scale))
    return (pl.Series(amounts).cast(pl.Decimal(38, 0)) * one_unit).cast(kind)
