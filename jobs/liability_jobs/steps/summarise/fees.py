"""The fees that a settlement books under an agreement."""

from fractions import Fraction

import numpy as np

from liability_core.arrays import Integers, find, positions_of
from liability_core.money.amounts import MAX_UNITS, as_fraction
from liability_core.money.apportion import round_together
from liability_jobs.errors import NetworkError
from liability_jobs.model.catalogue import ANY_SOURCE
from liability_jobs.spec.agreement import FeeBasis
from liability_jobs.steps.register.carry import EVENTS_TO_DATE
from liability_jobs.steps.register.earlier import BookedFees
from liability_jobs.steps.summarise.collation import Collation


def fees_due(collation: Collation) -> Integers:
    """Return the units that each party pays now, or gets: its fees to date, less those booked."""
    due = fees_to_date(collation)
    if collation.job.earlier:
        parties = collation.parties
        booked = BookedFees.load(collation.workspace)
        width = np.int64(len(parties.ids.labels))
        known = parties.network * width + parties.ids.codes
        places = find(known, booked.network * width + booked.label)
        due[places[places >= 0]] -= booked.amount[places >= 0]
    return due


def fees_to_date(collation: Collation) -> Integers:
    """Return each party's fees for all the years or events to date.

    They are rounded once, so that the fees of each group of parties still sum to 0.
    """
    job = collation.job
    catalogue = collation.catalogue
    parties = collation.parties
    due = np.zeros(len(parties), np.int64)
    if job.settings.agreement is None or "fees" not in catalogue.side_tables:
        return due
    fees = np.zeros(len(parties))
    table = catalogue.side_tables["fees"]
    fees[parties.of_agent] = table.look_up(catalogue.graphs, ANY_SOURCE, collation.agents, 0)
    times = np.full(len(parties), float(job.settings.years_to_date))
    if job.settings.agreement.fee_basis is FeeBasis.EVENT:
        events = collation.carried(EVENTS_TO_DATE, collation.networks).astype(np.float64)
        times = events[np.searchsorted(collation.networks, parties.network)]
    paying = np.flatnonzero(fees * times)
    for _, places in positions_of(catalogue.party_groups(collation.networks)[paying]):
        group = paying[places]
        exact: list[Fraction] = [
            as_fraction(fees[k]) * as_fraction(times[k]) * job.unit for k in group
        ]
        if max(map(abs, exact)) >= MAX_UNITS:
            reason = (
                f"its fees are more than DECIMAL(18, {job.settings.decimals}) holds; check --years"
            )
            raise NetworkError({collation.graphs.network_id(parties.network[group[0]]): reason})
        due[group] = round_together(exact)
    return due
