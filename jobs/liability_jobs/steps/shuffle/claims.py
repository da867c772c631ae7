"""Claims to look at before paying. The model takes real losses to be verifiable."""

import numpy as np

from liability_core.arrays import Amounts, Flags
from liability_jobs.model.catalogue import Catalogue
from liability_jobs.model.findings import Findings
from liability_jobs.spec.settings import Job
from liability_jobs.steps.check.rows import show_amount
from liability_jobs.steps.shuffle.cancelled import Cancelled
from liability_jobs.steps.shuffle.gather import Gathered

# A report lists smaller claims too. This one is a warning, which --strict makes an error.
_WARNING_FACTOR = 10


def is_large(amounts: Amounts, expected: Amounts, factor: int) -> Flags:
    """Flag the amounts that are over `factor` times what was expected, if anything was."""
    flags: Flags = (expected >= 0) & (amounts > factor * expected.astype(np.float64))
    return flags


def warn_of_claims(
    job: Job, catalogue: Catalogue, scenarios: Gathered, cancelled: Cancelled, findings: Findings
) -> None:
    """Warn of large claims, and of claims between two sites of one owner."""
    graphs = catalogue.graphs
    owner = catalogue.owners.label
    edges = cancelled.edges
    listed = graphs.baseline[cancelled.edges]

    def claim(step: int) -> str:
        scenario = int(np.searchsorted(cancelled.offsets, step, "right")) - 1
        amount = show_amount(cancelled.losses[step], job.unit)
        return f"{scenarios.name(scenario)} claims {amount} on {graphs.name_edge(edges[step])}"

    findings.warn(
        f"claims of over {_WARNING_FACTOR} times the listed loss, to check before paying",
        np.flatnonzero(is_large(cancelled.losses, listed, _WARNING_FACTOR)),
        lambda step: f"{claim(step)}, listed at {show_amount(listed[step], job.unit)}",
    )
    is_internal = owner[graphs.tails[edges]] == owner[graphs.heads[edges]]
    findings.warn(
        "claims between two sites of one owner, to check before paying",
        np.flatnonzero(is_internal & (cancelled.losses > 0)),
        claim,
    )
