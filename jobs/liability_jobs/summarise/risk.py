"""From the stored shares to the risk measures of some agents or owners of one pack."""

import numpy as np

from liability_core.arrays import Array, Floats, Indices
from liability_core.risk.bills import Stream
from liability_core.risk.measures import Risk, Years, risk, years
from liability_core.risk.moments import moments
from liability_jobs.model.catalogue import load_catalogue
from liability_jobs.model.workspace import Attempt
from liability_jobs.plan.tasks import RiskTask, SolvedPack
from liability_jobs.solve.bookings import blocks_of
from liability_jobs.spec.outputs import LEVELS
from liability_jobs.spec.settings import Job


def stream_of(attempt: Attempt, solved: SolvedPack, rule: str, payer_of: Indices | None) -> Stream:
    tasks = [(attempt.workspace.array_file(name), scenarios) for name, scenarios in solved.tasks]
    return lambda: blocks_of(tasks, rule, payer_of, attempt.check)


def among(payers: Array, wanted: range) -> Indices:
    """The wanted payers numbered from 0, and -1 for the others."""
    is_wanted = (wanted.start <= payers) & (payers < wanted.stop)
    return np.where(is_wanted, payers - wanted.start, -1).astype(np.int32)


def measure_risk(attempt: Attempt, job: Job, task: RiskTask) -> None:
    """Store each measure under the name of its column, after "risk/" or "years/"."""
    catalogue, networks = load_catalogue(attempt.workspace), task.solved.pack.numbers()
    agents = catalogue.graphs.agents_of(networks)
    payer_of: Indices | None = None
    if task.by_owner:
        payer_of = among(catalogue.parties(networks).of_agent, task.payers)
    elif len(task.payers) < len(agents):
        payer_of = among(np.arange(len(agents)), task.payers)
    stream = stream_of(attempt, task.solved, task.rule, payer_of)
    known = moments(stream, len(task.payers))

    with attempt.array_file() as writer:
        if task.by_owner or job.writes("summary"):
            tails = np.array([(100 - level) / 100 for level in LEVELS])
            writer.add("risk/", **_risk_columns(risk(stream, known, tails), job))
        else:
            writer.add("risk/", mean_liability=known.mean / job.unit)
        if job.writes("annual") and not task.by_owner:
            own = agents[task.payers.start : task.payers.stop]
            rates = catalogue.shocks.rates[catalogue.graphs.network_of[own]]
            found = years(stream, known, rates, np.array(job.return_periods))
            writer.add("years/", **year_columns(found, job))


def _risk_columns(found: Risk, job: Job) -> dict[str, Floats]:
    """Bills are measured in units, and reported in whole currency."""
    are_draws = job.draws is not None and job.draws.count > 1
    columns = {
        "mean_liability": found.mean,
        "mean_square_liability": found.mean_square / job.unit,
        "max_liability": found.maximum,
        "std_liability": found.std,
        "standard_error": found.standard_error if are_draws else np.full(len(found.mean), np.nan),
    }
    for k, level in enumerate(LEVELS):
        columns |= {f"var_{level}": found.var[:, k], f"tvar_{level}": found.tvar[:, k]}
    return {name: values / job.unit for name, values in columns.items()}


def year_columns(found: Years, job: Job) -> dict[str, Floats]:
    """A row for each payer and period."""
    columns = {name: values.ravel() / job.unit for name, values in vars(found).items()}
    return columns | {"return_period": np.tile(job.return_periods, len(found.total))}
