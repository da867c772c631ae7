"""Find the header among the first rows of a text file or a sheet, and account for what is above."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from liability_jobs.errors import InputError
from liability_jobs.model.findings import Findings
from liability_jobs.spec.inputs import InputTable
from liability_jobs.spec.reading import Assumption, Reading
from liability_jobs.steps.read.layout import captions, columns
from liability_jobs.steps.read.raw import Place
from liability_jobs.steps.read.values.numerals import is_numeral

# A header is looked for in this many rows.
HEADER_ROWS = 100
ABOVE_HEADER = "rows above the header, not read"

Row = Sequence[str]


class Rating(NamedTuple):
    """How well a row serves as the header. A larger one is better."""

    # The share of the required columns that it names.
    named: float
    # How many of the `--column` flags it satisfies.
    mapped: int
    # How many of its cells are not blank.
    filled: int


@dataclass(frozen=True)
class Header:
    """The names of a file's columns, and the row that gave them; `None` if there is no such row."""

    names: list[str]
    row: int | None


@dataclass(frozen=True)
class HeaderFinder:
    """Finds a file's header, from the columns that its table should have."""

    table: InputTable
    reading: Reading
    # The columns that the file's `key=value` folders supply.
    from_folders: tuple[str, ...] = ()

    def rate(self, row: Row) -> Rating:
        filled = sum(bool(cell.strip()) for cell in row)
        if not columns.candidates(row, self.table, self.reading):
            return Rating(0.0, 0, filled)
        ours = columns.candidates([*row, *self.from_folders], self.table, self.reading)
        named = sum(column in ours for column in self.table.required) / len(self.table.required)
        given = columns.renames(self.table, self.reading).values()
        mapped = set(map(columns.simplify, given)) & set(map(columns.simplify, row))
        return Rating(named, len(mapped), filled)

    def best(self, rows: Sequence[Row]) -> tuple[Rating, int]:
        """Return the rating and the position of the likeliest header.

        That is the first row that names every required column, or else the best rated.
        """
        best = Rating(0.0, 0, 0)
        place = 0
        for position, row in enumerate(rows):
            rating = self.rate(row)
            if rating.named == 1:
                return rating, position
            if rating > best:
                best = rating
                place = position
        return best, place

    def has_table(self, rows: Sequence[Row]) -> bool:
        """Return whether these first rows have a header with the table's columns, and a row."""
        rating, at = self.best(rows)
        return rating.named == 1 and any("".join(row).strip() for row in rows[at + 1 :])

    def find(self, rows: Sequence[Row], place: Place, findings: Findings) -> Header:
        """Return the header among `rows`, which are the first of a file or a sheet.

        Raise if a row of data would be taken for the header, or for a title above it.
        """
        if self._all_by_position(rows):
            return self._by_position(rows, place, findings)
        rating, at = self.best(rows)
        names = [cell.strip() for cell in rows[at]] if rows else []
        if rating.named == 0 and rows and _is_like_the_rest(rows, at, range(len(names))):
            raise self._no_header(f"{place} {at + 1} looks like data")
        if rating.named == 1:
            self._check_is_header(rows, at, f"{place} {at + 1}")
            self._check_above(rows, at, place, findings)
        return Header(names, at)

    def _all_by_position(self, rows: Sequence[Row]) -> bool:
        """Return whether `--column` gives every required column by its position, as in "#1"."""
        given = columns.renames(self.table, self.reading)
        needed = [given.get(c, c) for c in self.table.required if c not in self.from_folders]
        if any(columns.position_of(name) is None for name in needed):
            return False
        return not any(set(needed) <= set(row) for row in rows)  # A column may be called "#1".

    def _by_position(self, rows: Sequence[Row], place: Place, findings: Findings) -> Header:
        """Return the header of a file whose columns are given by position.

        Every row is data, unless one is a header that would be recognised without any flag.
        """
        unaided = replace(self, reading=Reading())
        rating, at = unaided.best(rows)
        if rating.named == 1:
            self._check_above(rows, at, place, findings)
            return Header([cell.strip() for cell in rows[at]], at)
        given = set(columns.renames(self.table, self.reading).values())
        numbered = (f"#{k + 1}" for k in range(max(map(len, rows), default=0)))
        return Header([name if name in given else "" for name in numbered], None)

    def positions(self, header: Row) -> tuple[list[int], list[int]]:
        """Return the positions of the required ids, and those of the amounts."""
        ours = columns.candidates(header, self.table, self.reading)
        amounts = [ours[name][0] for name in ours if self.table.column(name).is_amount]
        ids = [ours[name][0] for name in self.table.required if name in ours]
        return [p for p in ids if p not in amounts], amounts

    def _check_is_header(self, rows: Sequence[Row], at: int, where: str) -> None:
        """Raise if the row has only names that `--column` gives, and looks like data.

        With `--column from_agent=A`, a row of data can pass for the header.
        """
        is_unaided = bool(columns.candidates(rows[at], self.table, Reading()))
        if is_unaided or self.reading.assumes(Assumption.HEADER_ROW):
            return
        ids, amounts = self.positions(rows[at])
        if _is_like_the_rest(rows, at, ids + amounts):
            raise self._no_header(f"{where} has the names that --column gives, but looks like data")

    def _check_above(self, rows: Sequence[Row], at: int, place: Place, findings: Findings) -> None:
        """Warn of each filled row above the header, or raise if one looks like data."""
        ids, amounts = self.positions(rows[at])
        width = sum(bool(cell.strip()) for cell in rows[at])
        for position in range(at):
            cells = {k: cell.strip() for k, cell in enumerate(rows[position]) if cell.strip()}
            if not cells:
                continue
            if amounts:
                like_data = any(is_numeral(cells.get(p, "")) for p in amounts)
            else:  # Only a gap tells a title from a row of one id.
                adjoins = all("".join(row).strip() for row in rows[position:at])
                like_data = len(cells) == width and (width > 1 or adjoins)
            where = f"{place} {position + 1}"
            is_suspect = like_data and all(p in cells for p in ids)
            if is_suspect and not self.reading.assumes(Assumption.HEADER_ROW):
                raise InputError(
                    f"{where} looks like data, but stands above the header ({place} {at + 1}), "
                    "as after sorting; move the header to the top. If it is only a title, pass "
                    f"{Assumption.HEADER_ROW.flag}"
                )
            findings.warn_once(ABOVE_HEADER, where)
            title = " ".join(cells.values())
            captions.see_title(title, f"the title at {where}", self.table, self.reading, findings)

    def _no_header(self, why: str) -> InputError:
        usual = [c.name for c in self.table.columns if c.required or (c.is_amount and not c.needs)]
        flags = (f"--column '{self.table.name}.{name}=#{k}'" for k, name in enumerate(usual, 1))
        return InputError(
            f"{why}, so there is no header in the first {HEADER_ROWS} rows. Add one "
            f"({','.join(usual)}), or give the columns by position, as in {' '.join(flags)}. If "
            f"that row is the header, map its names with --column and pass "
            f"{Assumption.HEADER_ROW.flag}{columns.other_shapes(self.table)}"
        )


def _is_like_the_rest(rows: Sequence[Row], at: int, positions: Sequence[int]) -> bool:
    """Return whether a row has, at these positions, a number or a value that other rows share."""
    values = {rows[at][p].strip() for p in positions} - {""}
    others = (row for row in rows if list(row) != list(rows[at]))
    recurring = any(row[p].strip() in values for row in others for p in positions if p < len(row))
    return recurring or any(map(is_numeral, values))
