"""Which of a matrix's first rows and columns hold ids, and which ids they give.

Each axis may have several levels, such as a region and a sector, or a name and a code. The levels
that the two axes have in common make the ids: as few of them as tell all lines apart.
"""

import re
from collections import Counter
from dataclasses import replace
from typing import NamedTuple

from liability_jobs.errors import InputError
from liability_jobs.spec.reading import Assumption, Reading
from liability_jobs.steps.read.layout.columns import simplify
from liability_jobs.steps.read.values.numerals import is_numeral
from liability_jobs.tools.convert.cells import MOST_LEVELS, Cells, is_word

# This stands between the parts of an id that has several levels.
_JOINER = " / "
# A line holds names if more than this share of its cells are words.
_SHARE_OF_WORDS = 0.8


class Axis(NamedTuple):
    """The rows that hold amounts, or the columns."""

    # The place of each among the matrix's cells.
    lines: list[int]
    ids: list[str]
    # The text of all levels of each, as a code may stand beside the name "Total output".
    titles: list[str]
    # Whether `--ignore-column` took any away.
    has_ignored: bool


def without_ignored_labels(matrix: Cells) -> Cells:
    """Leave out the columns that `--ignore-column` names, if they stand before the rows' ids.

    A column of numbers there, such as an order, would be taken for the first of the amounts.
    """
    ignored = set(map(simplify, matrix.reading.ignored)) - {""}
    if not ignored:
        return matrix
    across = matrix.row(0)
    first_amounts = _count_levels(_left_columns(matrix), across)
    for column in range(first_amounts, min(len(across), MOST_LEVELS + len(ignored))):
        if simplify(across[column - 1]) not in ignored:
            break
        if simplify(across[column]) in ignored:
            continue
        cells = [cell for cell in matrix.column(column)[1:] if cell.strip()]
        # Ids that are numbers show themselves by heading the columns too, each once.
        heads_columns = sorted(cells) == sorted(filter(None, across[column + 1 :]))
        are_codes = heads_columns and not is_numeral(across[column])
        if cells and (are_codes or all(map(is_word, cells))):
            kept = [k for k in range(column) if simplify(across[k]) not in ignored]
            labels = [matrix.positions[k] for k in kept]
            return replace(matrix, positions=labels + matrix.positions[column:])
    return matrix


def _left_columns(matrix: Cells) -> list[list[str]]:
    return [matrix.column(column) for column in range(min(len(matrix.positions), MOST_LEVELS))]


def find_ids(matrix: Cells) -> tuple[Axis, Axis]:
    """Find the matrix's ids, and return the axis of its rows and that of its columns."""
    height = len(matrix.row_numbers)
    left = _left_columns(matrix)
    top = [matrix.row(row) for row in range(min(height, MOST_LEVELS))]
    first_column = _count_levels(left, top[0])
    first_row = _count_levels(top, left[0])
    if not matrix.raw.typed:  # Parquet has one row of names.
        first_row = 1
    _refuse_unlabelled(matrix, left[0], top[0])

    row_levels = [matrix.ids_of_column(column, first_row) for column in range(first_column)]
    column_levels = [matrix.ids_of_row(row, first_column) for row in range(first_row)]
    if tuples := matrix.tuple_names(first_column):
        column_levels = [list(level) for level in zip(*tuples, strict=True)]
    pairs = _common_levels(row_levels, column_levels, matrix)
    rows = _joined(row_levels, [level for level, _ in pairs], "column", matrix)
    columns = _joined(column_levels, [level for _, level in pairs], "row", matrix)
    return (
        _axis(first_row, rows, row_levels, matrix.reading),
        _axis(first_column, columns, column_levels, matrix.reading),
    )


def _axis(first: int, ids: list[str], levels: list[list[str]], reading: Reading) -> Axis:
    ignored = set(map(simplify, reading.ignored)) - {""}
    kept = [place for place, name in enumerate(ids) if simplify(name) not in ignored]
    return Axis(
        lines=[first + place for place in kept],
        ids=[ids[place] for place in kept],
        titles=[" ".join(level[place] for level in levels) for place in kept],
        has_ignored=len(kept) < len(ids),
    )


def _count_levels(lines: list[list[str]], across: list[str]) -> int:
    """Count the first `lines` that hold ids. `across` is the first line of the other axis."""
    ids = set(lines[0][1:]) - {""}
    other_ids = set(across[1:]) - {""}
    count = 1
    for line in lines[1:-1]:
        cells = [cell for cell in line[count + 1 :] if cell.strip()]
        is_words = len(cells) > 1 and sum(map(is_word, line[1:])) > _SHARE_OF_WORDS * len(cells)
        # Codes such as 211 stand beside the names on one axis, and alone on the other.
        is_codes = len(set(cells)) == len(cells) > 1 and other_ids.issuperset(cells)
        is_codes = is_codes and ids.isdisjoint(other_ids) and not is_numeral(line[0])
        # In a sheet, pandas writes a level's name, such as "region", on both axes.
        is_names = len(set(cells)) > 1 and all(map(is_word, cells))
        is_agent = line[0] in ids and not is_names
        if is_agent or not (is_words or is_codes):
            break
        count += 1
    return count


def _refuse_unlabelled(matrix: Cells, left: list[str], top: list[str]) -> None:
    """Raise if the first row or column looks like amounts, which would be taken for ids."""
    if matrix.reading.assumes(Assumption.HEADER_ROW) or set(left[1:]) == set(top[1:]):
        return
    top_is_amounts, left_is_amounts = (not any(map(is_word, line[1:])) for line in (top, left))
    have_ids_in_common = not (set(left[1:]) - {""}).isdisjoint(top[1:])
    # A line of amounts is no line of ids if the matrix would be square with it as a part.
    if top_is_amounts and left_is_amounts:
        is_blank_diagonal = not top[0] and len(top) == len(left) and "" in (*top[1:], *left[1:])
        lacks_ids = is_numeral(top[0]) or (is_blank_diagonal and not have_ids_in_common)
    elif left_is_amounts:
        lacks_ids = bool(top[0]) and len(top) == len(left) - 1 and not have_ids_in_common
    else:
        lacks_ids = top_is_amounts and bool(top[0]) and len(left) == len(top) - 1
    if lacks_ids:
        side = "column" if left_is_amounts and not top_is_amounts else "row"
        raise InputError(
            f"{matrix.raw.place.table}: the first {side} looks like amounts, so the matrix lacks "
            "its ids; add them along the first row and column. If those are the ids, pass "
            f"{Assumption.HEADER_ROW.flag}"
        )


def _common_levels(
    row_levels: list[list[str]], column_levels: list[list[str]], matrix: Cells
) -> list[tuple[int, int]]:
    """Return, in order, the pairs of a row level and a column level that have ids in common."""
    pairs: list[tuple[int, int]] = []
    for row_level, rows in enumerate(row_levels):
        free = set(range(len(column_levels))) - {level for _, level in pairs}
        overlap = {}
        for level in sorted(free):
            _restore_r_names(rows, column_levels[level], matrix)
            _restore_r_names(column_levels[level], rows, matrix)
            overlap[level] = len(set(rows) & set(column_levels[level]) - {""})
        if any(overlap.values()):
            pairs.append((row_level, max(overlap, key=overlap.__getitem__)))
    return pairs


def _restore_r_names(originals: list[str], changed: list[str], matrix: Cells) -> None:
    """Replace each name in `changed` that R has respelt with its spelling in `originals`.

    R turns the column "3D printing" into X3D.printing, and leaves the row's name as it is.
    """
    if matrix.reading.assumes(Assumption.LITERAL_IDS):
        return
    unmatched = set(originals) - set(changed) - {""}
    spellings = Counter(map(_as_r_name, originals))
    meant = {_as_r_name(name): name for name in unmatched if spellings[_as_r_name(name)] == 1}
    for place, name in enumerate(changed):
        if name in meant:
            text = "ids that R has respelt, read as they stand on the other axis"
            matrix.findings.warn_once(
                text, f"{name!r} as {meant[name]!r} in {matrix.raw.place.table}"
            )
            changed[place] = meant[name]


def _as_r_name(name: str) -> str:
    prefix = "" if re.match(r"[^\W\d_]|\.(?!\d)", name) else "X"
    return prefix + re.sub(r"[^\w.]", ".", name)


def _joined(levels: list[list[str]], common: list[int], side: str, matrix: Cells) -> list[str]:
    """Return the ids of one axis, made of as few of its `levels` as tell its lines apart.

    The `common` levels are used first. `side` says whether a level is a row or a column.
    """
    if len(levels) == 1:
        return levels[0]
    used: list[int] = []
    ids: list[str] = []
    others = [level for level in range(len(levels)) if level not in common]
    for level in [*common, *others]:
        used.append(level)
        # A heading that spans several lines is written only in the first.
        parts = [*(_filled(levels[upper]) for upper in used[:-1]), levels[level]]
        ids = [_JOINER.join(filter(None, line)) for line in zip(*parts, strict=True)]
        # Stop once every line that has any name has an id of its own.
        named = [name for name, *cells in zip(ids, *levels, strict=True) if any(cells)]
        if all(named) and len(set(named)) == len(named):
            break
    for level in sorted(set(range(len(levels))) - set(used)):
        text = "rows and columns of further names, not read"
        matrix.findings.warn_once(
            text, f"{side} {level + 1} of the matrix in {matrix.raw.place.table}"
        )
    return ids


def _filled(names: list[str]) -> list[str]:
    filled = names[:1]
    for name in names[1:]:
        filled.append(name or filled[-1])
    return filled
