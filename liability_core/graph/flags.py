"""Spread flags on agents along a network's edges, or against them."""

from liability_core._native.compile import kernel
from liability_core.arrays import Flags, Indices
from liability_core.graph.network import Network


def reaches(network: Network, is_target: Flags) -> Flags:
    """Flag the targets, and every agent from whom a path leads to one."""
    return _reaching(network.first_edge, network.heads, network.order, is_target)


def reached_from(network: Network, is_start: Flags) -> Flags:
    """Flag the starts, and every agent to whom a path leads from one."""
    return _reached(network.first_edge, network.heads, network.order, is_start)


@kernel
def _reaching(first_edge: Indices, heads: Indices, order: Indices, is_target: Flags) -> Flags:
    flags = is_target.copy()
    for agent in order[::-1]:
        for edge in range(first_edge[agent], first_edge[agent + 1]):
            flags[agent] |= flags[heads[edge]]
    return flags


@kernel
def _reached(first_edge: Indices, heads: Indices, order: Indices, is_start: Flags) -> Flags:
    flags = is_start.copy()
    for agent in order:
        for edge in range(first_edge[agent], first_edge[agent + 1]):
            flags[heads[edge]] |= flags[agent]
    return flags
