"""Each owner's years over all her networks.

Networks are independent, so all their events together arrive at the sum of their rates.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from liability_core.money.sums import Sums
from liability_core.risk.bills import Portion
from liability_core.risk.large_bills import at_least
from liability_core.risk.measures import Calendar, measure
from liability_core.risk.moments import moments
from liability_jobs.model.catalogue import load_catalogue
from liability_jobs.model.coded import Coded
from liability_jobs.model.records import Rows
from liability_jobs.model.workspace import Attempt
from liability_jobs.plan.tasks import PortfolioTask
from liability_jobs.solve.bookings import Payers, portions_of
from liability_jobs.spec.settings import Job
from liability_jobs.summarise.risk import year_columns


def portfolio_rows(attempt: Attempt, job: Job, task: PortfolioTask) -> Rows:
    catalogue = load_catalogue(attempt.workspace)
    graphs, owners, rates = catalogue.graphs, catalogue.owners, catalogue.shocks.rates
    networks = np.concatenate([solved.pack.numbers() for solved in task.packs])
    labels = np.unique(owners.label[graphs.agents_of(networks)])
    whole_rate = float(rates[networks].sum()) or 1.0

    def stream() -> Iterator[Portion]:
        for solved in task.packs:
            in_pack = solved.pack.numbers()
            places = np.searchsorted(labels, owners.label[graphs.agents_of(in_pack)])
            payers = Payers(places, task.owners, are_groups=True)
            if payers.place_of.max() >= 0:
                tasks = [(attempt.workspace.array_file(name), some) for name, some in solved.tasks]
                yield from portions_of(
                    tasks, task.rule, payers, attempt.check, rates[in_pack] / whole_rate
                )

    known = moments(stream, len(task.owners))
    # Unlike its ranges and counts, the mean of `moments` would depend on how networks are packed.
    mean = Sums.zeros(len(task.owners))
    for bills in at_least(stream, known.least):
        mean.add(bills.payers, bills.probability * bills.amounts)
    calendar = Calendar(np.full(len(task.owners), whole_rate), np.array(job.return_periods))
    _, years = measure(stream, replace(known, mean=mean.floats()), np.empty(0), calendar)
    assert years is not None
    ids = Coded(labels[task.owners.start : task.owners.stop], owners.vocabulary)
    named = ids.repeat(np.full(len(ids), len(calendar.periods)))
    return Rows("portfolio", {"rule": task.rule, "owner": named, **year_columns(years, job)})
