"""What `load` needs of a warehouse, whatever its kind."""

import datetime
from abc import ABC, abstractmethod
from dataclasses import dataclass

from liability_jobs.results.result import Published
from liability_jobs.warehouse.chains import Link


@dataclass(frozen=True)
class Booking:
    """A run's row in `runs`."""

    booked_on: datetime.date
    identity: str


class Target(ABC):
    """An open warehouse. Each kind sees to it that a load which fails never looks complete."""

    @abstractmethod
    def booking(self, result: Published) -> Booking | None:
        """Return what a completed load booked under this result's `run_id`, if any did."""

    def withdrawn_booking(self) -> Booking | None:
        """Return the booking that an unfinished load was replacing, if `booking` met one."""
        return None

    @abstractmethod
    def links(self) -> list[Link]:
        """Return the settlements in `runs` that follow another."""

    @abstractmethod
    def book(self, result: Published, day: datetime.date, *, replaces: bool) -> None:
        """Make the result's rows the only ones under its `run_id`, and enter it in `runs`.

        With `replaces`, the booking that stood there goes to `replaced_runs`.
        """

    @abstractmethod
    def move(self, result: Published, day: datetime.date) -> None:
        """Book a loaded result on another day. Its old booking goes to `replaced_runs`."""
