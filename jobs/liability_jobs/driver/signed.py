"""`settle --agreement`: the workbook supplies the options that decide a bill."""

import math
from collections.abc import Mapping
from typing import Any

from liability_jobs.errors import InputError
from liability_jobs.spec.agreement import RULES, SHEET_OF_TABLE, Agreement, FeeBasis
from liability_jobs.spec.inputs import INPUTS, RULE_INPUTS
from liability_jobs.spec.settings import Cycles
from liability_jobs.steps.read.agreement import REFERENCE, read_agreement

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


def under_agreement(options: Mapping[str, Any]) -> tuple[Mapping[str, Any], Agreement | None]:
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
        raise InputError(f"--years {years}: give a number of 0 or more, such as 0.25 for a quarter")
    if years and basis is FeeBasis.EVENT:
        raise InputError(
            f"the fees of {name} are due with each event, not by the year; drop --years"
        )
    fixed = {
        "rules": [about["rule"]],
        "decimals": int(about["decimals"]),
        "cycles": about["cycles"],
    }
    for option, flag in FIXED.items():
        given = list(options.get(option) or ()) if option == "rules" else options.get(option)
        if given not in (None, [], Cycles.REFUSE, fixed.get(option)):
            raise InputError(f"{name} fixes what {flag} would set; drop {flag}")
    for table, sheet in SHEET_OF_TABLE.items():
        if book.sheets[sheet]:
            fixed[INPUTS[table].argument] = f"{book.location}#{sheet}"
    currency = about.get("currency") or None
    agreement = Agreement(about[REFERENCE], about["rule"], currency, basis, years or 0.0)
    return {**options, **fixed}, agreement
