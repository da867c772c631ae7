"""`--nightly`: each night's folder is named by its day, and follows the last that is complete."""

import calendar
import datetime
import logging
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

from liability_jobs.errors import InputError
from liability_jobs.results.nights import completed_nights, day_of
from liability_jobs.results.result import Published
from liability_jobs.spec.agreement import FeeBasis
from liability_jobs.steps.publish.folder import OutputFolder
from liability_jobs.steps.read.agreement import REFERENCE, read_agreement
from liability_jobs.storage.location import Location

_log = logging.getLogger("liability")


def settled_night(out: Location, options: Mapping[str, Any]) -> Published | None:
    """Return the night's settlement if it is complete, and so is to stay as it is.

    The register may have changed since. The next night books that.
    """
    if options.get("agreement") is None:
        raise InputError("--nightly settles a register under an agreement; add --agreement FILE")
    day_of(out)
    if options.get("overwrite") or not OutputFolder(out).is_complete():
        return None
    result = Published.open(str(out))
    reference = read_agreement(options["agreement"]).about[REFERENCE]
    if not result.is_settlement or not result.agreement or result.agreement.reference != reference:
        raise InputError(
            f"{out.short} holds a result that is no settlement under this agreement; give these "
            "nights a folder of their own"
        )
    _log.info("this night is already settled, so nothing was changed")
    return result


def for_the_night(out: Location, options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options with --since and --years filled in, for a night that is to be settled."""
    if options.get("years") is not None:
        raise InputError("--nightly books the fees of each day that has passed; drop --years")
    day = day_of(out)
    nights = completed_nights(out.parent)
    if later := [night for night in nights if night > day]:
        raise InputError(
            f"the night {later[-1]} is settled already, and has all that {day} would book; leave "
            "this night out"
        )
    since = options.get("since")  # Only the first night follows that.
    first_day = day
    if earlier := [night for night in nights if night < day]:
        since = str(nights[earlier[-1]])
        first_day = earlier[-1] + datetime.timedelta(days=1)
    _log.info("the night %s follows %s", day, Location.of(since).short if since else "no other")
    years = None
    if read_agreement(options["agreement"]).about.get("fees") == FeeBasis.YEAR:
        years = float(_years_from(first_day, day))
    # A try that failed may have left work on an older state of the register, which is of no use.
    return {**options, "since": since, "years": years, "overwrite": True}


def _years_from(first: datetime.date, last: datetime.date) -> Fraction:
    """Return the years in these days, both included. The days of a calendar year make just 1."""
    days = (first + datetime.timedelta(days=k) for k in range((last - first).days + 1))
    return sum((Fraction(1, 365 + calendar.isleap(day.year)) for day in days), Fraction(0))
