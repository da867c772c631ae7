"""A folder of nights, in which each night's settlement is named by its day."""

import datetime
from contextlib import suppress

from liability_jobs.errors import InputError
from liability_jobs.steps.publish.folder import OutputFolder
from liability_jobs.storage.location import SMALL_REQUESTS_AT_ONCE, Location, side_by_side


def _as_day(name: str) -> datetime.date | None:
    with suppress(ValueError):
        day = datetime.date.fromisoformat(name)
        if day.isoformat() == name:
            return day
    return None


def day_of(night: Location) -> datetime.date:
    day = _as_day(night.name)
    if day is None:
        raise InputError(
            f"--nightly needs a folder that is named by its day, and {night.short} is not; end it "
            "with a date, as in books/2026-01-31"
        )
    return day


def completed_nights(books: Location) -> dict[datetime.date, Location]:
    """Return the folder of each night that is complete, from the first to the last."""
    days = sorted(filter(None, map(_as_day, books.children())))
    folders = [OutputFolder(books / day.isoformat()) for day in days]
    complete = side_by_side(OutputFolder.is_complete, folders, SMALL_REQUESTS_AT_ONCE)
    return {
        day: folder.root
        for day, folder, is_complete in zip(days, folders, complete, strict=True)
        if is_complete
    }
