"""Put the data, style and script into one page.

Users' text reaches the page only as JSON, and the script sets it only as text nodes.
"""

import base64
import hashlib
import json
from importlib.resources import files
from string import Template

from liability_jobs.errors import InputError
from liability_jobs.results.report.data import report_data
from liability_jobs.results.result import Result
from liability_jobs.storage import atomic
from liability_jobs.storage.location import Location

_SIGNATURE = b'<meta name="generator" content="liability">'


def write_report(result: Result, out: str | None) -> Location:
    """By default beside the result's folder, which must hold nothing but the result."""
    target = Location.of(out or f"{result.root}.html")
    if str(target).startswith(f"{result.root}/"):
        raise InputError(
            f"{result.root.short} may hold only the result; choose an --out outside it"
        )
    if (info := target.info()) and (
        info["type"] == "directory" or _SIGNATURE not in (target.read() or b"")
    ):
        raise InputError(f"{target.short} exists and is not a report; choose another --out")
    page = render(result)
    target.parent.make_folder()
    atomic.write(target, page.encode())
    return target


def render(result: Result) -> str:
    page, style, *scripts = (
        (files(__package__) / name).read_text("utf-8")
        for name in ("page.html", "style.css", "charts.js", "page.js")
    )
    script = "\n".join(scripts)
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    data = json.dumps(report_data(result), separators=(",", ":"), allow_nan=False)
    inert = data.replace("<", r"\u003c")
    return Template(page).substitute(style=style, script=script, digest=digest, data=inert)
