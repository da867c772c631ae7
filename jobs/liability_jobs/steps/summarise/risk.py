"""From the stored shares to risk measures: within one pack, or an owner's over all networks."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from liability_core.arrays import Array, Floats
from liability_core.money.sums import Sums
from liability_core.risk.bills import Portion
from liability_core.risk.causes import as_bounds
from liability_core.risk.large_bills import at_least
from liability_core.risk.measures import Calendar, Risk, Years, measure, measure_years
from liability_core.risk.moments import moments
from liability_jobs.model.array_file import ArrayFile
from liability_jobs.model.catalogue import load_catalogue
from liability_jobs.model.coded import Coded
from liability_jobs.model.receipts import Rows
from liability_jobs.model.workspace import Attempt
from liability_jobs.spec.output_columns import LEVELS
from liability_jobs.spec.output_table import Basis
from liability_jobs.spec.settings import Job
from liability_jobs.steps.plan.tasks import PortfolioTask, RiskTask, SolvedPack
from liability_jobs.steps.solve.bookings import Bookings, Payers
from liability_jobs.steps.summarise.occurrences import HeldSums, Occurrences, overlap_by_payer


def measure_risk(attempt: Attempt, job: Job, task: RiskTask) -> None:
    """Store each measure under the name of its column, after "risk/" or "years/"."""
    catalogue = load_catalogue(attempt.workspace)
    networks = task.solved.pack.numbers()
    agents = catalogue.graphs.agents_of(networks)
    numbers = catalogue.parties(networks).of_agent if task.by_owner else np.arange(len(agents))
    payers = Payers(numbers, task.payers, are_groups=task.by_owner)
    files = _solved_files(attempt, task.solved)
    if sum(file.size for file, _ in files) <= task.held_bytes:
        for file, _ in files:
            file.hold_reads()

    bookings = Bookings(files, task.rule, attempt.check)
    stream = partial(bookings.portions, payers)
    calendar = None
    if job.uses(Basis.AGENT_YEARS) and not task.by_owner:
        measured = agents[task.payers.start : task.payers.stop]
        rates = catalogue.shocks.rates[catalogue.graphs.network_of[measured]]
        calendar = Calendar(rates, np.array(job.settings.return_periods))
    known = moments(stream, len(task.payers))
    with attempt.array_file() as writer:
        if not (task.by_owner or calendar or job.uses(Basis.AGENT_RISK)):
            writer.add("risk/", mean_liability=known.mean / job.unit)
            return
        tails = np.array([(100 - level) / 100 for level in LEVELS])
        has_causes = catalogue.causes.are_in(networks)
        risk, years = measure(stream, known, tails, None if has_causes else calendar)
        if calendar and has_causes:
            sums = HeldSums(task.held_bytes)
            occurrences = Occurrences(catalogue, networks, bookings, payers, sums)
            overlap = overlap_by_payer(catalogue, networks, payers)
            years = measure_years(occurrences, as_bounds(known, overlap), calendar)
        writer.add("risk/", **_risk_columns(risk, job))
        if years:
            writer.add("years/", **_year_columns(years, job))


def _solved_files(attempt: Attempt, solved: SolvedPack) -> list[tuple[ArrayFile, range]]:
    """Return each solving task's file, with its scenarios."""
    files = attempt.workspace.array_files(name for name, _ in solved.tasks)
    return [(file, scenarios) for file, (_, scenarios) in zip(files, solved.tasks, strict=True)]


def _risk_columns(risk: Risk, job: Job) -> dict[str, Floats]:
    """Return the columns of a table of risk, turned from units into whole currency."""
    are_draws = job.settings.draws is not None and job.settings.draws.count > 1
    columns = {
        "mean_liability": risk.mean,
        "mean_square_liability": risk.mean_square / job.unit,
        "max_liability": risk.maximum,
        "std_liability": risk.std,
        "standard_error": risk.standard_error if are_draws else np.full(len(risk.mean), np.nan),
    }
    for k, level in enumerate(LEVELS):
        columns |= {f"var_{level}": risk.var[:, k], f"tvar_{level}": risk.tvar[:, k]}
    return {name: values / job.unit for name, values in columns.items()}


def _year_columns(years: Years, job: Job) -> dict[str, Floats]:
    """Return the columns of a table of years, with a row for each payer and period."""
    columns = {name: values.ravel() / job.unit for name, values in vars(years).items()}
    return columns | {"return_period": np.tile(job.settings.return_periods, len(years.total))}


def portfolio_rows(attempt: Attempt, job: Job, task: PortfolioTask) -> Rows:
    """Return some owners' years, over all their networks.

    Networks are independent, so all their events together arrive at the sum of their rates.
    """
    catalogue = load_catalogue(attempt.workspace)
    graphs = catalogue.graphs
    owners = catalogue.owners
    rates = catalogue.shocks.rates
    networks = np.concatenate([solved.pack.numbers() for solved in task.packs])
    labels = np.unique(owners.label[graphs.agents_of(networks)])
    whole_rate = float(rates[networks].sum()) or 1.0
    sums = HeldSums(task.held_bytes)

    def payers_in(some_networks: Array) -> Payers:
        places = np.searchsorted(labels, owners.label[graphs.agents_of(some_networks)])
        return Payers(places, task.owners, are_groups=True)

    def stream(adds_up_causes: bool) -> Iterator[Portion]:
        for solved in task.packs:
            in_pack = solved.pack.numbers()
            payers = payers_in(in_pack)
            if payers.place_of.max() < 0:
                continue
            scales = rates[in_pack] / whole_rate
            bookings = Bookings(_solved_files(attempt, solved), task.rule, attempt.check, scales)
            if adds_up_causes and catalogue.causes.are_in(in_pack):
                yield from Occurrences(catalogue, in_pack, bookings, payers, sums)()
            else:
                yield from bookings.portions(payers)

    shocks = partial(stream, adds_up_causes=False)
    known = moments(shocks, len(task.owners))
    # Unlike its ranges and counts, the mean of `moments` would depend on how networks are packed.
    mean = Sums.zeros(len(task.owners))
    for bills in at_least(shocks, known.least):
        mean.add(bills.payers, bills.probability * bills.amounts)
    calendar = Calendar(
        np.full(len(task.owners), whole_rate), np.array(job.settings.return_periods)
    )
    overlap = overlap_by_payer(catalogue, networks, payers_in(networks))
    bounds = as_bounds(replace(known, mean=mean.floats()), overlap)
    years = measure_years(partial(stream, adds_up_causes=True), bounds, calendar)
    ids = Coded(labels[task.owners.start : task.owners.stop], owners.vocabulary)
    named = ids.repeat(np.full(len(ids), len(calendar.periods)))
    return Rows("portfolio", {"rule": task.rule, "owner": named, **_year_columns(years, job)})
