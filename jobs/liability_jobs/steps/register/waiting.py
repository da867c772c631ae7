"""Which events cannot be booked. In a register with claim ids, most of them wait for more rows."""

import numpy as np

from liability_core.arrays import Array, Flags, group_of
from liability_core.graph.reach import reach
from liability_jobs.model.catalogue import Catalogue
from liability_jobs.model.coded import Coded, texts
from liability_jobs.model.findings import Findings
from liability_jobs.model.graphs import Graphs
from liability_jobs.rules.lookup import table_rule
from liability_jobs.spec.settings import Job
from liability_jobs.steps.register.claims import Lines
from liability_jobs.steps.shuffle.cancelled import Cancelled, Fault, cascades, check_named_sources
from liability_jobs.steps.shuffle.gather import Gathered

# The faults with which an event may wait, and the reason that the table `held` then gives.
_REASONS = {
    Fault.FORKS: "{agent} cancels two contracts; make one void, or settle with --branching",
    Fault.TWO_STARTS: "the claims start at {agent} and again at another firm",
    Fault.STOPS_EARLY: "the claims stop at {agent}, which is no end customer",
    Fault.LOOPS: "the claims go round through {agent}, and no source leads there",
    Fault.HITS_TWICE: "the claims hit {agent} twice",
    Fault.NO_WEIGHTS: "the claims start at {agent}, from which no route leads to an end customer",
    Fault.OTHER_SOURCE: "the claims start at {agent}, and not at their shock_source",
    Fault.UNNAMED: "these claims start at {agent}, as do others that have it as their shock_source",
    Fault.UNCOVERED: "the claims start at {agent}, and the agreement does not cover a shock there",
    Fault.BELOW_ZERO: "the claims on a contract of {agent} add up to less than 0",
}
# What so many sources reach is held at once.
_SOURCES_AT_ONCE = 256


def trace(
    job: Job, catalogue: Catalogue, events: Gathered, netted: Lines, may_wait: bool
) -> Cancelled:
    """Put each event's contracts in order from its source, or find why it cannot be booked."""
    graphs = catalogue.graphs
    cancelled = cascades(*netted, catalogue, job.settings.branching)
    check_named_sources(events, cancelled, graphs)
    if not may_wait:  # No sum is below 0 then, and solving refuses a source that is not covered.
        return cancelled
    faults, agents = cancelled.faults, cancelled.agents
    sound = np.flatnonzero(faults == Fault.NONE)
    uncovered = _uncovered(job, catalogue, np.unique(agents[sound]))
    faults[sound[np.isin(agents[sound], uncovered)]] = Fault.UNCOVERED
    negative = np.flatnonzero(netted.amounts < 0)
    event = group_of(netted.offsets)[negative]
    is_first_fault = faults[event] == Fault.NONE
    faults[event[is_first_fault]] = Fault.BELOW_ZERO
    agents[event[is_first_fault]] = graphs.tails[netted.items[negative[is_first_fault]]]
    return cancelled


def _uncovered(job: Job, catalogue: Catalogue, sources: Array) -> list[int]:
    """Return those of the sources, which rise, for which the job's agreement has no shares."""
    rule = table_rule(job.rules[0], catalogue.side_tables)
    if job.settings.agreement is None or rule is None:
        return []
    uncovered = []
    for start in range(0, len(sources), _SOURCES_AT_ONCE):
        some = sources[start : start + _SOURCES_AT_ONCE]
        pack = catalogue.pack(np.unique(catalogue.graphs.network_of[some]))
        parts = reach(pack.graph, pack.unfolding.start(pack.local(some)))
        for error in rule.faults(catalogue, pack, parts):
            uncovered.append(int(pack.agents[pack.unfolding.agent_of[error.source]]))
    return uncovered


def can_wait(faults: Array) -> Flags:
    return np.isin(faults, list(_REASONS))


def reasons_to_wait(faults: Array, agents: Array, graphs: Graphs) -> Coded:
    """Return why each event waits, given its `Fault` and the agent at fault."""
    pairs, codes = np.unique(agents.astype(np.int64) * len(Fault) + faults, return_inverse=True)
    reasons = []
    for pair in pairs.tolist():
        agent, fault = divmod(pair, len(Fault))
        reasons.append("waits, as " + _REASONS[Fault(fault)].format(agent=graphs.agent_id(agent)))
    return Coded(codes.astype(np.int32), texts(reasons))


def warn_of_waiting(
    events: Gathered, cancelled: Cancelled, waiting: Array, graphs: Graphs, findings: Findings
) -> None:
    def example(event: int) -> str:
        one = slice(event, event + 1)
        reason = reasons_to_wait(cancelled.faults[one], cancelled.agents[one], graphs)
        return f"{events.name(event)} {reason.text(0)}"

    findings.warn("events that wait and are not booked, as the table held lists", waiting, example)
