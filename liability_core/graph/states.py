"""Turn a graph with cycles into an acyclic one whose paths are its simple paths to a sink.

A state is an agent, with the members of its strongly connected group that it can still reach
without passing anyone already hit. What can happen next depends on nothing else. An edge between
states is called an arc.
"""

from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from liability_core._native.compile import kernel
from liability_core.arrays import Array, Flags, Indices, Integers, group_of, offsets_of, ranges
from liability_core.graph.groups import strong_groups
from liability_core.graph.topology import topological_order

# Limits for one group. Twelve agents who all trade with each other have 24,576 states.
MAX_GROUP_STATES = 200_000
MAX_GROUP_AGENTS = 2_000
# Agents visited while working out who can still be reached. It keeps a refusal prompt.
_MAX_GROUP_STEPS = 15_000_000
# For all groups together.
MAX_ARCS = 20_000_000


@dataclass(frozen=True)
class States:
    """States are numbered by agent, so that a tie still goes to the smaller id.

    An agent's first state is the one in which a shock at it starts. It has no arcs if it is a
    sink, if no path leads from it to one, or if no shock or edge from outside its group hits it.
    """

    first_state: Integers
    first_arc: Indices
    heads: Indices
    # The edge that each arc stands for.
    edges: Indices


class _Arcs(NamedTuple):
    """The two states of each arc, and the edge that it stands for."""

    tails: Array
    heads: Array
    edges: Array


@dataclass(frozen=True)
class _Unfolded:
    """One group's states, of which the first are the members' own, and the arcs among them."""

    agents: Array
    # Whether anything leads to the state, or starts there.
    is_reached: Flags
    arcs: _Arcs


class Refused(NamedTuple):
    """A group that was not unfolded: for its own size, or as others had used up `MAX_ARCS`."""

    members: Array
    is_too_large: bool


def unfold(
    first_edge: Indices, heads: Indices, is_shocked: Flags, *, give_up: bool
) -> tuple[States, list[Refused]]:
    """Return the states of a graph with no self-loops, and the groups that have too many.

    With `give_up`, no group is tried after the first that is too large.
    """
    agents = len(is_shocked)
    tails = group_of(first_edge)
    group = strong_groups(first_edge, heads)
    is_inside = group[tails] == group[heads]
    is_entry = is_shocked.copy()
    is_entry[heads[~is_inside]] = True
    exits = np.bincount(tails[~is_inside], minlength=agents)

    # Until the end, agent a's first state has the number a, and the further states follow.
    is_alone = np.bincount(group)[group] == 1
    state_agents = [np.arange(agents)]
    reached = [is_entry | is_alone]
    arcs: list[_Arcs] = []
    too_large: list[Refused] = []
    states = agents
    arc_count = 0
    for members, edges in _cyclic_groups(group, tails, np.flatnonzero(is_inside)):
        local = np.searchsorted(members, tails[edges]), np.searchsorted(members, heads[edges])
        unfolded = _unfold_group(*local, is_entry[members])
        size = 0
        if unfolded is not None:
            size = len(unfolded.arcs.edges) + int(exits[members[unfolded.agents]].sum())
        if unfolded is None or arc_count + size > MAX_ARCS:
            too_large.append(Refused(members, is_too_large=unfolded is None or size > MAX_ARCS))
            if give_up:
                break
            continue
        further = len(unfolded.agents) - len(members)
        number = np.append(members, np.arange(states, states + further))
        state_agents.append(members[unfolded.agents[len(members) :]])
        reached[0][members] = unfolded.is_reached[: len(members)]
        reached.append(unfolded.is_reached[len(members) :])
        tail, head, edge = unfolded.arcs
        arcs.append(_Arcs(number[tail], number[head], edges[edge]))
        states += further
        arc_count += size

    agent_of = np.concatenate(state_agents)
    leaving = np.flatnonzero(np.concatenate(reached))
    counts = exits[agent_of[leaving]]
    outward = np.flatnonzero(~is_inside)[ranges(offsets_of(exits)[agent_of[leaving]], counts)]
    arcs.append(_Arcs(np.repeat(leaving, counts), heads[outward], outward))
    every_arc = _Arcs(*map(np.concatenate, zip(*arcs, strict=True)))
    is_sink = np.diff(first_edge)[agent_of] == 0
    return _without_dead_ends(agent_of, is_sink, every_arc), too_large


def _cyclic_groups(group: Indices, tails: Indices, inside: Array) -> Iterator[tuple[Array, Array]]:
    """Yield the members of each group of two or more and the edges among them, both sorted."""
    inside = inside[np.argsort(group[tails[inside]], kind="stable")]
    if len(inside):
        for edges in np.split(inside, np.flatnonzero(np.diff(group[tails[inside]])) + 1):
            yield np.unique(tails[edges]), edges


def _unfold_group(tails: Array, heads: Array, is_entry: Flags) -> _Unfolded | None:
    """Return the states of one group and the arcs among them, or `None` if it passes a limit.

    Members are numbered from 0, and a set of them is a bit mask.
    """
    size = len(is_entry)
    if size > MAX_GROUP_AGENTS:
        return None
    onward: list[list[tuple[int, int]]] = [[] for _ in range(size)]
    for edge, (tail, head) in enumerate(zip(tails.tolist(), heads.tolist(), strict=True)):
        onward[tail].append((edge, head))
    successors = [sum(1 << head for _, head in steps_from) for steps_from in onward]
    everyone = (1 << size) - 1
    states = [(agent, everyone ^ (1 << agent)) for agent in range(size)]
    number = {state: k for k, state in enumerate(states)}
    pending = np.flatnonzero(is_entry).tolist()
    arcs = array("i")
    steps = 0
    for state in pending:  # The list grows as it is read.
        agent, within_reach = states[state]
        for edge, head in onward[agent]:
            if not (within_reach >> head) & 1:
                continue
            # A search from `head`, through those who are still within reach.
            unvisited = allowed = within_reach ^ (1 << head)
            frontier = 1 << head
            while frontier and unvisited:
                member = frontier.bit_length() - 1
                fresh = successors[member] & unvisited
                unvisited ^= fresh
                frontier ^= fresh | (1 << member)
                steps += 1
            following = head, allowed ^ unvisited
            if following not in number:
                number[following] = len(states)
                pending.append(len(states))
                states.append(following)
            arcs.extend((state, number[following], edge))
        steps += len(onward[agent])
        if len(states) > MAX_GROUP_STATES or steps > _MAX_GROUP_STEPS:
            return None
    is_reached = np.append(is_entry, np.ones(len(states) - size, np.bool_))
    agents = np.array([agent for agent, _ in states])
    return _Unfolded(agents, is_reached, _Arcs(*np.array(arcs, np.int64).reshape(-1, 3).T))


def _without_dead_ends(agent_of: Array, is_sink: Flags, every_arc: _Arcs) -> States:
    """Drop what leads to no sink, apart from the agents' first states, and number by agent."""
    tails, heads, edges = every_arc
    by_tail = np.argsort(tails, kind="stable")
    first_arc = offsets_of(np.bincount(tails, minlength=len(agent_of))).astype(np.int32)
    onward = heads[by_tail].astype(np.int32)
    is_alive = _leads_to(first_arc, onward, topological_order(first_arc, onward), is_sink)

    agents = int(agent_of.max()) + 1
    kept = np.flatnonzero(is_alive | (np.arange(len(agent_of)) < agents))
    kept = kept[np.argsort(agent_of[kept], kind="stable")]
    number = np.empty(len(agent_of), np.int32)
    number[kept] = np.arange(len(kept))
    arcs = np.flatnonzero(is_alive[heads])
    arcs = arcs[np.lexsort((edges[arcs], number[tails[arcs]]))]
    return States(
        offsets_of(np.bincount(agent_of[kept])),
        offsets_of(np.bincount(number[tails[arcs]], minlength=len(kept))).astype(np.int32),
        number[heads[arcs]],
        edges[arcs].astype(np.int32),
    )


@kernel
def _leads_to(first_arc: Indices, heads: Indices, order: Indices, is_goal: Flags) -> Flags:
    """Flag each state that is a goal or has a path to one. `order` is topological."""
    leads = is_goal.copy()
    for state in order[::-1]:
        for arc in range(first_arc[state], first_arc[state + 1]):
            leads[state] |= leads[heads[arc]]
    return leads
