"""What a heading, a title or a sheet's name says of the losses: their currency and their scale."""

import re

from liability_jobs.model.findings import Findings
from liability_jobs.spec.inputs import InputTable
from liability_jobs.spec.reading import Assumption, Reading
from liability_jobs.steps.read.values.currencies import has_scale, named_in, stated_in

# A remark that stands among the headings starts like this, and a column's heading does not.
_REMARK = re.compile(r"\W*(all|amounts|figures|values|note)\b", re.IGNORECASE)


def see_heading(
    heading: str, file: str, table: InputTable, reading: Reading, findings: Findings
) -> None:
    """Look at the heading of the losses."""
    where = f"the heading {heading!r} in {file}"
    _note(named_in(heading), heading, where, table, reading, findings)


def see_other_heading(
    heading: str, file: str, table: InputTable, reading: Reading, findings: Findings
) -> None:
    """Look at the heading of an unread column, which may be a remark on the whole table."""
    if _REMARK.match(heading):
        see_title(heading, f"the remark {heading!r} in {file}", table, reading, findings)


def see_title(
    title: str, where: str, table: InputTable, reading: Reading, findings: Findings
) -> None:
    """Look at free text that is about the whole table."""
    if "loss" in table.names:
        _note(stated_in(title), title, where, table, reading, findings)


def _note(
    currency: str | None,
    text: str,
    where: str,
    table: InputTable,
    reading: Reading,
    findings: Findings,
) -> None:
    if currency:
        findings.columns.currency_marks.setdefault(currency, where)
    if table.holds_claims and has_scale(text) and not reading.assumes(Assumption.SAME_CURRENCY):
        findings.warn_in_full(
            f"{where} speaks of thousands or millions, but the claims are booked as they stand; "
            f"write them in full. If they are right, pass {Assumption.SAME_CURRENCY.flag}"
        )
