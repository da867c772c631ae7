"""Which of our tables the name of a sheet, a file or a subfolder stands for."""

import difflib
import re

from liability_jobs.spec.inputs import INPUTS
from liability_jobs.spec.reading import Reading

ENDINGS = re.compile(r"\.(parquet|pq|csv|tsv|txt|xlsx|xlsm)(\.(gz|bz2|zst|xz))?$", re.IGNORECASE)
# How alike a name and a table's name must be, from 0 to 1, to suggest a misspelling.
_CLOSE = 0.85
_CLOSE_TO_A_MISSING_TABLE = 0.75
_TABLE_OF_NAME = {
    name: table.name
    for table in INPUTS.values()
    if table.commands
    for name in (table.name, table.argument)
}
# The manual's other words for a table.
_ALSO_CALLED = {"cancellations": "claims"}


def plain_name(name: str) -> str:
    """Return a name without its ending and its case, and with _ for spaces and dashes."""
    return re.sub(r"[\s-]+", "_", ENDINGS.sub("", name).strip().lower())


def table_named(name: str) -> str | None:
    return _TABLE_OF_NAME.get(plain_name(name))


def is_ignored(name: str, reading: Reading) -> bool:
    """Return whether `--ignore-table` names it, with or without its ending."""
    for given in reading.ignored_tables:
        if ENDINGS.search(given):
            if given.casefold() == name.casefold():
                return True
        elif plain_name(given) == plain_name(name):
            return True
    return False


def nearly_names(name: str, table: str, is_missing: bool) -> bool:
    """Return whether a name is a misspelling of the table's, or has the table's as a word."""
    plain = plain_name(name)
    words = re.findall(r"[^\W\d_]+", plain)
    has_the_word = table in words or _ALSO_CALLED.get(table) in words
    close = _CLOSE_TO_A_MISSING_TABLE if is_missing else _CLOSE
    return has_the_word or difflib.SequenceMatcher(None, plain, table).ratio() >= close
