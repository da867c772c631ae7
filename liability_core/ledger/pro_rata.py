"""Book the rules under which a mover pays the loss that it adds by leaving the cheapest route."""

from dataclasses import replace

import numpy as np

from liability_core._native.compile import kernel
from liability_core.arrays import Amounts, Indices, Integers
from liability_core.games.sweep import sweep
from liability_core.graph.network import Network
from liability_core.graph.paths import Paths
from liability_core.graph.unfolding import Unfolding
from liability_core.ledger.shares import LedgerRows
from liability_core.money.amounts import TIE
from liability_core.money.apportion import split_exactly


def pro_rata(baseline: LedgerRows, totals: Amounts, efficient: Amounts) -> LedgerRows:
    """Split the efficient loss in proportion to the baseline's bills, which sum to `totals`.

    No share is above its bill, even when it is rounded up, as the bill is whole too.
    """
    if efficient.dtype.kind != "f":
        shares = split_exactly(efficient, baseline.offsets, baseline.agents, baseline.amounts)
        return replace(baseline, amounts=shares)
    scale = np.divide(efficient, totals, out=np.ones_like(totals), where=efficient < totals)
    return replace(baseline, amounts=baseline.amounts * np.repeat(scale, baseline.sizes()))


def added_losses(
    network: Network, unfolding: Unfolding, arc_losses: Amounts, starts: Indices, paths: Paths
) -> Amounts:
    """Return the loss that each cancelled contract adds to the least that was still possible.

    That is its own loss and the least from there on, less the least before it. The edges of
    `paths` are contracts, and its sources are places among the states `starts`.
    """
    states = np.arange(len(network.agents), dtype=np.int32)
    least = sweep(network, arc_losses, states, myopic=False).efficient_loss
    heads = _walk(
        network.first_edge,
        network.heads,
        unfolding.first_contract,
        starts[paths.source],
        paths.offsets,
        paths.edges,
    )
    tails = np.roll(heads, 1)
    tails[paths.offsets[:-1]] = starts[paths.source]
    scenario = np.repeat(paths.scenario, np.diff(paths.offsets))
    added = paths.losses + least[scenario, heads] - least[scenario, tails]
    slack = TIE if added.dtype.kind == "f" else 0
    return np.where(added > slack * least[scenario, tails], added, 0)


@kernel
def _walk(
    first_arc: Indices,
    heads: Indices,
    first_contract: Indices,
    starts: Indices,
    offsets: Integers,
    contracts: Indices,
) -> Indices:
    """Return the state that each contract of each path leads to.

    A state's arcs must be sorted by contract.
    """
    reached = np.empty(len(contracts), np.int32)
    for event, state in enumerate(starts):
        for step in range(offsets[event], offsets[event + 1]):
            arc = first_arc[state + 1] - 1
            while first_contract[arc] > contracts[step]:
                arc -= 1
            state = reached[step] = heads[arc]
    return reached
