"""Go through one range of a register: check it, and decide what is booked and what is reversed."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from liability_core.arrays import Array, Flags, Indices, Integers
from liability_jobs.model.catalogue import Catalogue
from liability_jobs.model.coded import Coded, take
from liability_jobs.model.findings import Findings
from liability_jobs.spec.settings import Job
from liability_jobs.steps.register.changes import Change, changes_between, successors
from liability_jobs.steps.register.claims import Claims, Lines
from liability_jobs.steps.register.earlier import EarlierBills, EarlierEvents
from liability_jobs.steps.register.group import Arrays, Due, Reversed, Standing, arrays_of
from liability_jobs.steps.register.lost_rows import absent_from, marks_of_claims
from liability_jobs.steps.register.repeats import (
    report_repeated_claims,
    warn_of_lookalikes,
    warn_of_void_twins,
)
from liability_jobs.steps.register.waiting import can_wait, trace, warn_of_waiting
from liability_jobs.steps.shuffle.cancelled import Cancelled, Fault, report_faults
from liability_jobs.steps.shuffle.claims import warn_of_claims
from liability_jobs.steps.shuffle.regroup import KeyRange
from liability_jobs.steps.shuffle.stated import check_assessments

# Takes events and their earlier bills, and flags those that would be billed the same again.
SameBills = Callable[[Due, Lines], Flags]


@dataclass(frozen=True)
class Review:
    """The events of one range of keys. Problems go to `findings`."""

    job: Job
    catalogue: Catalogue
    part: KeyRange
    findings: Findings

    def run(self, same_bills: SameBills) -> tuple[Due, Arrays]:
        """Return the events to book, and all that the later steps need of this range."""
        job = self.job
        events = self.part.scenarios
        claims, _ = self._claims
        self._check()
        arrays: Arrays = {}
        is_due = self._is_sound.copy()
        if job.state_tables or self.part.whole.columns.is_register:
            cancelled = self._cancelled
            standing = Standing(events.networks, events.labels, cancelled.faults, cancelled.agents)
            marks = marks_of_claims(claims)
            arrays = arrays_of(standing) | arrays_of(claims) | arrays_of(marks)
        if job.earlier:
            is_kept, reversed_events = self._compare(same_bills)
            is_due[self._successors[is_kept]] = False
            absent = absent_from(
                claims, marks, self._earlier, self._successors, self.catalogue.graphs
            )
            arrays |= arrays_of(reversed_events) | arrays_of(absent)

        chosen = np.flatnonzero(is_due)
        due_events, due_paths = events.select(chosen), self._cancelled.select(chosen)
        warn_of_claims(job, self.catalogue, due_events, due_paths, self.findings)
        due = Due.of(due_events, due_paths)
        return due, arrays | arrays_of(due)

    @cached_property
    def _claims(self) -> tuple[Claims, Integers]:
        return Claims.of(self.part.scenarios)

    @cached_property
    def _cancelled(self) -> Cancelled:
        claims, _ = self._claims
        may_wait = self.part.whole.columns.has_claim_ids
        return trace(self.job, self.catalogue, self.part.scenarios, claims.netted, may_wait)

    @cached_property
    def _is_sound(self) -> Flags:
        flags: Flags = self._cancelled.faults == Fault.NONE
        return flags

    @cached_property
    def _earlier(self) -> EarlierEvents:
        return EarlierEvents.load(self.part.workspace, self.part.keys)

    @cached_property
    def _successors(self) -> Indices:
        graphs = self.catalogue.graphs
        return successors(self._earlier, self.part.scenarios, self._cancelled, graphs)

    def _check(self) -> None:
        job = self.job
        findings = self.findings
        graphs = self.catalogue.graphs
        events = self.part.scenarios
        claims, repeats = self._claims
        cancelled = self._cancelled
        report_repeated_claims(events, repeats, self.part.unread, graphs, job.unit, findings)
        warn_of_lookalikes(events, claims, graphs, findings)
        warn_of_void_twins(self.part, claims, graphs, findings)
        waits = can_wait(cancelled.faults) & self.part.whole.columns.has_claim_ids
        report_faults(events, cancelled, np.flatnonzero(~self._is_sound & ~waits), graphs, findings)
        warn_of_waiting(events, cancelled, np.flatnonzero(waits), graphs, findings)
        if job.is_assessed:
            sound = np.flatnonzero(self._is_sound)
            paths = cancelled.select(sound)
            check_assessments(job, self.catalogue, events.select(sound), paths, findings)

    def _compare(self, same_bills: SameBills) -> tuple[Flags, Reversed]:
        """Flag the earlier events that stay as they were booked, and return those that do not."""
        earlier = self._earlier
        claims, _ = self._claims
        places = self._successors
        changes = np.where(places < 0, Change.GONE, Change.WAITS).astype(np.int16)
        both = np.flatnonzero(earlier.is_booked & np.append(self._is_sound, False)[places])
        is_same = earlier.claims.netted.select(both).are_same_as(claims.netted.select(places[both]))
        changed = both[~is_same]
        before, after = earlier.claims.select(changed), claims.select(places[changed])
        changes[changed] = changes_between(before, after)

        kept = both[is_same]
        assert self.job.earlier is not None
        if self.job.is_assessed and (
            self.job.earlier.is_assessed or "scenarios" in self.job.inputs
        ):
            changes[kept] = Change.ASSESSED
            kept = kept[self._are_billed_alike(places[kept], same_bills)]
        is_kept = np.zeros(len(places), np.bool_)
        is_kept[kept] = True
        undone = np.flatnonzero(earlier.is_booked & ~is_kept)
        self.findings.warn(
            "events that were booked and now wait, so that what was paid for them is taken back",
            places[undone[changes[undone] == Change.WAITS]],
            self.part.scenarios.name,
        )
        return is_kept, Reversed(
            earlier.events.networks[undone],
            take(earlier.events.ids, undone),
            earlier.sources(undone, self.catalogue),
            changes[undone],
            *earlier.claims.netted.select(undone),
        )

    def _are_billed_alike(self, places: Array, same_bills: SameBills) -> Flags:
        """Flag those of these unchanged events whose bills the assessments leave as they were."""
        due = Due.of(self.part.scenarios.select(places), self._cancelled.select(places))
        bills = EarlierBills.load(self.part.workspace, self.part.keys)
        sources = self.catalogue.graphs.agents(due.sources).compact()
        return same_bills(
            due, bills.lines(bills.find(due.networks, Coded.encode(due.ids), sources))
        )
