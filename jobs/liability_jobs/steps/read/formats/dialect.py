"""How a text file separates and quotes its values, and the readers and patterns that follow."""

import csv
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

# A line of this many characters is refused.
LONGEST_LINE = 1 << 20


@dataclass(frozen=True)
class Dialect:
    """How a text file separates and quotes its values."""

    separator: str
    backslash_escapes: bool = False

    def reader(self, lines: Iterable[str]) -> Any:
        # Arrow's reader takes a value as long as a line, so this one must too. The limit is shared
        # by the whole process, so it is never lowered.
        csv.field_size_limit(max(csv.field_size_limit(), LONGEST_LINE))
        if not self.backslash_escapes:
            return csv.reader(lines, delimiter=self.separator, skipinitialspace=True)
        # The reader drops each backslash, which would turn the null \N into a plain N.
        guarded = (re.sub(r"\\.", _keep_null, line) for line in lines)
        return csv.reader(guarded, delimiter=self.separator, skipinitialspace=True, escapechar="\\")

    def quoting(self, may_have_strays: Iterable[bool]) -> re.Pattern[str]:
        """Return the pattern of a row in which each value that opens a quote ends by closing it.

        `may_have_strays` says, for each column, whether text may follow the closing quote there. If
        it is empty, the row may have any number of columns, and none may have such text.
        """
        mark = re.escape(self.separator)
        inside = r'(?:[^"\\]|""|\\.)*+' if self.backslash_escapes else r'(?:[^"]|"")*+'
        bare = rf"(?:[^{mark}\\]|\\.)*+" if self.backslash_escapes else rf"[^{mark}]*+"

        def value(after_quote: str) -> str:
            return rf' *+(?:"{inside}"{after_quote}|(?!"){bare})(?:{mark}|\Z)'

        strict = value(after_quote=rf"[^\S{mark}]*+")
        loose = value(after_quote=bare)
        columns = "".join(loose if may else strict for may in may_have_strays)
        return re.compile(columns or f"(?:{strict})*+", re.DOTALL)


def _keep_null(escape: re.Match[str]) -> str:
    return r"\\N" if escape[0] == r"\N" else escape[0]
