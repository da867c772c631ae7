"""The contracts that every route from a source cancels, so that no choice can avoid them."""

import numpy as np

from liability_core.arrays import Indices
from liability_core.graph.flags import reached_from
from liability_core.graph.network import Network
from liability_core.graph.unfolding import Unfolding


def forced_contracts(network: Network, unfolding: Unfolding, starts: Indices) -> list[list[int]]:
    """Return, for each of the states `starts`, the contracts that lie on all its paths.

    Going backwards from the sinks, a state's forced contracts are those that all its moves have in
    common. Each such set is the bits of an integer, so no path is counted or listed. One of several
    contracts between two agents is never forced, as its supplier can cancel another instead.
    """
    is_start = np.zeros(len(network.agents), np.bool_)
    is_start[starts] = True
    backwards = network.order[::-1]
    first_arc = network.first_edge.tolist()
    heads = network.heads.tolist()
    bit_of: dict[int, int] = {}
    forced = [0] * len(network.agents)
    for state in backwards[reached_from(network, is_start)[backwards]].tolist():
        arcs = range(first_arc[state], first_arc[state + 1])
        # On a cycle, the same contract may be forced after each of several moves.
        common = -1 if arcs else 0
        for arc in arcs:
            common &= forced[heads[arc]]
        if len(arcs) == 1 and unfolding.choices[arcs[0]] == 1:
            contract = int(unfolding.first_contract[arcs[0]])
            common |= 1 << bit_of.setdefault(contract, len(bit_of))
        forced[state] = common
    contracts = list(bit_of)
    return [sorted(contracts[bit] for bit in _set_bits(forced[start])) for start in starts]


def _set_bits(number: int) -> list[int]:
    """Return the places of the bits that are 1."""
    places = []
    while number:
        places.append(number.bit_length() - 1)
        number ^= 1 << places[-1]
    return places
