"""Real cancellations: each scenario's edges must all follow from one source.

Without --branching, they must also form one path to a sink.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from liability_core._native.compile import inlined, kernel
from liability_core.arrays import (
    Amounts,
    Array,
    Flags,
    Indices,
    Integers,
    group_of,
    offsets_of,
    ranges,
)
from liability_core.money.amounts import MAX_UNITS
from liability_jobs.model.catalogue import Catalogue
from liability_jobs.model.coded import Coded, texts
from liability_jobs.model.findings import Findings
from liability_jobs.model.graphs import Graphs
from liability_jobs.model.scenarios import split_labels
from liability_jobs.steps.shuffle.gather import Gathered


class Fault(IntEnum):
    """Why a scenario's edges cannot be booked."""

    NONE = 0
    FORKS = 1
    TWO_STARTS = 2
    STOPS_EARLY = 3
    TOO_LARGE = 4
    LOOPS = 5
    HITS_TWICE = 6
    LEFT_OUT = 7
    NO_WEIGHTS = 8
    # It starts elsewhere than at its `shock_source`; or it has none, and starts at another's.
    OTHER_SOURCE = 9
    UNNAMED = 10
    # Only an event that may wait is given one of these.
    UNCOVERED = 11
    BELOW_ZERO = 12


_ONE_PATH = "its edges must form one path to a sink, unless you pass --branching"
_ONE_SOURCE = (
    "its edges must all follow from one source, so give each cascade its own scenario_id or "
    "shock_source"
)
_WORDING = {
    Fault.FORKS: "cancels two contracts of {agent!r}; " + _ONE_PATH,
    Fault.TWO_STARTS: "starts at {agent!r} and again at another agent; " + _ONE_SOURCE,
    Fault.STOPS_EARLY: "stops at {agent!r}, which is not a sink; " + _ONE_PATH,
    Fault.TOO_LARGE: (
        "has losses that add up to more than DECIMAL(18, N) holds by {agent!r}; use fewer "
        "--decimals"
    ),
    Fault.LOOPS: "has a loop through {agent!r} that no source leads to; " + _ONE_SOURCE,
    Fault.HITS_TWICE: "hits {agent!r} twice; " + _ONE_PATH,
    Fault.LEFT_OUT: (
        "cancels an edge of {agent!r} that --cycles left out, as a self-loop or to cut a cycle; "
        "remove a self-loop's row, and settle the others with --cycles follow. An agreement does "
        "not cover them unless it was proposed with that"
    ),
    Fault.NO_WEIGHTS: (
        "starts at {agent!r}, from whom no path leads to a sink; add an edge to an end customer"
    ),
}


class Cancelled(NamedTuple):
    """Each scenario's edges, from the source outwards, unless it has a fault."""

    offsets: Integers
    edges: Indices
    losses: Amounts
    # 1 + the fewest cancelled edges from the source to the edge's tail.
    steps: Indices
    # For each scenario: its `Fault`, and the agent at fault, or its source if there is no fault.
    faults: Indices
    agents: Indices

    def select(self, scenarios: Array) -> "Cancelled":
        sizes = np.diff(self.offsets)[scenarios]
        rows = ranges(self.offsets[scenarios], sizes)
        by_row = self.edges[rows], self.losses[rows], self.steps[rows]
        return Cancelled(offsets_of(sizes), *by_row, self.faults[scenarios], self.agents[scenarios])


def cascades(
    offsets: Integers, edges: Indices, losses: Amounts, catalogue: Catalogue, branching: bool
) -> Cancelled:
    """Order each scenario's cancelled edges from its source outwards, or find its fault.

    A scenario's edges are given in rising order.
    """
    graphs = catalogue.graphs
    faults, agents = np.zeros((2, len(offsets) - 1), np.int32)
    order = np.arange(len(edges))
    steps = np.zeros(len(edges), np.int32)
    limit = np.inf if losses.dtype.kind == "f" else MAX_UNITS
    by_tail = Cancelled(offsets, edges, losses, steps, faults, agents)
    _trace(
        by_tail, graphs.tails[edges], graphs.heads[edges], graphs.is_sink, branching, limit, order
    )

    faults[(faults == Fault.NONE) & ~catalogue.has_path[agents]] = Fault.NO_WEIGHTS
    unused = np.flatnonzero(~graphs.is_used[edges])
    scenarios = group_of(offsets)[unused]
    faults[scenarios] = Fault.LEFT_OUT
    agents[scenarios] = graphs.tails[edges[unused]]
    return by_tail._replace(edges=edges[order], losses=losses[order])


def check_named_sources(gathered: Gathered, cancelled: Cancelled, graphs: Graphs) -> None:
    """Give a fault to events that do not start at their `shock_source`, or lack one and need it.

    A scenario has one event for each source, so rows with no `shock_source` must not start where
    rows with one do.
    """
    sources = split_labels(gathered.labels)[1]
    if sources is None:
        return
    named = Coded.encode(sources)
    faults = cancelled.faults
    is_named = named.recode(texts([""])) < 0
    is_elsewhere = graphs.find_agents(gathered.networks, named) != cancelled.agents
    faults[(faults == Fault.NONE) & is_named & is_elsewhere] = Fault.OTHER_SOURCE
    is_sound = faults == Fault.NONE
    events = Coded.encode(gathered.ids).codes * np.int64(len(graphs.agent_label)) + cancelled.agents
    faults[is_sound & ~is_named & np.isin(events, events[is_sound & is_named])] = Fault.UNNAMED


def report_faults(
    gathered: Gathered, cancelled: Cancelled, refused: Array, graphs: Graphs, findings: Findings
) -> None:
    """Report the faults of the scenarios that are `refused`."""
    networks = graphs.networks(gathered.networks)

    def describe(scenario: int) -> str:
        agent = graphs.agent_id(cancelled.agents[scenario])
        what = _WORDING[Fault(cancelled.faults[scenario])].format(agent=agent)
        return f"{gathered.name(scenario)} of network {networks.text(scenario)!r} {what}"

    def misnamed(scenario: int) -> str:
        agent = graphs.agent_id(cancelled.agents[scenario])
        sources = split_labels(gathered.labels.slice(scenario, 1))[1]
        if sources is None:
            return (
                f"{gathered.name(scenario)} has rows with no shock_source that start at {agent!r}, "
                "as others with one do; fill it in"
            )
        return (
            f"{gathered.name(scenario)} has the shock_source {sources[0].as_py()!r}, but those "
            f"rows start at {agent!r}; correct it, or add the contracts between"
        )

    is_misnamed = np.isin(cancelled.faults[refused], (Fault.OTHER_SOURCE, Fault.UNNAMED))
    findings.problems("not one path", refused[~is_misnamed], networks, describe)
    findings.problems("wrong shock_source", refused[is_misnamed], networks, misnamed)


@inlined
def _find_source(tails: Indices, entered: Indices, scenario: int) -> tuple[int, int]:
    """Return a `Fault` and an agent: the one tail that is no edge's head, or the agent at fault."""
    source = -1
    for tail in tails:
        if entered[tail] != scenario and tail != source:
            if source >= 0:
                return Fault.TWO_STARTS.value, int(tail)
            source = tail
    return (Fault.NONE.value, source) if source >= 0 else (Fault.LOOPS.value, int(tails[0]))


@kernel
def _trace(
    cancelled: Cancelled,
    tails: Indices,
    heads: Indices,
    is_sink: Flags,
    branching: bool,
    limit: float,
    order: Integers,
) -> None:
    """Search each scenario, whose rows are sorted by their tails, breadth first from its source.

    Fills in the steps, faults and agents of `cancelled`, and puts the rows met into `order`.
    """
    offsets, _, losses, steps, faults, culprits = cancelled
    # For each agent: the last scenario in which an edge led to it, and the last that hit it.
    entered = np.full(len(is_sink), -1, np.int32)
    hit = np.full(len(is_sink), -1, np.int32)
    for scenario in range(len(offsets) - 1):
        first, last = offsets[scenario], offsets[scenario + 1]
        for row in range(first, last):
            entered[heads[row]] = scenario
        fault, source = _find_source(tails[first:last], entered, scenario)
        mover = source
        step = 1
        # The rows from `done` to `placed` of `order` lead to agents who have yet to move.
        done = first
        placed = first
        total = losses[first] * 0  # A zero of the losses' own type.
        while fault == Fault.NONE.value:
            if hit[mover] != scenario:
                hit[mover] = scenario
                row = first_row = first + np.searchsorted(tails[first:last], mover)
                while row < last and tails[row] == mover and total < limit:
                    order[placed] = row
                    steps[placed] = step
                    total += losses[row]
                    placed += 1
                    row += 1
                if total >= limit:
                    fault = Fault.TOO_LARGE.value
                elif row - first_row > 1 and not branching:
                    fault = Fault.FORKS.value
                elif row == first_row and placed == last and not branching and not is_sink[mover]:
                    fault = Fault.STOPS_EARLY.value
            elif not branching:
                fault = Fault.HITS_TWICE.value
            if fault != Fault.NONE.value or done == placed:
                break
            mover = heads[order[done]]
            step = steps[done] + 1
            done += 1
        if fault == Fault.NONE.value and placed < last:
            fault = Fault.LOOPS.value
            for tail in tails[first:last]:
                if hit[tail] != scenario:
                    mover = tail
        faults[scenario] = fault
        culprits[scenario] = source if fault == Fault.NONE.value else mover
