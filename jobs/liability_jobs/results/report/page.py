"""Put a page's parts, its style and its script into one file.

The templates escape every value. Users' text also comes as JSON, which the script sets as text.
"""

import base64
import hashlib
import os
import re
import unicodedata
from importlib.resources import files
from urllib.parse import quote

import jinja2

from liability_jobs.errors import InputError
from liability_jobs.results.figures import Figures
from liability_jobs.results.report.elements import Page, WrittenTable
from liability_jobs.results.report.overview import overview
from liability_jobs.results.report.statement_page import statement_page
from liability_jobs.results.result import Published
from liability_jobs.results.seal import Seal
from liability_jobs.results.statement import Statement
from liability_jobs.results.targets import make_room, outside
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
_LONGEST_NAME = 100


def write_report(
    result: Published, out: str | os.PathLike[str] | None, firm: str | None, currency: str | None
) -> Location:
    """By default beside the result's folder, which must hold nothing but the result."""
    statement = None if firm is None else Statement.of(result, firm)
    suffix = "" if statement is None else "-" + _file_name(statement)
    target = outside(result, out or f"{result.root}{suffix}.html")
    if _OTHER_FORMATS.search(target.name):
        raise InputError(
            f"--out {target.short}: a report is HTML, so name a file that ends in .html. "
            "For a PDF, print it from a browser; for a spreadsheet, use `liability export`"
        )
    if statement is None:
        Figures.of(result).require("a report")
        page = overview(Figures.of(result), currency)
    else:
        page = statement_page(statement, currency)
    make_room(target, "an untouched report", _is_untouched, overwrite=None)
    atomic.write(target, _SEAL.applied_to(_render(page).encode()))
    return target


def _is_untouched(content: bytes) -> bool:
    return _SEAL.is_intact(content) or _UNSEALED in content


def _file_name(statement: Statement) -> str:
    """Two firms never get the same name on any system, so that no statement replaces another's."""
    name = _escaped(statement.firm)
    checksum = hashlib.sha256(statement.firm.encode()).hexdigest()[:12]
    if len(name.encode()) > _LONGEST_NAME:
        return f"{name[: _LONGEST_NAME // 4]}-{checksum}"
    folded_names = [_folded(_escaped(firm)) for firm in statement.all_firms]
    if folded_names.count(_folded(name)) > 1:
        return f"{name}+{checksum}"  # No other name has a +, as it is escaped.
    return name


def _escaped(firm: str) -> str:
    return re.sub(r"[^\w .&,()-]", lambda match: quote(match[0], safe=""), firm)


def _folded(name: str) -> str:
    """Without what macOS and Windows ignore: case and Unicode form."""
    return unicodedata.normalize("NFD", name).upper().casefold()


def _render(page: Page) -> str:
    templates = jinja2.Environment(
        loader=jinja2.FunctionLoader(_read),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    script = "\n".join(map(_read, _SCRIPTS))
    return templates.get_template("page.html").render(
        page=page,
        tables=[WrittenTable(table, page.money) for table in page.tables],
        script=script,
        script_digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def _read(name: str) -> str:
    return (files(__package__) / name).read_text("utf-8")
