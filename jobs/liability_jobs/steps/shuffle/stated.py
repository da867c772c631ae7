"""Losses that stand beside a job's own: a run's reports, and a settlement's assessments."""

import numpy as np

from liability_core.arrays import Array, group_of
from liability_jobs.model.catalogue import Catalogue, Stated
from liability_jobs.model.coded import Coded, concatenate
from liability_jobs.model.findings import Findings
from liability_jobs.model.graphs import Graphs
from liability_jobs.model.scenarios import Slots
from liability_jobs.spec.settings import Job
from liability_jobs.steps.check.rows import distinct_rows, show_amount
from liability_jobs.steps.read.rows import InputRows
from liability_jobs.steps.read.values.amounts import MISSING
from liability_jobs.steps.shuffle.cancelled import Cancelled
from liability_jobs.steps.shuffle.edge_index import index_edges
from liability_jobs.steps.shuffle.edges import edges_of
from liability_jobs.steps.shuffle.gather import Gathered

# Whom a row speaks for.
_BOTH, _SUPPLIER, _CUSTOMER = 0, 1, 2
_KINDS_OF_SPEAKER = 3


def check_stated(rows: InputRows, graphs: Graphs, unit: int, findings: Findings) -> Stated:
    """Check the stated losses, and return what each contract's supplier and customer say."""
    if not len(rows.usable):
        return Stated.none()
    edges = edges_of(rows, graphs, index_edges(graphs), findings)
    rows.usable[edges < 0] = False
    scenarios = rows.ids["scenario_id"].sorted()
    losses = rows.amounts["loss"]
    speaker = _speakers(rows, findings)
    keys = edges * np.int64(len(scenarios.labels) + 1) + scenarios.codes + 1

    def subject(row: int) -> str:
        return f"the loss of {graphs.name_edge(edges[row])}"

    kept = distinct_rows(rows, keys * _KINDS_OF_SPEAKER + speaker, losses, findings, subject, unit)
    _, first, place = np.unique(keys[kept], return_index=True, return_inverse=True)
    first = kept[first]
    # A row that speaks for both sorts first among those of its key.
    contradicts = (speaker[first][place] == _BOTH) & (losses[kept] != losses[first][place])
    joint = dict(zip(kept[contradicts].tolist(), first[place[contradicts]].tolist(), strict=True))
    rows.report(
        findings,
        "conflicting rows",
        kept[contradicts],
        lambda row: (
            f"conflicting rows: {subject(row)} is another at {rows.where(joint[row])}, which has "
            "no reporter and so speaks for both; name its reporter"
        ),
    )
    supplier, customer = np.full((2, len(first)), MISSING, losses.dtype)
    for amounts, other in ((supplier, _CUSTOMER), (customer, _SUPPLIER)):
        speaks = speaker[kept] != other
        amounts[place[speaks]] = losses[kept[speaks]]
    return Stated(edges[first], scenarios.codes[first], scenarios.labels, supplier, customer)


def _speakers(rows: InputRows, findings: Findings) -> Array:
    """Return whom each row speaks for. Report reporters who are at neither end of the contract."""
    if "reporter" not in rows.columns:
        return np.full(len(rows.usable), _BOTH)
    ids = concatenate([rows.ids[name] for name in ("reporter", "from_agent", "to_agent")])
    reporter, supplier, customer = ids.codes.reshape(3, -1)
    speaker = np.select(
        [reporter < 0, reporter == supplier, reporter == customer],
        [_BOTH, _SUPPLIER, _CUSTOMER],
        -1,
    )
    strangers = np.flatnonzero(rows.usable & (speaker < 0))
    rows.report(
        findings,
        "unknown reporter",
        strangers,
        lambda row: (
            f"the reporter {ids.text(row)!r} is no party to the contract; give "
            f"{rows.ids['from_agent'].text(row)!r} or {rows.ids['to_agent'].text(row)!r}, or "
            "leave it empty to speak for both"
        ),
    )
    rows.usable[strangers] = False
    return speaker


def check_assessments(
    job: Job, catalogue: Catalogue, scenarios: Gathered, cancelled: Cancelled, findings: Findings
) -> None:
    """Report each contract of a settled scenario that has no loss, or two that conflict.

    Its loss may come from the cancellations, the assessments or the networks table.
    """
    graphs = catalogue.graphs
    stated = catalogue.stated
    path = job.inputs.get("scenarios")
    counts = np.bincount(scenarios.networks, minlength=len(graphs.network_ids))
    slots = Slots(counts, Coded.encode(scenarios.ids))
    width = np.int64(len(graphs.heads))
    assessed, slot = slots.matches(graphs.edge_network[stated.edges], stated.scenario_ids)
    assessed_keys = slot * width + stated.edges[assessed]
    scenario = group_of(cancelled.offsets)
    cancelled_keys = scenario * width + cancelled.edges

    _, step, row = np.intersect1d(cancelled_keys, assessed_keys, return_indices=True)
    claims = cancelled.losses[step]
    assessments = stated.supplier[assessed[row]]
    findings.problems(
        "conflicting rows",
        np.flatnonzero(claims != assessments),
        graphs.networks(scenarios.networks[scenario[step]]),
        lambda k: (
            f"{scenarios.name(scenario[step[k]])} cancels "
            f"{graphs.name_edge(cancelled.edges[step[k]])} with a loss of "
            f"{show_amount(claims[k], job.unit)}, but {path} assesses it at "
            f"{show_amount(assessments[k], job.unit)}; remove its row there"
        ),
    )

    given_in, given = np.divmod(np.union1d(cancelled_keys, assessed_keys), width)
    covered = np.bincount(given_in, graphs.lacks_baseline[given], len(scenarios.keys))

    def gap(slot: int) -> str:
        edges = graphs.edges_of(scenarios.networks[slot : slot + 1])
        lacking = np.setdiff1d(edges[graphs.lacks_baseline[edges]], given[given_in == slot])
        return (
            f"{scenarios.name(slot)} has no loss for {graphs.name_edge(lacking[0])}, which was not "
            f"cancelled ({len(lacking):,} such edges); give one in --scenarios or in --networks"
        )

    is_short = covered < graphs.without_baseline[scenarios.networks]
    findings.problems(
        "missing loss", np.flatnonzero(is_short), graphs.networks(scenarios.networks), gap
    )
