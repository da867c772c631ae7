"""`--agreement`: the workbook supplies the options that decide a bill."""

import math
from collections.abc import Mapping
from typing import Any

from liability_jobs.errors import InputError
from liability_jobs.rules.lookup import baseline_for
from liability_jobs.spec.agreement import RULES, SHEET_OF_TABLE, Agreement, FeeBasis
from liability_jobs.spec.inputs import INPUTS, RULE_INPUTS
from liability_jobs.spec.settings import Command, Cycles
from liability_jobs.steps.read.agreement import REFERENCE, AgreementBook, read_agreement
from liability_jobs.storage.location import Location

# The options that an agreement fixes, with their flags.
FIXED = {
    **{
        INPUTS[table].argument: INPUTS[table].flag
        for table in ("networks", "owners", "members", *RULE_INPUTS)
    },
    "rules": "--rule",
    "decimals": "--decimals",
    "cycles": "--cycles",
}


def under_agreement(
    command: Command, options: Mapping[str, Any]
) -> tuple[Mapping[str, Any], Agreement | None]:
    """Return the options with those that an agreement fixes filled in, and the agreement.

    Without --agreement, the options come back as they are.
    """
    years = options.get("years")
    if options.get("agreement") is None:
        if years is not None:
            raise InputError("--years books the fees of an agreement; add --agreement FILE")
        return options, None
    book = read_agreement(options["agreement"])
    about = book.about
    name = book.location.short
    if about.get("rule") not in RULES:
        raise InputError(
            f"{name} is for the rule {about.get('rule')!r}, which this release lacks; upgrade "
            "liability"
        )
    basis = FeeBasis(about["fees"])
    if years is not None and not (math.isfinite(years) and years >= 0):
        raise InputError(f"--years {years}: give a number of 0 or more, such as 1/12 for a month")
    if years and basis is FeeBasis.EVENT:
        raise InputError(
            f"the fees of {name} are due with each event, not by the year; drop --years"
        )
    fixed = _fixed_options(book, command, options)
    currency = about.get("currency") or None
    gives_playbook = "playbook" in fixed
    agreement = Agreement(
        about[REFERENCE], about["rule"], currency, basis, years or 0.0, gives_playbook
    )
    return {**options, **fixed}, agreement


def _fixed_options(
    book: AgreementBook, command: Command, options: Mapping[str, Any]
) -> dict[str, Any]:
    """Return the options that the agreement fixes, or raise if one is given another value."""
    about = book.about
    rules = [about["rule"]]
    if command == "run":
        rules.append(baseline_for(has_owners=bool(book.sheets["owners"])))
    fixed = {"decimals": int(about["decimals"]), "cycles": about["cycles"]}
    for option, flag in FIXED.items():
        given = options.get(option)
        if option == "rules":
            agrees = all(rule in rules for rule in given or ())
        else:
            agrees = given in (None, Cycles.REFUSE, fixed.get(option))
        if not agrees:
            raise InputError(f"{book.location.short} fixes what {flag} would set; drop {flag}")
    sheets = {table: sheet for table, sheet in SHEET_OF_TABLE.items() if book.sheets.get(sheet)}
    if about["rule"] != "pro-rata":  # There are no shares if no shock reaches a member.
        sheets["shares"] = "shares"
    if _reads_its_playbook(book, command, options.get("playbook")):
        sheets["playbook"] = "playbook"
    paths = {INPUTS[table].argument: f"{book.location}#{sheet}" for table, sheet in sheets.items()}
    return fixed | paths | {"rules": rules}


def _reads_its_playbook(book: AgreementBook, command: Command, given: str | None) -> bool:
    """Return whether the job reads the agreement's own playbook.

    A run does if --playbook names it. A settlement does in any case, to judge the choices by it.
    """
    has_playbook = "playbook" in book.sheets
    if given is None:
        return has_playbook and command == "settle"
    if not given.lower().removesuffix("#playbook").endswith(".xlsx"):
        return False
    is_own = Location.of(given.removesuffix("#playbook")) == book.location
    if is_own and not has_playbook:
        raise InputError(
            f"{book.location.short} has no playbook, as it is for pro-rata or for cycles, or is "
            "from release 1.2; drop --playbook, or make a new one with `liability propose`"
        )
    return is_own
