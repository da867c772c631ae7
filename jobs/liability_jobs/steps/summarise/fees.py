"""The fees that a settlement books under an agreement."""

from fractions import Fraction

import numpy as np

from liability_core.arrays import Integers, positions_of
from liability_core.money.amounts import MAX_UNITS, as_fraction
from liability_core.money.apportion import round_together
from liability_jobs.errors import NetworkError
from liability_jobs.model.catalogue import ANY_SOURCE
from liability_jobs.spec.agreement import FeeBasis
from liability_jobs.steps.solve.tallies import Tally
from liability_jobs.steps.summarise.collation import Collation


def fees_due(collation: Collation) -> Integers:
    """Return the units that each party pays, or gets if they are negative.

    They are rounded so that the fees of each group of parties still sum to 0.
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
    times = np.full(len(parties), job.settings.agreement.years)
    if job.settings.agreement.fee_basis is FeeBasis.EVENT:
        events = np.add.reduceat(collation.totals(Tally.EVENTS), collation.first_agent[:-1])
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
