"""Put a page's parts, its style and its script into one file.

The templates escape every value. Users' text also comes as JSON, which the script sets as text.
"""

import base64
import hashlib
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from functools import cache
from importlib.resources import files
from urllib.parse import quote

import jinja2

from liability_jobs.errors import InputError
from liability_jobs.present.report.elements import Money, Page, WrittenTable
from liability_jobs.present.report.overview import overview
from liability_jobs.present.report.settlement import settlement_page
from liability_jobs.present.report.statement_page import statement_page
from liability_jobs.present.report.warnings import with_warnings
from liability_jobs.results.destination import Seal, make_room, outside
from liability_jobs.results.figures import Figures
from liability_jobs.results.result import Published
from liability_jobs.results.standings import Standings
from liability_jobs.results.statement import Statement
from liability_jobs.storage import atomic
from liability_jobs.storage.location import Location

_SEAL = Seal("\n<!-- SHA-256 {} -->\n")
# Reports up to release 1.1 had this line, and no seal.
_UNSEALED = b'<meta name="generator" content="liability">'
_SCRIPTS = ("elements.js", "tables.js", "charts.js", "drawing.js", "page.js")
# A file with such a name would be opened by a program that cannot read HTML.
_OTHER_FORMATS = re.compile(
    r"\.(pdf|docx?|odt|pptx?|png|jpg|svg|xlsx?|csv|json|md|txt|parquet)$", re.IGNORECASE
)
# A party's part of a file name may have this many bytes. A longer one is cut to so few characters
# that they fit at four bytes each, and is told from others by a checksum.
_LONGEST_NAME = 100
_SHORTENED_NAME = _LONGEST_NAME // 4
_CHECKSUM_DIGITS = 12
# A name that is hidden, or that Windows keeps for a device. No escaped name has a +.
_RESERVED = re.compile(r"\.|(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)


def write_report(
    result: Published, out: str | os.PathLike[str] | None, party: str | None, currency: str | None
) -> Location:
    """Write the report on a result, or one party's statement, and return where it is.

    By default it goes beside the result's folder, which must hold nothing but the result.
    """
    statement = None if party is None else Statement.of(result, party)
    suffix = "" if statement is None else "-" + file_names(statement.all_parties)[statement.party]
    target = outside(result, out or f"{result.root}{suffix}.html")
    if _OTHER_FORMATS.search(target.name):
        raise InputError(
            f"--out {target.short}: a report is HTML, so name a file that ends in .html. "
            "For a PDF, print it from a browser; for a spreadsheet, use `liability export`"
        )
    figures = Figures.of(result)
    money = Money.of(result, currency)
    figures.require("a report")
    if statement is not None:
        page = statement_page(statement, money)
    elif result.is_settlement:
        page = settlement_page(Standings.of(figures), money)
    else:
        page = overview(Standings.of(figures), money)
    if statement is None:
        page = with_warnings(page, result.manifest.warnings, is_binding=result.is_settlement)
    make_room(target, "an untouched report", is_untouched, overwrite=None)
    atomic.write(target, sealed_page(render(page)))
    return target


def sealed_page(html: str) -> bytes:
    """Return a page as it is stored, with the checksum that shows whether it was edited."""
    return _SEAL.applied_to(html.encode())


def is_untouched(content: bytes) -> bool:
    return _SEAL.is_intact(content) or _UNSEALED in content


def file_names(parties: Sequence[str]) -> dict[str, str]:
    """Return a name for each party's file.

    Two parties never get the same name on any system, so that no page replaces another's.
    """
    names = {party: _escaped(party) for party in parties}
    uses = Counter(map(_folded, names.values()))
    for party, name in names.items():
        checksum = hashlib.sha256(party.encode()).hexdigest()[:_CHECKSUM_DIGITS]
        if len(name.encode()) > _LONGEST_NAME:
            names[party] = f"{name[:_SHORTENED_NAME]}-{checksum}"
        elif _RESERVED.match(name):
            names[party] = f"{checksum}+{name}"
        elif uses[_folded(name)] > 1:
            names[party] = f"{name}+{checksum}"
    return names


def _escaped(party: str) -> str:
    return re.sub(r"[^\w .&,()-]", lambda match: quote(match[0], safe=""), party)


def _folded(name: str) -> str:
    """Return the name without what macOS and Windows ignore: its case and its Unicode form."""
    return unicodedata.normalize("NFD", name).upper().casefold()


def render(page: Page) -> str:
    tables = {
        table.name: WrittenTable(table, page.money) for part in page.parts for table in part.tables
    }
    meanings = {
        each.header: each.meaning
        for table in tables.values()
        for each in table.fields
        if each.meaning
    }
    script = "\n".join(map(_read, _SCRIPTS))
    return template("page.html").render(
        page=page,
        tables=tables,
        words=page.rules | dict(sorted(meanings.items())),
        script=script,
        script_digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


@cache
def template(name: str) -> jinja2.Template:
    templates = jinja2.Environment(
        loader=jinja2.FunctionLoader(_read),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return templates.get_template(name)


def _read(name: str) -> str:
    return (files(__package__) / name).read_text("utf-8")
