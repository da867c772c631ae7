"""Numbers written as text. Which mark is the decimal one is decided per column, never guessed."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from decimal import Decimal

from liability_jobs.read.ids import unwrap
from liability_jobs.read.raw import NULL_MARKER, NUMBER_CELL

# Any three capitals pass for a currency code, but those of a scale must not.
_CURRENCY = r"[A-Z]{0,2}\$|[€£¥₹₩₽₺₪]|(?!MIO|MLN|MIL|MRD|BLN|TSD|THS|PCT|BPS)[A-Z]{3}|kr\.?|zł|Kč"
_AFFIXED = re.compile(rf"([-+]?)({_CURRENCY})? *(.*?) *({_CURRENCY}|%)?", re.DOTALL)
_SAME_CURRENCY = {"USD": "$", "US$": "$", "EUR": "€", "GBP": "£", "kr.": "kr"}


def _grammar(decimal: str, group: str) -> re.Pattern[str]:
    thousands = rf"[1-9]\d{{0,2}}(?P<g>[{group} '’])\d{{3}}(?:(?P=g)\d{{3}})*"
    lakhs = r"[1-9]\d?(?:,\d\d)+,\d{3}|" if group == "," else ""
    fraction = rf"[{decimal}]\d"
    number = rf"(?:{thousands}|{lakhs}\d+)(?:{fraction}*)?|{fraction}+"
    return re.compile(rf"[-+]?(?:{number})(?:[eE][-+]?\d{{1,3}})?", re.ASCII)


_GRAMMARS = {"point": _grammar(".", ","), "comma": _grammar(",", ".")}
# Such as 1.234, whose mark may be either the decimal one or that of thousands.
TWO_READINGS = re.compile(r"[^0-9]*[1-9][0-9]{0,2}[.,][0-9]{3}[^0-9]*")
_PLAIN = {"point": str.maketrans("", "", ", '’"), "comma": str.maketrans(",", ".", ". '’")}


class NumeralError(ValueError):
    """Completes the sentence "the loss 'x' ..."."""


class ColumnStyleError(NumeralError):
    """The column mixes styles, so that no value in it can be trusted, whatever its network."""


class Numerals:
    """Reads one column of one file. `column` gives all its values, should one need the others."""

    def __init__(
        self,
        column: Callable[[], Iterable[str]],
        mark: str | None,
        *,
        point_is_decimal: bool,
        percent: bool,
    ) -> None:
        self._column, self._mark, self._percent = column, mark, percent
        self._point_is_decimal = point_is_decimal
        self._source = f"--decimal-mark is {mark}"
        self._searched = False
        self.currency: str | None = None
        # A value with two readings, if one was settled by other values of the column.
        self.inferred: str | None = None

    def read(self, text: str) -> Decimal | None:
        """`None` for an empty cell. Raises `NumeralError`."""
        if text.startswith(NUMBER_CELL):
            return Decimal(text[1:])
        text = unwrap(text.strip()) or text
        if text.isascii() and self._is_plain(text):
            return Decimal(text)
        if text.strip() in ("", NULL_MARKER, '=""'):
            return None
        readings, affix = _readings(text)
        if not readings or (affix == "%" and not self._percent):
            raise NumeralError("is not a number; correct it")
        if affix and affix != "%":
            self.currency = self.currency or affix
            if affix != self.currency:
                raise ColumnStyleError(
                    f"is not in {self.currency} like the others; use one currency"
                )
        value = self._choose(text, readings, is_money=affix not in (None, "%"))
        return value / 100 if affix == "%" else value

    def _is_plain(self, text: str) -> bool:
        """Whether the text is digits with at most a decimal point, and needs no more thought."""
        if text.isdigit():
            return True
        if self._mark != "point" or not text.replace(".", "", 1).isdigit():
            return False
        if self._searched and not self._point_is_decimal and TWO_READINGS.fullmatch(text):
            self.inferred = text
        return True

    def _choose(self, text: str, readings: dict[str, Decimal], is_money: bool) -> Decimal:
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
            # With the flag, the other values do not depend on this one.
            fault = ColumnStyleError if self._searched else NumeralError
            raise fault(f"has no decimal {self._mark}, but {self._source}; use one style")
        is_default = self._mark == "point" and self._point_is_decimal and "," not in text
        if self._searched and len(readings) == 2 and (is_money or not is_default):
            self.inferred = text
        return readings[self._mark]

    def _search(self) -> None:
        """The first value that only one mark can explain decides."""
        self._searched = True
        for text in self._column():
            if len(readings := _readings(text)[0]) == 1:
                (self._mark,) = readings
                self._source = f"{text.strip()!r} in the same column does"
                return


def has_one_reading(text: str) -> bool:
    """Whether only one decimal mark can explain the text."""
    return len(_readings(text)[0]) == 1


def is_numeral(text: str) -> bool:
    """Whether the text is a number in any style."""
    return text.startswith(NUMBER_CELL) or (len(text) < 100 and bool(_readings(text)[0]))


def _readings(text: str) -> tuple[dict[str, Decimal], str | None]:
    """The value under each mark that can explain the text, and its currency or percent sign."""
    # NFKC would turn 10² into 102, so it is applied only to what is safe: widths and spaces.
    safe = (unicodedata.normalize("NFKC", c) if c >= "\uff00" or c.isspace() else c for c in text)
    parts = _AFFIXED.fullmatch("".join(safe).replace("−", "-").strip())
    assert parts is not None, "every group is optional"
    sign, before, digits, after = parts.groups()
    if digits == "-" and (before or after) not in (None, "%"):  # Excel's accounting zero.
        digits = "0"
    found = {
        mark: Decimal((sign + digits).translate(_PLAIN[mark]))
        for mark, grammar in _GRAMMARS.items()
        if grammar.fullmatch(sign + digits)
    }
    affix = before or after
    return found, _SAME_CURRENCY.get(affix, affix)
