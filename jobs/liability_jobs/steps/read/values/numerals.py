"""Numbers written as text. Which mark is the decimal one is decided per column, never guessed."""

import copy
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from decimal import Decimal

import numpy as np
import pyarrow as pa

from liability_jobs.model.coded import take
from liability_jobs.spec.reading import Assumption, Reading
from liability_jobs.steps.read.raw import NULL_MARKER, NUMBER_CELL
from liability_jobs.steps.read.values.currencies import AFFIX, is_currency, usual_name
from liability_jobs.steps.read.values.ids import unwrap
from liability_jobs.steps.read.values.spellings import matching

# A sign, a currency, the digits, and then a currency or a percent sign. Each may be absent.
_AFFIXED = re.compile(rf"([-+]?)({AFFIX})? *(.*?) *({AFFIX}|%)?", re.DOTALL)

# How accounts write a negative amount: (20.00), $(20.00), 20,00- or 20.00 CR.
_CREDIT = re.compile(
    rf"((?:{AFFIX})? *)\((.*\d.*)\)( *(?:{AFFIX})?)|(.*\d.*?) *(?:-|CR|Cr)", re.DOTALL
)


def _grammar(decimal: str, group: str) -> re.Pattern[str]:
    """Return the pattern of a number with this decimal mark, and this mark between thousands."""
    thousands = rf"[1-9]\d{{0,2}}(?P<g>[{group} '’])\d{{3}}(?:(?P=g)\d{{3}})*"
    lakhs = r"[1-9]\d?(?:,\d\d)+,\d{3}|" if group == "," else ""
    fraction = rf"[{decimal}]\d"
    number = rf"(?:{thousands}|{lakhs}\d+)(?:{fraction}*)?|{fraction}+"
    return re.compile(rf"[-+]?(?:{number})(?:[eE][-+]?\d{{1,3}})?", re.ASCII)


_GRAMMARS = {"point": _grammar(".", ","), "comma": _grammar(",", ".")}
# Such as 1.234, whose mark may be either the decimal one or that of thousands.
TWO_READINGS = re.compile(r"[^0-9]*[1-9][0-9]{0,2}[.,][0-9]{3}[^0-9]*")
# For each decimal mark, what turns a number written with it into one that `Decimal` reads.
_PLAIN = {"point": str.maketrans("", "", ", '’"), "comma": str.maketrans(",", ".", ". '’")}
# A text of this length or more is not taken for a number when a file's layout is judged.
_TOO_LONG = 100


class NumeralError(ValueError):
    """An amount that cannot be used. The message completes the sentence "the loss 'x' ..."."""


class ColumnStyleError(NumeralError):
    """The column mixes styles, so that no value in it can be trusted, whatever its network."""


class Numerals:
    """Reads the numbers in one column of one file.

    `column` returns values of the whole column. It is called only if a value needs the others to
    show which mark is the decimal one.
    """

    def __init__(
        self,
        column: Callable[[], Iterable[str]],
        reading: Reading,
        *,
        point_is_decimal: bool,
        percent: bool,
    ) -> None:
        self._column = column
        self._mark = reading.decimal_mark
        self._percent = percent
        self._point_is_decimal = point_is_decimal
        self._any_code = reading.assumes(Assumption.CURRENCY_CODES)
        # How the mark is known, as the end of a message.
        self._source = f"--decimal-mark is {self._mark}"
        self._searched = False
        self.currency: str | None = None
        # The currency's signs and codes, as they were written.
        self.marks: set[str] = set()
        # The sign that last stood before an amount with a code, such as the $ of $5 CAD.
        self._sign: str | None = None
        # A value with two readings, if one was settled by other values of the column.
        self.inferred: str | None = None

    def read(self, text: str) -> Decimal | None:
        """Return the number in a cell, or `None` if it is empty. Raise `NumeralError` otherwise."""
        if text.startswith(NUMBER_CELL):
            return Decimal(text[1:])
        text = unwrap(text.strip()) or text
        if text.isascii() and text.isdigit():
            return Decimal(text)
        if text.strip() in ("", NULL_MARKER, '=""'):
            return None
        readings, affixes = _readings(text)
        is_percentage = self._percent and affixes == ["%"]
        if not readings or ("%" in affixes and not is_percentage):
            raise NumeralError("is not a number; correct it")
        if is_percentage:
            return self._choose(text, readings, is_money=False) / 100
        if affixes:
            self._check_currency(affixes)
        return self._choose(text, readings, is_money=bool(affixes))

    def apart(self) -> "Numerals":
        """Return a reader like this one, from whose cells this one learns nothing."""
        other = copy.copy(self)
        other.marks = set()
        return other

    def takes_as_decimal(self, text: str) -> bool:
        """Return whether the one point or comma of this plain number is its decimal mark."""
        try:
            return self.read(text) == Decimal(text.replace(",", "."))
        except NumeralError:
            return False

    def _check_currency(self, affixes: list[str]) -> None:
        """Raise unless the affixes name a currency, and the same one as in the rest of the column.

        An amount may have both a sign and a code, as in $5 CAD. The last is the more exact.
        """
        for affix in affixes:
            if not is_currency(affix) and not self._any_code:
                raise NumeralError(
                    f"has {affix!r}, which may be a magnitude or a unit; write the amount in full. "
                    f"If that is a currency, pass {Assumption.CURRENCY_CODES.flag}"
                )
        self.marks.add(affixes[-1])
        currency = usual_name(affixes[-1])
        if self.currency is None or self.currency == usual_name(affixes[0]):
            self.currency = currency
        # A bare $ may follow $5 CAD.
        if currency not in (self.currency, self._sign):
            raise ColumnStyleError(f"is not in {self.currency} like the others; use one currency")
        if len(affixes) > 1:
            self._sign = usual_name(affixes[0])

    def _choose(self, text: str, readings: dict[str, Decimal], is_money: bool) -> Decimal:
        """Return the reading under the column's decimal mark, or raise if that is in doubt."""
        if len(readings) == 2 and readings["point"] == readings["comma"]:
            return readings["point"]
        if self._mark is None and not self._searched:
            self._search()
        if self._mark is None:
            if self._point_is_decimal and "," not in text and not is_money:
                return readings["point"]
            raise NumeralError(
                f"could be {readings['point']:f} or {readings['comma']:f}; "
                "pass --decimal-mark point for the first or --decimal-mark comma for the second"
            )
        if self._mark not in readings:
            # If --decimal-mark gave the mark, this value casts no doubt on the others.
            fault = ColumnStyleError if self._searched else NumeralError
            raise fault(f"has no decimal {self._mark}, but {self._source}; use one style")
        is_default = self._mark == "point" and self._point_is_decimal and "," not in text
        if self._searched and len(readings) == 2 and (is_money or not is_default):
            self.inferred = text
        return readings[self._mark]

    def _search(self) -> None:
        """Take the decimal mark from the column's first value that only one mark can explain."""
        self._searched = True
        for text in self._column():
            if len(readings := _readings(text)[0]) == 1:
                (self._mark,) = readings
                self._source = f"{text.strip()!r} in the same column does"
                return


def showing_mark(labels: pa.Array) -> Iterator[str]:
    """Yield those of the labels that only one decimal mark can explain."""
    is_mute = np.zeros(len(labels), np.bool_)
    is_mute[matching(labels, r"^(\d*|[1-9]\d{0,2}[.,]\d{3})$")] = True
    for label in take(labels, np.flatnonzero(~is_mute)):
        if len(_readings(label.as_py())[0]) == 1:
            yield label.as_py()


def is_numeral(text: str) -> bool:
    """Return whether the text is a number in any style."""
    if text.startswith(NUMBER_CELL):
        return True
    # Where a file's layout is judged, (1) is far more often a label than an amount.
    return (
        len(text) < _TOO_LONG and not _CREDIT.fullmatch(text.strip()) and bool(_readings(text)[0])
    )


def _readings(text: str) -> tuple[dict[str, Decimal], list[str]]:
    """Return the text's value under each mark that can explain it, and its signs or codes."""
    # NFKC would turn 10² into 102, so it is applied only to what is safe: widths and spaces.
    safe = (unicodedata.normalize("NFKC", c) if c >= "\uff00" or c.isspace() else c for c in text)
    plain = "".join(safe).replace("−", "-").strip()
    if len(plain) < _TOO_LONG and (credit := _CREDIT.fullmatch(plain)):
        plain = "-" + "".join(part for part in credit.groups() if part)
    parts = _AFFIXED.fullmatch(plain)
    assert parts is not None, "every group is optional"
    sign, before, digits, after = parts.groups()
    if digits == "-" and (before or after) not in (None, "%"):  # Excel's accounting zero.
        digits = "0"
    readings = {
        mark: Decimal((sign + digits).translate(_PLAIN[mark]))
        for mark, grammar in _GRAMMARS.items()
        if grammar.fullmatch(sign + digits)
    }
    return readings, [affix for affix in (before, after) if affix]
