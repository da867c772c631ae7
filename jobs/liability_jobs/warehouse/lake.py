"""A warehouse of Delta or Iceberg tables, which no transaction spans.

A load marks its `run_id` in `incomplete_runs` and takes it out of `runs`. It then replaces the
run's rows in each table, enters it in `runs`, and clears the mark. The mark holds the booking that
stood before, so that a later load can finish from any point.

Nobody can tell whether the load that left a mark still lives, so a later one takes the mark over.
That is safe, for two reasons. A load opens a table, then confirms that the mark is its own, and
then commits only if the table has not changed since it was opened. And a load that takes a mark
over commits to every table. So the earlier load's rows are either refused, or replaced.
"""

import datetime
import io
import logging
import random
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from typing import Any
from uuid import uuid4

import pyarrow as pa
import pyarrow.parquet as pq

from liability_jobs.errors import InputError, JobError
from liability_jobs.results.result import Published
from liability_jobs.spec.outputs import OUTPUTS
from liability_jobs.warehouse.chains import Link, chain_values, refuse_forks, tables_beside
from liability_jobs.warehouse.lake_checks import BOOKKEEPING, check_fit, layout_of, refuse_harm
from liability_jobs.warehouse.lake_schema import MARKS, schemas_for
from liability_jobs.warehouse.lake_table import ConflictError, Lake, LakeTable, TableFile
from liability_jobs.warehouse.target import Booking, Target

_log = logging.getLogger("liability")
# A commit is tried again after a conflict, as loads of other runs commit to the same tables.
_ATTEMPTS = 50
_LONGEST_PAUSE_SECONDS = 0.5

_Row = dict[str, Any]


@dataclass(frozen=True)
class _Mark:
    """A row of `incomplete_runs`."""

    run_id: str
    load_id: str
    # When the first of the unfinished loads began. It becomes `replaced_at`.
    marked_at: datetime.datetime
    # The last booking that was complete, if there was one.
    earlier_command: str | None = None
    earlier_booked_on: datetime.date | None = None
    earlier_identity: str | None = None

    @property
    def earlier(self) -> Booking | None:
        if self.earlier_booked_on is None or self.earlier_identity is None:
            return None
        return Booking(self.earlier_booked_on, self.earlier_identity)


@dataclass(frozen=True)
class _Standing:
    """What the warehouse says of one `run_id`."""

    mark: _Mark | None = None
    # Its whole row in `runs`, by column.
    booked: _Row | None = None


class LakeTarget(Target):
    """A lake as the target of one load, which keeps what that load has seen."""

    def __init__(self, lake: Lake) -> None:
        self._lake = lake
        self._load_id = uuid4().hex
        # What `booking` saw, and so what the load has decided on.
        self._seen = _Standing()

    def booking(self, result: Published) -> Booking | None:
        check_fit(result, self._open_existing(BOOKKEEPING))
        self._seen = self._standing(result.manifest.run_id)
        if self._seen.mark or not self._seen.booked:
            return None
        return Booking(self._seen.booked["booked_on"], self._seen.booked["identity"])

    def withdrawn_booking(self) -> Booking | None:
        return self._seen.mark.earlier if self._seen.mark else None

    def links(self) -> list[Link]:
        runs = self._lake.open("runs")
        return _links_in(runs) if runs else []

    def book(self, result: Published, day: datetime.date, *, replaces: bool) -> None:
        run_id = result.manifest.run_id
        self._refuse_harm(result, copies=True, clears=replaces or bool(self._seen.mark))
        # The tables are made before the mark, so that a load which takes the mark over finds every
        # table that we may write to.
        self._provide(result)
        mark = self._mark(run_id)
        tables = list(result.manifest.tables)
        if replaces or self._seen.mark:
            self._write_rows("runs", run_id, [])
            tables += [name for name in self._our_outputs() if name not in tables]
        if self._seen.mark:
            _log.warning("an earlier load of %r has not finished; this one takes over", run_id)
            self._write_history(mark, result, None)
        for name in tables:
            self._replace(name, run_id, self._copy_files(result, name))
        self._finish(mark, result, day)

    def move(self, result: Published, day: datetime.date) -> None:
        self._refuse_harm(result, copies=False, clears=False)
        self._finish(self._mark(result.manifest.run_id), result, day)

    def _mark(self, run_id: str) -> _Mark:
        """Mark the run as being loaded by us, or raise if it has changed since `booking`."""
        mark = self._next_mark(run_id)
        files = self._copy_rows(MARKS, run_id, [asdict(mark)])

        def enter(marks: LakeTable, is_retry: bool) -> None:
            if is_retry and marks.has(run_id, files[0]):
                return
            if self._standing(run_id) != self._seen:
                raise JobError(f"another load of {run_id!r} has got ahead of this one; load again")
            marks.replace(run_id, files)

        self._commit(MARKS, enter)
        return mark

    def _next_mark(self, run_id: str) -> _Mark:
        """Return our mark: that of an unfinished load taken over, or else a new one."""
        if self._seen.mark:
            return replace(self._seen.mark, load_id=self._load_id)
        now = datetime.datetime.now(datetime.UTC)
        booked = self._seen.booked
        if booked is None:
            return _Mark(run_id, self._load_id, now)
        return _Mark(
            run_id,
            self._load_id,
            now,
            earlier_command=booked["command"],
            earlier_booked_on=booked["booked_on"],
            earlier_identity=booked["identity"],
        )

    def _finish(self, mark: _Mark, result: Published, day: datetime.date) -> None:
        """Record the booking that is replaced, enter the new one in `runs`, and clear the mark."""
        manifest = result.manifest
        if mark.earlier and mark.earlier != Booking(day, manifest.identity):
            self._write_history(mark, result, mark.earlier)
        row = {
            "run_id": mark.run_id,
            "command": manifest.command,
            "booked_on": day,
            "identity": manifest.identity,
        }
        runs = self._open("runs").schema.names
        row |= {name: value for name, value in chain_values(result).items() if name in runs}

        # A load of another run may have joined the chain since this one was let in.
        def check_chains(table: LakeTable) -> None:
            if mark.earlier or chain_values(result):
                refuse_forks(result, mark.earlier_identity, _links_in(table))

        files = self._copy_rows("runs", mark.run_id, [row])
        self._replace("runs", mark.run_id, files, check_chains)
        self._clear_mark(mark.run_id, row)

    def _clear_mark(self, run_id: str, booking: _Row) -> None:
        def clear(marks: LakeTable, is_retry: bool) -> None:
            standing = self._standing(run_id)
            is_booked = standing.booked is not None and booking.items() <= standing.booked.items()
            if is_retry and standing.mark is None and is_booked:
                return
            self._confirm(standing.mark, run_id)
            marks.replace(run_id, [])

        self._commit(MARKS, clear)

    def _write_history(self, mark: _Mark, result: Published, replaced: Booking | None) -> None:
        """Enter the booking `replaced`, if there is one, in `replaced_runs`.

        Whatever an unfinished load entered there under this mark is taken out.
        """
        history = self._open("replaced_runs").rows(mark.run_id)
        rows = [row for row in history if row["replaced_at"] != mark.marked_at]
        if replaced:
            rows.append(
                asdict(replaced)
                | {
                    "run_id": mark.run_id,
                    "command": mark.earlier_command,
                    "replaced_by": result.manifest.identity,
                    "replaced_at": mark.marked_at,
                }
            )
        self._write_rows("replaced_runs", mark.run_id, rows)

    def _write_rows(self, name: str, run_id: str, rows: list[_Row]) -> None:
        self._replace(name, run_id, self._copy_rows(name, run_id, rows))

    def _copy_rows(self, name: str, run_id: str, rows: list[_Row]) -> list[TableFile]:
        if not rows:
            return []
        table = self._open(name)
        content = io.BytesIO()
        pq.write_table(pa.Table.from_pylist(rows, table.schema), content, store_schema=False)
        return [table.copy_in(content, run_id)]

    def _copy_files(self, result: Published, name: str) -> list[TableFile]:
        table = self._open(name)
        copies = []
        for file in result.files(name):
            if not file.rows:
                continue
            with (result.root / file.path).open() as source:
                copy = table.copy_in(source, result.manifest.run_id)
            if (copy.bytes, copy.rows) != (file.bytes, file.rows):
                raise JobError(f"{result.root.short}/{file.path} changed during the load")
            copies.append(copy)
        return copies

    def _replace(
        self,
        name: str,
        run_id: str,
        files: list[TableFile],
        check: Callable[[LakeTable], None] = lambda _: None,
    ) -> None:
        """Make these the run's only files in a table, or raise if the mark is no longer ours.

        `check` is shown the very version of the table that is changed, and may raise too.
        """

        def replace_if_ours(table: LakeTable, is_retry: bool) -> None:
            self._confirm(self._read_mark(run_id), run_id)
            if not (is_retry and files and table.has(run_id, files[0])):
                check(table)
                table.replace(run_id, files)

        self._commit(name, replace_if_ours)

    def _confirm(self, mark: _Mark | None, run_id: str) -> None:
        if mark is None or mark.load_id != self._load_id:
            raise JobError(f"another load has taken over the run {run_id!r}; let it finish")

    def _commit(self, name: str, change: Callable[[LakeTable, bool], None]) -> None:
        """Make the change to the table's latest version.

        `change` is also told whether it was tried before. A try that seemed to fail may have landed
        with only its answer lost, so the change must then look whether it is made already.
        """
        for attempt in range(_ATTEMPTS):
            with suppress(ConflictError):
                change(self._open(name), attempt > 0)
                return
            time.sleep(random.uniform(0, _LONGEST_PAUSE_SECONDS))
        raise JobError(f"other writers keep changing the table {name!r}; load again later")

    def _standing(self, run_id: str) -> _Standing:
        """Read the run's row in `runs` and its mark.

        `runs` is read first, so that a load which is changing it shows by its mark.
        """
        booked = self._only_row("runs", run_id)
        return _Standing(self._read_mark(run_id), booked)

    def _read_mark(self, run_id: str) -> _Mark | None:
        row = self._only_row(MARKS, run_id)
        return _Mark(*(row[name] for name in _Mark.__annotations__)) if row else None

    def _only_row(self, name: str, run_id: str) -> _Row | None:
        table = self._lake.open(name)
        rows = table.rows(run_id) if table else []
        if len(rows) > 1:
            raise InputError(f"the table {name!r} has {run_id!r} twice; delete the wrong row")
        return rows[0] if rows else None

    def _provide(self, result: Published) -> None:
        """Add the tables and columns that the result needs, once it is known to fit."""
        schemas = schemas_for(result)
        tables = self._open_existing(schemas)
        check_fit(result, tables)
        # A new warehouse gets every table, so that joins work at once.
        is_new = "runs" not in tables
        needed = [*result.manifest.tables, *tables_beside(result), *BOOKKEEPING]
        for name in schemas:
            if name not in tables and (is_new or name in needed):
                self._lake.create(name, schemas[name])
                tables[name] = self._open(name)
        check_fit(result, tables)  # Another load may have been first, with other decimals.
        filled = {name: list(record.columns) for name, record in result.manifest.tables.items()}
        for name, columns in {**filled, "runs": schemas["runs"].names}.items():
            if set(columns) - set(tables[name].schema.names):
                self._add_columns(name, [schemas[name].field(c) for c in columns])
                check_fit(result, {name: self._open(name)})

    def _add_columns(self, name: str, columns: list[pa.Field]) -> None:
        def add_missing(table: LakeTable, _is_retry: bool) -> None:
            missing = [c.with_nullable(True) for c in columns if c.name not in table.schema.names]
            if missing:
                table.add_columns(pa.schema(missing))

        self._commit(name, add_missing)

    def _refuse_harm(self, result: Published, *, copies: bool, clears: bool) -> None:
        """Raise, before anything changes, if the load would break a rule of one of its tables.

        It `copies` the result's files unless it only moves a booking, and `clears` the run from
        every table if another result may be there.
        """
        gaining = [MARKS, "runs"]
        changed = [MARKS, "runs"]
        if self._seen.mark or self._seen.booked:
            gaining.append("replaced_runs")
            changed.append("replaced_runs")
        if copies:
            gaining += [name for name, table in result.manifest.tables.items() if table.rows]
            changed += result.manifest.tables
        if clears:
            changed += self._our_outputs()
        for name, table in self._open_existing(changed).items():
            refuse_harm(name, table, result, gains_rows=name in gaining)

    def _our_outputs(self) -> list[str]:
        return layout_of(self._open_existing(OUTPUTS)).our_outputs()

    def _open_existing(self, names: Iterable[str]) -> dict[str, LakeTable]:
        return {name: table for name in names if (table := self._lake.open(name))}

    def _open(self, name: str) -> LakeTable:
        table = self._lake.open(name)
        if table is None:
            raise JobError(f"the warehouse's table {name!r} is gone; restore it, and load again")
        return table


def _links_in(runs: LakeTable) -> list[Link]:
    if "follows" not in runs.schema.names:
        return []
    rows = runs.rows(None)
    return [Link(row["run_id"], row["agreement"], row["follows"]) for row in rows if row["follows"]]
