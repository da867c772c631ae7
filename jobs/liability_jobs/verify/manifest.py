"""Whether the manifest tells the truth about itself and its files. `load` asks this too."""

import errno
import math
from collections.abc import Iterator

import msgspec
import polars as pl
import pyarrow.parquet as pq

from liability_core.money.amounts import BALANCE
from liability_jobs.model.manifest import LARGEST_PAYERS, FileRecord, identity_of
from liability_jobs.results.grouping import expected_loss
from liability_jobs.results.result import Published
from liability_jobs.spec.output_table import Kind
from liability_jobs.spec.state import declaration_of
from liability_jobs.verify.faults import TINY

# Where each rule's loss can be read, the smallest table first.
_RUN_LOSSES = {
    "comparison": pl.col("expected_loss"),
    "source_risk": pl.col("expected_loss"),
    "edge_risk": pl.col("expected_loss"),
    "summary": pl.col("mean_liability"),
    "outcomes": expected_loss("total_loss"),
}
_SETTLED_LOSSES = {"cancellations": pl.col("loss"), "ledger": pl.col("liability")}


def footer_fault(result: Published, file: FileRecord) -> str | None:
    """Return what is wrong if a file's columns or number of rows are not the manifest's."""
    try:
        with (result.root / file.path).open() as stream:
            footer = pq.ParquetFile(stream)
            rows = footer.metadata.num_rows
            schema = footer.schema_arrow
    except (ValueError, OSError) as error:
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise  # The disk failed. Arrow's own complaints have no number.
        return f"{file.path} is not readable Parquet: {error}"
    declared = list(result.manifest.tables[file.table].columns.items())
    if (stored := [(field.name, str(field.type)) for field in schema]) != declared:
        return f"{file.path} has the columns {stored}, not {declared}"
    return f"{file.path} has {rows:,} rows, not {file.rows:,}" if rows != file.rows else None


def inner_faults(result: Published) -> Iterator[str]:
    """Yield the faults where the manifest contradicts itself. No file is read."""
    manifest = result.manifest
    settings = manifest.settings
    totals = manifest.totals
    for table in sorted(set(settings.tables) - set(manifest.tables)):
        yield f"the table {table} is missing"
    for name, record in manifest.tables.items():
        files = result.files(name)
        if (len(files), sum(file.rows for file in files)) != (record.files, record.rows):
            yield f"the manifest's files of {name} do not add up to its totals for that table"
        declared = declaration_of(name)
        for column in declared.columns if declared else ():
            stored = record.columns.get(column.name)
            if stored is None and column.nullable:  # The result is older than the column.
                continue
            if column.kind is not Kind.MONEY:
                continue
            if stored != str(column.kind.arrow_type(settings.decimals)):
                yield (
                    f"the manifest's decimals are {settings.decimals}, "
                    f"but {name}.{column.name} is stored as {stored}"
                )
    identity = identity_of(manifest.command, manifest.run_id, settings, manifest.inputs)
    if identity != manifest.identity:
        yield "the manifest's settings or inputs are not those that its identity was made from"
    if sorted(totals.rules) != settings.rules:
        yield f"the manifest has totals for {sorted(totals.rules)}, but the rules {settings.rules}"
    counts = {
        "outcomes": (totals.events * len(settings.rules), "pairs of event and rule"),
        "comparison": (totals.networks * len(settings.rules), "pairs of network and rule"),
        "rejects": (totals.rejected, "rejected networks"),
    }
    for table, (expected, what) in counts.items():
        if not result.has(table) and table != "rejects":  # Missing rejects count as none.
            continue
        rows = manifest.tables[table].rows if result.has(table) else 0
        if rows != expected:
            yield f"{table} has {rows:,} rows, but the manifest has {expected:,} {what}"


def total_faults(result: Published) -> Iterator[str]:
    """Yield the faults where the manifest's totals are not those of the files.

    The files must be readable.
    """
    totals = result.manifest.totals
    losses = _SETTLED_LOSSES if result.is_settlement else _RUN_LOSSES
    if table := next(filter(result.has, losses), None):
        by_rule = result.frame(table).group_by("rule").agg(losses[table].cast(pl.Float64).sum())
        stored = dict(by_rule.collect(engine="streaming").rows())
        for rule, claim in totals.rules.items():
            loss = stored.get(rule, 0)
            if not math.isclose(claim.loss, loss, rel_tol=BALANCE, abs_tol=TINY):
                yield f"the manifest's loss under {rule} is {claim.loss}, but {table} gives {loss}"
    if result.has("cancellations") and not result.has("outcomes"):
        events = 0
        for file in result.files("cancellations"):
            firsts = result.scan(file).filter(step=1).select("network_id", "scenario_id", "source")
            events += firsts.unique().select(pl.len()).collect(engine="streaming").item()
        if events != totals.events:
            yield f"cancellations has {events:,} events, but the manifest has {totals.events:,}"
    if result.has("summary"):
        for rule, of_rule in totals.rules.items():
            payers = result.frame("summary").filter(pl.col("mean_liability") > 0, rule=pl.lit(rule))
            order = [-pl.col("mean_liability"), pl.col("network_id"), pl.col("agent")]
            largest = payers.bottom_k(LARGEST_PAYERS, by=order)
            largest = largest.select("network_id", "agent", "mean_liability")
            claimed = map(msgspec.structs.astuple, of_rule.largest_payers)
            if set(largest.collect().rows()) != set(claimed):
                yield f"the manifest's largest payers under {rule} are not those of summary"
