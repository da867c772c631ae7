"""Check a result against its manifest, and its books against each other."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import polars as pl
import pyarrow.parquet as pq

from liability_core.money.amounts import BALANCE
from liability_jobs.errors import InputError
from liability_jobs.model.manifest import MANIFEST, SUCCESS, read_manifest
from liability_jobs.publish.folder import OutputFolder
from liability_jobs.results.result import EVENT, Result
from liability_jobs.storage.location import Location

_AMOUNT = {"ledger": "liability", "cancellations": "loss", "outcomes": "total_loss"}
_SHOWN_PER_BLOCK = 5


@dataclass(frozen=True)
class Verdict:
    faults: list[str]
    files: int = 0
    rows: int = 0
    # The tables whose sums were compared, and for how many pairs of an event and a rule.
    compared: tuple[str, ...] = ()
    balanced: int = 0


def verify(path: str) -> Verdict:
    root = Location.of(path)
    folder = OutputFolder(root)
    if root.info() is None:
        raise InputError(f"{root.short}: there is no such folder; check the path")
    try:
        manifest = read_manifest(root)
    except InputError as error:
        return Verdict([str(error)])
    faults = [] if folder.is_complete() else [f"{SUCCESS} is missing: the run did not finish"]
    if manifest is None:
        return Verdict([*faults, f"{MANIFEST} is missing"])
    result = Result(root, manifest)
    faults += [f"{path} is extra: the manifest lacks it" for path in folder.strangers(manifest)]
    damage = folder.damage(manifest, checksums=True)
    unreadable = damage or [f for file in manifest["files"] for f in _check_file(result, file)]
    faults += [*unreadable, *_check_counts(result)]
    compared, balanced = tuple(table for table in _AMOUNT if result.has(table)), 0
    if len(compared) > 1 and not unreadable:
        tables = (*compared, "transfers") if result.has("transfers") else compared
        for block in result.blocks(*tables):
            count, found = _check_balance(block, compared, result.decimals is not None)
            faults += found + (
                _check_transfers(block, result.decimals) if "transfers" in block else []
            )
            balanced += count
    rows = sum(file["rows"] for file in manifest["files"])
    return Verdict(faults, len(manifest["files"]), rows, compared, balanced)


def _check_file(result: Result, file: dict[str, Any]) -> Iterator[str]:
    try:
        with (result.root / file["path"]).open() as stream:
            footer = pq.ParquetFile(stream)
            rows, schema = footer.metadata.num_rows, footer.schema_arrow
    except (ValueError, OSError) as error:
        yield f"{file['path']} is not readable Parquet: {error}"
        return
    declared = list(result.manifest["tables"][file["table"]]["columns"].items())
    if (found := [(field.name, str(field.type)) for field in schema]) != declared:
        yield f"{file['path']} has the columns {found}, not {declared}"
    elif rows != file["rows"]:
        yield f"{file['path']} has {rows:,} rows, not {file['rows']:,}"
    else:
        run_id = result.manifest["run_id"]
        if result.scan(file).select((pl.col("run_id") != pl.lit(run_id)).any()).collect().item():
            yield f"{file['path']} has rows of another run than {run_id!r}"


def _check_counts(result: Result) -> Iterator[str]:
    manifest = result.manifest
    for table in sorted(set(manifest["settings"]["tables"]) - set(manifest["tables"])):
        yield f"the table {table} is missing"
    for name, table in manifest["tables"].items():
        files = result.files(name)
        if (len(files), sum(file["rows"] for file in files)) != (table["files"], table["rows"]):
            yield f"the manifest's files of {name} do not add up to its totals for that table"
    expected = manifest["totals"]["events"] * len(manifest["settings"]["rules"])
    if result.has("outcomes") and (rows := manifest["tables"]["outcomes"]["rows"]) != expected:
        yield f"outcomes has {rows:,} rows, but the run had {expected:,} pairs of event and rule"


def _differ(a: pl.Expr, b: pl.Expr, size: pl.Expr, exact: bool) -> pl.Expr:
    return (
        a != b if exact else ~((a - b).abs() <= BALANCE * size + 1e-300) | a.is_nan() | b.is_nan()
    )


def _check_balance(
    block: dict[str, pl.LazyFrame], tables: tuple[str, ...], exact: bool
) -> tuple[int, list[str]]:
    sums = [
        block[t]
        .group_by(EVENT)
        .agg(pl.col(_AMOUNT[t]).sum().alias(t), (pl.col(_AMOUNT[t]) < 0).any().alias(f"{t} < 0"))
        for t in tables
    ]
    joined = sums[0]
    for other in sums[1:]:
        joined = joined.join(other, EVENT, "full", coalesce=True)
    events = joined.collect(engine="streaming")
    # An event that loses nothing has no ledger rows, but it is in the other tables.
    amounts = [pl.col(t).fill_null(0) if t == "ledger" else pl.col(t) for t in tables]
    tests = [
        _differ(amount, amounts[-1], amounts[-1], exact).fill_null(True) for amount in amounts[:-1]
    ]
    wrong = events.filter(pl.any_horizontal(*tests, *(pl.col(f"{t} < 0") for t in tables)))
    faults = [
        f"the books of {_name(row)} do not balance, or hold a negative amount: "
        + ", ".join(f"{table} {row[table]}" for table in tables)
        for row in wrong.sort(EVENT).head(_SHOWN_PER_BLOCK).iter_rows(named=True)
    ]
    if len(wrong) > len(faults):
        faults.append(f"... and {len(wrong) - len(faults):,} more events in the same files")
    return len(events), faults


def _check_transfers(block: dict[str, pl.LazyFrame], decimals: int | None) -> list[str]:
    """After the transfers, each agent must have borne her liability."""

    def flow(table: str, agent: str, amount: str, sign: int) -> pl.LazyFrame:
        return block[table].select(
            *EVENT, agent=agent, amount=pl.col(amount) if sign > 0 else -pl.col(amount)
        )

    flows = pl.concat(
        [
            flow("ledger", "agent", "liability", -1),
            flow("cancellations", "to_agent", "loss", 1),
            flow("transfers", "payer", "amount", 1),
            flow("transfers", "payee", "amount", -1),
        ]
    )
    net = flows.group_by(*EVENT, "agent").agg(
        pl.col("amount").sum(), size=pl.col("amount").abs().sum()
    )
    off = _differ(
        pl.col("amount"), pl.lit(0), pl.col("size").sum().over(EVENT), decimals is not None
    )
    wrong = net.filter(off).sort(*EVENT, "agent").head(_SHOWN_PER_BLOCK).collect()
    return [
        f"in {_name(row)}, the transfers leave {row['agent']!r} off by {row['amount']}"
        for row in wrong.iter_rows(named=True)
    ]


def _name(row: dict[str, Any]) -> str:
    return ", ".join(f"{column.removesuffix('_id')} {row[column]!r}" for column in EVENT)
