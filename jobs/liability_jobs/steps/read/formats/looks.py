"""What a sheet tells its reader apart from its values: by hiding, striking, merging and formats."""

import math
import re
from collections.abc import Sequence
from decimal import Decimal
from functools import cache
from typing import Any

from liability_jobs.errors import InputError
from liability_jobs.model.column_facts import FEW_VALUES, LONGEST_VALUE, UnreadValues
from liability_jobs.model.findings import Findings
from liability_jobs.spec.reading import Assumption
from liability_jobs.steps.read.formats.workbook import SheetMarks, cell_text, is_struck
from liability_jobs.steps.read.layout.columns import candidates, simplify
from liability_jobs.steps.read.layout.header import HeaderFinder
from liability_jobs.steps.read.raw import NOT_OURS, NUMBER_CELL, Place
from liability_jobs.steps.read.values.currencies import AFFIX, codes_of, usual_name

# The parts of a number format that show no text: colours, conditions, padding and digits.
_SILENT = re.compile(r'"([^"]*)"|\\(.)|\[[^\]]*\]|[_*].|General|[Ee][-+]|[0#?.,@]')

# The plain ways in which a number format shows a currency: [$€-407], a bare sign, or "CHF".
_CURRENCY = re.compile(r'\[\$(?P<bracketed>[^-\]]*)|(?P<sign>[$€£¥₹₩₽])|" ?(?P<code>[A-Z]{3}) ?"')


class Looks:
    """Watches the rows of one sheet go by, and reports what their values do not say."""

    def __init__(
        self,
        finder: HeaderFinder,
        names: list[str],
        needed: list[int],
        marks: SheetMarks,
        place: Place,
        findings: Findings,
    ) -> None:
        self._table = finder.table
        self._reading = finder.reading
        self._needed = needed
        self._marks = marks
        self._place = place
        self._findings = findings
        ours = candidates(names, self._table, self._reading)
        # By position: our name for each column of amounts that is read.
        self._amounts = {
            positions[0]: name
            for name, positions in ours.items()
            if self._table.column(name).is_amount and set(positions) <= set(needed)
        }
        # By column: the currency that the formats of its cells have shown so far.
        self._currencies: dict[int, str] = {}
        # The sum of the claims under each text that their formats add, such as "Cr".
        self._claims: dict[str, Decimal] = {}
        # By position: some values that stand to the right of the last heading.
        self._beyond: dict[int, set[str]] = {}
        # The comments on the rows that are read.
        self._comments: set[str] = set()
        for position in needed:
            if position + 1 in marks.hidden_columns:
                where = f"{names[position]!r} in {place.table}"
                findings.warn_once("hidden columns, read like the others", where)

    def leaves_out(self, number: int) -> bool:
        """Warn of a hidden row, and return whether `--assume visible-rows` leaves it out.

        A filter may hide a row because it no longer counts, or just to look at the others.
        """
        if number not in self._marks.hidden_rows:
            return False
        if self._reading.assumes(Assumption.VISIBLE_ROWS):
            self._warn("hidden rows, not read", number)
            return True
        flag = Assumption.VISIBLE_ROWS.flag
        self._warn(f"hidden rows, read like the others unless you pass {flag}", number)
        return False

    def see(self, number: int, cells: Sequence[Any], row: list[str]) -> None:
        """Look at a row that will be read. `row` is the text of the cells under the headings."""
        for position in self._needed:
            if row[position]:
                self._see_cell(number, position, cells[position])
        filled = (cell for cell, text in zip(cells, row, strict=False) if text)
        if number in self._marks.struck_rows or any(map(is_struck, filled)):
            self._warn("rows that are struck through, but count unless you delete them", number)
        if self._table.shows_unread:
            self._comments.update(self._marks.comments.get(number, ()))
            for position in range(len(row), len(cells)):
                self._see_beyond(position, cells[position])

    def see_blank(self, number: int, cells_beyond: Sequence[Any]) -> None:
        """Look at a row that has nothing under the headings."""
        if any(cell.value is not None and cell_text(cell).strip() for cell in cells_beyond):
            self._warn(NOT_OURS, number)

    def see_merged(self, number: int, position: int, text: str) -> None:
        """Look at a cell that takes its value from a merged one above.

        A merged amount may be meant for each of its rows, or for all of them together.
        """
        is_amount = position in self._amounts and text.strip() not in ("", "0")
        if not is_amount or self._reading.assumes(Assumption.MERGED_AMOUNTS):
            return
        flag = Assumption.MERGED_AMOUNTS.flag
        if self._table.holds_claims:
            raise InputError(
                f"{self._place} {number}: the loss {text.removeprefix(NUMBER_CELL)} is merged over "
                "several rows, and would be booked for each; unmerge it, and give each row its own "
                f"part. If it is the loss of each row, pass {flag}"
            )
        self._warn(f"rows with a merged amount, which counts for each ({flag} confirms it)", number)

    def report(self) -> None:
        """Hand over the unread values, once the last row has gone by."""
        from openpyxl.utils import get_column_letter

        if any(self._claims):
            sums = {text: str(total) for text, total in self._claims.items()}
            self._add_unread(
                "the mark that a number format puts beside a loss", "number format", sums
            )
        for position, values in sorted(self._beyond.items()):
            name = f"#{position + 1}"
            subject = f"column {get_column_letter(position + 1)}, which has no heading,"
            self._add_unread(subject, name, dict.fromkeys(values))
        if self._comments:
            texts = dict.fromkeys(text[:LONGEST_VALUE] for text in self._comments)
            self._add_unread("a comment on a cell", "comments", texts)

    def _see_cell(self, number: int, position: int, cell: Any) -> None:
        """Raise if a cell shows an error, or another currency than the cells above it."""
        if cell.data_type == "e":
            raise InputError(f"{self._place} {number}: a cell shows {cell.value}; correct it")
        if cell.data_type != "n":
            return
        number_format = cell.number_format or ""
        mark = _currency(number_format)
        sign = usual_name(mark)
        if sign and self._currencies.setdefault(position, sign) != sign:
            raise InputError(
                f"{self._place} {number}: an amount is in {sign}, but those above are in "
                f"{self._currencies[position]}; use one currency"
            )
        if self._amounts.get(position) != "loss":
            return
        marks = self._findings.columns.currency_marks
        # Whatever stands in [$...] is a currency, even one that we do not know.
        if mark and mark not in marks and (codes_of(mark) or "[$" in number_format):
            marks[mark] = f"the number format at {self._place} {number}"
        if self._table.holds_claims and 0 <= cell.value < math.inf:
            text = _added_text(number_format)
            self._claims[text] = self._claims.get(text, Decimal(0)) + Decimal(repr(cell.value))

    def _see_beyond(self, position: int, cell: Any) -> None:
        if text := cell_text(cell).strip().removeprefix(NUMBER_CELL):
            values = self._beyond.setdefault(position, set())
            if len(values) <= FEW_VALUES:
                values.add(text[:LONGEST_VALUE])

    def _add_unread(self, subject: str, name: str, amounts: dict[str, Any]) -> None:
        if simplify(name) not in map(simplify, self._reading.ignored):
            values = UnreadValues(self._table.name, subject, name, self._place.table, amounts)
            self._findings.columns.add_unread(values)

    def _warn(self, text: str, number: int) -> None:
        self._findings.warn_once(text, f"{self._place} {number}")


@cache
def _currency(number_format: str) -> str:
    """Return the currency that a number format shows, or "" if it shows none.

    It may be a sign or a code, as in [$€-407], $#,##0 and #,##0 "CHF".
    """
    shown = _CURRENCY.search(number_format)
    if shown and not shown["sign"]:
        return shown["bracketed"] or shown["code"] or ""
    # A bare sign may be part of a longer one, such as R$. A code may be escaped letter by letter.
    text = _shown_text(number_format)
    if text.isalpha() and codes_of(text):
        return text
    spelt = re.search(AFFIX, text)
    if spelt and codes_of(spelt[0]):
        return spelt[0]
    return shown["sign"] if shown else ""


@cache
def _added_text(number_format: str) -> str:
    """Return what a format shows beside a positive number, apart from its currency.

    Accounting programs export a credit as a positive number with the format 0.00 "Cr", or (0.00).
    """
    text = _shown_text(number_format).removesuffix(".-").removesuffix(",-")  # Whole units: 20.-
    if codes_of(text) and text.isalpha():
        return ""
    without_currency = re.sub(AFFIX, lambda affix: "" if codes_of(affix[0]) else affix[0], text)
    return without_currency.strip(" ,.'’\xa0")  # Some formats group digits with these.


def _shown_text(number_format: str) -> str:
    for_positive = re.split(r';(?=(?:[^"]*"[^"]*")*[^"]*$)', number_format)[0]
    return _SILENT.sub(lambda part: part[1] or part[2] or "", for_positive).strip()
