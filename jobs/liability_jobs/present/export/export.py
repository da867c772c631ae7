"""`liability export`: choose the tables, and write them with what they rest on."""

import datetime
import logging
import os
from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from liability_jobs.display import estimate
from liability_jobs.errors import InputError
from liability_jobs.present.export.csv_folder import write_folder
from liability_jobs.present.export.workbook import (
    SHEET_ROWS,
    WorkbookWriter,
    is_untouched_export,
    needs_text,
)
from liability_jobs.results.assumptions import assumptions, explain_rule
from liability_jobs.results.destination import make_room, outside
from liability_jobs.results.figures import Figures
from liability_jobs.results.payments import with_payments
from liability_jobs.results.result import Published
from liability_jobs.results.standings import Standings
from liability_jobs.results.statement import Statement
from liability_jobs.storage import atomic
from liability_jobs.storage.location import Location

_log = logging.getLogger("liability")
_ASSUMPTIONS = "assumptions"
_FIRMS = "firms"
# The largest tables come last, so that a reader meets the answers first.
_LAST = ("weights", "outcomes", "transfers", "cancellations", "ledger")
# A workbook opens on the first of these that it has.
_WANTED = ("payments", "net_transfers", _FIRMS)
_OTHER_FORMATS = (".csv", ".xls", ".xlsm", ".ods", ".pdf", ".html", ".parquet")
_ABOUT_FIRMS = (
    "A firm incurs the losses on contracts that its suppliers cancel. "
    "It is then repaid, or pays in, until it bears just its share under the rule."
)
_ABOUT_PAYMENTS = (
    "Pay by this table alone. The tables transfers and net_transfers are other ways to settle, "
    "and are not to be paid as well."
)
_ABOUT_LEDGER = (
    "Scenarios and sources are alternatives, so do not add up their bills. "
    "Weight each by its probability."
)

_Notes = list[tuple[str, str]]


@dataclass(frozen=True)
class Exported:
    """Where the export is, the rows of each table in it, and the tables that were too large."""

    target: Location
    rows: dict[str, int]
    left_out: list[str]


def export(
    result: Published,
    out: str | os.PathLike[str],
    party: str | None,
    names: Sequence[str] | None,
    overwrite: bool,
) -> Exported:
    target = outside(result, out)
    if target.name.lower().endswith(_OTHER_FORMATS):
        raise InputError(
            f"--out {target.short}: name a file that ends in .xlsx, or a folder for CSV files"
        )
    result.require("export")
    tables = _tables(result, party)
    notes = _notes(result, party)
    if names is not None:
        choices = [_ASSUMPTIONS, *tables]
        if not names or set(names) - set(choices):
            raise InputError(f"--tables {','.join(names)!r}: choose from {','.join(choices)}")
        tables = {name: tables[name] for name in names if name != _ASSUMPTIONS}
    if target.name.lower().endswith(".xlsx"):
        make_room(target, "an untouched export", is_untouched_export, overwrite)
        return _to_workbook(result, tables, notes, target)
    return Exported(target, write_folder(target, tables, _as_frame(notes), overwrite), [])


def _tables(result: Published, party: str | None) -> dict[str, pl.LazyFrame]:
    """Return the tables to export, in order: those of the whole result, or of one party."""
    figures = Figures.of(result)
    position = None
    if party is not None:
        statement = Statement.of(result, party)
        tables = statement.tables
        if statement.balance is not None:
            tables = {"balance": statement.balance.lazy(), **tables}
        position = statement.position
    else:
        tables = {name: result.frame(name) for name in result.tables}
        if result.has(*figures.needed):
            position = figures.positions(figures.fees)
    ordered = sorted(tables, key=lambda name: _LAST.index(name) if name in _LAST else -1)
    first = {}
    if position is not None:
        payments = with_payments(position.drop("fee", strict=False))
        first[_FIRMS] = payments.rename({"party": "firm"}).lazy()
    return first | {name: tables[name] for name in ordered}


def _notes(result: Published, party: str | None) -> _Notes:
    """Return the items and details that say what the export rests on."""
    manifest = result.manifest
    notes = [("run", manifest.run_id), ("completed", manifest.completed_at)]
    if party is not None:
        notes.append(("statement for", party))
    if result.agreement:
        notes.append(("agreement", result.agreement.reference))
    if manifest.settings.since:
        notes.append(("follows", manifest.settings.since.run_id))
    if result.has("payments"):
        notes.append(("payments", _ABOUT_PAYMENTS))
    if party is None:  # A warning may name another party.
        notes += [("warning", warning) for warning in manifest.warnings or ()]
    notes += [("assumption", sentence) for sentence in assumptions(result)]
    notes += [(f"rule {rule}", explain_rule(result, rule)) for rule in result.rules]
    figures = Figures.of(result)
    rule = result.rule_with_terms
    fees = f" Under {rule}, that leaves out any fee." if rule in result.rules else ""
    if figures.fees is not None:
        fees = f" Under {rule}, that includes its fee."
    notes.append((_FIRMS, f"{figures.note} {_ABOUT_FIRMS}{fees}"))
    if party is None and result.has(*figures.needed):
        notes += _savings(Standings.of(figures))
    if not result.is_settlement:
        notes.append(("ledger", _ABOUT_LEDGER))
    if result.decimals is not None:
        notes.append(("money", f"Bills are exact to {result.decimals} decimal places."))
    if party is None:  # The names of another party's files are not for a statement.
        for table, files in manifest.inputs.items():
            more = f" and {len(files) - 1:,} more" if len(files) > 1 else ""
            name = files[0].path.rpartition("/")[2]
            notes.append((f"input {table}", f"{name}, SHA-256 {files[0].sha256}{more}"))
    return [*notes, ("made by", f"liability {manifest.product_version}")]


def _savings(standings: Standings) -> _Notes:
    figures = standings.figures
    notes = [("caution", figures.baseline_caution)] if figures.baseline_caution else []
    if figures.members is not None and standings.is_compared:
        against = f"under {standings.rule}, against {figures.result.baseline}, {figures.basis}"
        members_gain = standings.rows.filter(is_member=True)["gain"].sum()
        outsiders_gain = standings.rows.filter(is_member=False)["gain"].sum()
        notes.append(("members", f"They save {estimate(members_gain)} {against}."))
        notes.append(("outsiders", f"They pay {estimate(-outsiders_gain)} more {against}."))
    return notes


def _as_frame(notes: _Notes) -> pl.DataFrame:
    return pl.DataFrame(notes, ["item", "detail"], orient="row")


def _to_workbook(
    result: Published, tables: dict[str, pl.LazyFrame], notes: _Notes, target: Location
) -> Exported:
    frames = {}
    left_out = []
    for name, table in tables.items():
        count = table.select(pl.len()).collect(engine="streaming").item()
        if count > SHEET_ROWS:
            left_out.append(name)
            why = (
                f"{name} is left out, as its {count:,} rows do not fit on a sheet; "
                "export to a folder instead"
            )
            notes.append(("left out", why))
            _log.warning("%s", why)
            continue
        frames[name] = table.collect(engine="streaming")
        for column in frames[name]:
            if needs_text(column):
                why = f"{name}.{column.name} has more digits than a spreadsheet's numbers keep."
                notes.append(("as text", why))
    book = WorkbookWriter(datetime.datetime.fromisoformat(result.manifest.completed_at))
    book.add_sheet(_ASSUMPTIONS, _as_frame(notes), wrap=True)
    for name, frame in frames.items():
        book.add_sheet(name, frame)
    book.open_on(next((name for name in (*_WANTED, *frames) if name in frames), _ASSUMPTIONS))
    atomic.write(target, book.finish())
    return Exported(target, {name: len(frame) for name, frame in frames.items()}, left_out)
