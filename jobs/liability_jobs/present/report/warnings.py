"""The warnings about a result's inputs, on the page of whoever approves it."""

from collections.abc import Sequence
from dataclasses import replace

from liability_jobs.display import counted
from liability_jobs.present.report.elements import Page


def with_warnings(page: Page, warnings: Sequence[str] | None, *, is_binding: bool) -> Page:
    """Return the page with a list of the warnings.

    If people will pay or sign on its word, the first screen counts them too. A statement or an
    offer must not get them, as they may name another party.
    """
    if not warnings:
        return page
    cautions = page.cautions
    if is_binding:
        them = "it" if len(warnings) == 1 else "them"
        count = (
            f"The inputs gave {counted(len(warnings), 'warning')}, which the report lists first. "
            f"Read {them} before you approve this, as the amounts may be wrong."
        )
        cautions = [count, *cautions]
    return replace(page, cautions=cautions, warnings=list(warnings))
