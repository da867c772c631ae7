"""A matrix has ids along its first row and column. A cell is the loss of an edge between them."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import polars as pl

from liability_core.arrays import Floats
from liability_jobs.display import listed
from liability_jobs.errors import InputError
from liability_jobs.model.coded import texts
from liability_jobs.model.findings import Findings
from liability_jobs.spec.reading import Assumption, Reading
from liability_jobs.steps.check.spellings import check_labels
from liability_jobs.steps.read.files.fingerprint import FilePiece
from liability_jobs.tools.convert.cells import Cells
from liability_jobs.tools.convert.labels import Axis, find_ids, without_ignored_labels
from liability_jobs.tools.convert.margins import Action, Verdict, judge_columns

_SCHEMA = {"from_agent": pl.String(), "to_agent": pl.String(), "loss": pl.Float64()}
_NAMES_SHOWN = 100


def matrix_edges(
    pieces: Sequence[FilePiece], reading: Reading, transpose: bool, findings: Findings
) -> pl.DataFrame:
    if len({piece.file for piece in pieces}) != 1:
        raise InputError("a matrix is one file with at least one row; name it")
    matrix = Cells.read(pieces[0], reading, findings)
    if not matrix.batches:
        return pl.DataFrame(schema=_SCHEMA)

    matrix = without_ignored_labels(matrix)
    rows, columns = find_ids(matrix)
    is_row_read = np.isin(np.arange(len(matrix.row_numbers)), rows.lines)
    amounts = matrix.amounts(is_row_read, np.array(columns.lines, np.int64))
    _refuse_unnamed(amounts, rows, columns, matrix)
    tails, heads = rows.ids, columns.ids

    of_columns = judge_columns(amounts, rows, columns)
    of_rows = judge_columns(amounts.T, columns, rows)
    kept_columns = _agents(heads, of_columns, _undoubted(tails, of_rows), "column", matrix)
    kept_rows = _agents(tails, of_rows, _undoubted(heads, of_columns), "row", matrix)
    # A row that only names the levels of the ids is no agent, and neither is a heading.
    kept_rows = [row for row in kept_rows if amounts[row].any() or tails[row] in heads]
    _check_ids([tails[row] for row in kept_rows], [heads[k] for k in kept_columns], matrix)

    kept_rows.sort(key=tails.__getitem__)
    kept_columns.sort(key=heads.__getitem__)
    amounts = amounts[np.ix_(kept_rows, kept_columns)]
    suppliers = pl.Series(tails).gather(kept_rows)
    customers = pl.Series(heads).gather(kept_columns)
    if transpose:
        amounts = amounts.T
        suppliers, customers = customers, suppliers
    tail, head = np.nonzero(amounts)
    edges = suppliers.gather(tail), customers.gather(head), amounts[tail, head]
    return pl.DataFrame(dict(zip(_SCHEMA, edges, strict=True)), _SCHEMA)


def _refuse_unnamed(amounts: Floats, rows: Axis, columns: Axis, matrix: Cells) -> None:
    for row, name, values in zip(rows.lines, rows.ids, amounts, strict=True):
        if not name and values.any():
            where = f"{matrix.raw.place} {matrix.row_numbers[row]}"
            matrix.findings.problem("null id", f"{where}: the row has no id; give it one")
    for column, name, values in zip(columns.lines, columns.ids, amounts.T, strict=True):
        if not name and values.any():
            where = f"{matrix.raw.place.table}, column {matrix.positions[column] + 1}"
            matrix.findings.problem("null id", f"{where}: the column has no id; give it one")


def _undoubted(ids: list[str], verdicts: list[Verdict]) -> set[str]:
    return set(ids) - {ids[verdict.column] for verdict in verdicts}


def _agents(
    ids: list[str], verdicts: list[Verdict], agents_across: set[str], side: str, matrix: Cells
) -> list[int]:
    """Return the places of the `ids` that are agents, and report the lines that have a verdict.

    `agents_across` are the ids that are surely agents on the other axis.
    """
    file = matrix.raw.place.table
    findings = matrix.findings
    flag = Assumption.LITERAL_IDS.flag
    left_out: dict[str, list[int]] = {}
    for line, holds, action in verdicts:
        if action is Action.WARN or matrix.reading.assumes(Assumption.LITERAL_IDS):
            text = f"{side}s that look like {holds}, and are kept"
            findings.warn_once(text, f"{ids[line]!r} in {file}")
        elif action is Action.LEAVE_OUT and ids[line] not in agents_across:
            left_out.setdefault(holds, []).append(line)
        else:
            findings.problem(
                "not an agent",
                f"{file}: the {side} {ids[line]!r} looks like {holds}, which would become an "
                f"agent; leave it out with --ignore-column {ids[line]!r}, or pass {flag}",
            )
    for holds, lines in left_out.items():
        text = f"{side}s of {holds}, left out unless you pass {flag}"
        _warn_of(text, [ids[line] for line in lines], matrix)
    dropped = {line for lines in left_out.values() for line in lines}
    return [line for line, name in enumerate(ids) if name and line not in dropped]


def _check_ids(rows: list[str], columns: list[str], matrix: Cells) -> None:
    file = matrix.raw.place.table
    findings = matrix.findings
    for side, names in (("row", rows), ("column", columns)):
        for name, count in Counter(names).items():
            if count > 1:
                message = f"{file}: {count} {side}s have the id {name!r}; keep one"
                findings.problem("repeated id", message)
    if matrix.raw.typed:
        findings.columns.typed.add("id")
    check_labels("id", texts(sorted({*rows, *columns})), file, matrix.reading, findings)

    block = set(rows) & set(columns)
    if not block:
        findings.warn_once("matrices whose rows and columns have no id in common", file)
        return
    for names, side, other in ((rows, "rows", "column"), (columns, "columns", "row")):
        outside = [name for name in names if name not in block]
        _warn_of(f"{side} with no {other} of the same id, kept as agents", outside, matrix)


def _warn_of(text: str, names: list[str], matrix: Cells) -> None:
    """Warn of these names. Other warnings give one example, but this lists up to `_NAMES_SHOWN`."""
    shown = [repr(name) for name in names[:_NAMES_SHOWN]]
    more = " and more" if len(names) > len(shown) else ""
    example = f"{listed(shown)}{more}, in {matrix.raw.place.table}"
    matrix.findings.warn(text, range(len(names)), lambda _: example)
