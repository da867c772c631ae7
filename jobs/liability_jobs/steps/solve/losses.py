"""A task's matrix of losses, of the shape (scenarios, edges): drawn, or listed."""

import math

import numpy as np

from liability_core._native.compile import kernel
from liability_core.arrays import Amounts, Array, Indices, find
from liability_core.money import draws
from liability_core.money.amounts import MAX_UNITS, round_in_place, units_of
from liability_jobs.errors import NetworkError
from liability_jobs.model.catalogue import Catalogue, Stated
from liability_jobs.model.coded import hashes
from liability_jobs.model.pack import NetworkPack
from liability_jobs.model.scenarios import Slots
from liability_jobs.spec.settings import Draws, Job
from liability_jobs.steps.check.sources import dear_networks
from liability_jobs.steps.read.values.amounts import MISSING
from liability_jobs.steps.shuffle.gather import Gathered, Segments


def baseline_losses(pack: NetworkPack) -> Amounts:
    """Return each edge's listed loss.

    An edge with none gets 0. Such an edge is left out, or else every scenario gives its loss.
    """
    losses: Amounts = np.maximum(pack.graphs.baseline[pack.edges], 0)
    return losses


def listed_losses(
    pack: NetworkPack, listed: Gathered, row: Indices, shift: Array, scenarios: int
) -> Amounts:
    """Return the matrix of losses: the baseline, with each scenario's rows laid over it.

    Scenario k goes in `row[k]`, and its edges' numbers less `shift[k]` are the pack's.
    """
    baseline = baseline_losses(pack)
    losses = np.empty((scenarios, len(baseline)), baseline.dtype)
    losses[:] = baseline
    _overlay(losses, row, shift, listed.segments, listed.edge_lists, listed.losses)
    return losses


def drawn_losses(spec: Draws, decimals: int | None, pack: NetworkPack, scenarios: range) -> Amounts:
    """Return the matrix of losses that the seed gives for these scenarios."""
    if decimals is not None and (certain := _certain_losses(spec, decimals, pack)) is not None:
        return np.tile(certain, (len(scenarios), 1))
    keys = keys_of_draws(spec.seed, pack)
    unit = 10.0 ** (decimals or 0)
    first, end = scenarios.start, scenarios.stop
    if spec.family == "uniform":
        drawn = draws.uniform(keys, first, end, *spec.parameters)
    else:
        baseline = baseline_losses(pack) / unit
        sigma = spec.parameters[0]
        rho = spec.correlation
        drawn = draws.lognormal(keys, first, end, baseline, sigma * math.sqrt(1 - rho))
        if rho:  # A network's own factor gives its logarithms the rest of their variance.
            networks = hashes(pack.network_ids.labels)
            keys = draws.network_keys(spec.seed, networks)
            ones = np.ones(len(networks))
            common = draws.lognormal(keys, first, end, ones, sigma * math.sqrt(rho))
            drawn *= common[:, pack.network_of[pack.tails]]
    # The matrix is most of a task's memory, so it is rounded in place.
    return drawn if decimals is None else round_in_place(drawn, decimals)


def keys_of_draws(seed: int, pack: NetworkPack) -> draws.Keys:
    """Return the key of each edge's draws, which is a hash of the seed and the edge's ids."""
    agents = hashes(pack.agent_ids.labels)[pack.agent_ids.codes]
    networks = hashes(pack.network_ids.labels)[pack.network_of[pack.tails]]
    keys = draws.edge_keys(seed, networks, agents[pack.tails], agents[pack.heads])
    several = np.flatnonzero(pack.graphs.shares_pair[pack.edges])
    if len(several):
        ids = pack.graphs.contracts(pack.edges[several]).sorted()
        keys[several] = draws.joint_keys(keys[several], hashes(ids.labels)[ids.codes])
    return keys


def _certain_losses(spec: Draws, decimals: int, pack: NetworkPack) -> Amounts | None:
    """Return each edge's loss in units if the draws leave nothing to chance, or else `None`.

    Going through a float would spoil their last digits.
    """
    if spec.family == "lognormal":
        return baseline_losses(pack) if spec.parameters[0] == 0 else None
    low, high = spec.parameters
    if low < high:
        return None
    return np.full(len(pack.edges), min(units_of(low, 10**decimals), MAX_UNITS))


@kernel
def _overlay(
    matrix: Amounts,
    row: Indices,
    shift: Array,
    segments: Segments,
    edge_lists: Indices,
    losses: Amounts,
) -> None:
    """Write each listed loss into its scenario's `row` of the matrix."""
    first, starts, sizes, lists = segments
    for scenario in range(len(row)):
        target = matrix[row[scenario]]
        offset = shift[scenario]
        for segment in range(first[scenario], first[scenario + 1]):
            first_edge = np.uint64(lists[segment])
            first_row = np.uint64(starts[segment])
            for k in range(np.uint64(sizes[segment])):
                target[np.uint32(edge_lists[first_edge + k] - offset)] = losses[first_row + k]


def stated_losses(
    stated: Stated, pack: NetworkPack, slots: Slots, losses: Amounts
) -> tuple[Amounts, Amounts]:
    """Return the losses as the suppliers state them, and as the customers do.

    Where a side states nothing, the value in `losses` stands.
    """
    rows = np.arange(*np.searchsorted(stated.edges, [pack.edges[0], pack.edges[-1] + 1]))
    edges = find(pack.edges, stated.edges[rows])
    rows, edges = rows[edges >= 0], edges[edges >= 0]
    named, slot = slots.matches(pack.network_of[pack.tails[edges]], stated.scenario_ids.take(rows))
    is_general = stated.scenario[rows] < 0
    cells = slots.row[slot], edges[named]

    matrices = losses.copy(), losses.copy()
    statements = stated.supplier[rows], stated.customer[rows]
    for matrix, amounts in zip(matrices, statements, strict=True):
        is_given = amounts != MISSING
        matrix[:, edges[is_general & is_given]] = amounts[is_general & is_given]
        # Any row for a scenario sets aside the contract's rows that name none.
        matrix[cells] = np.where(is_given[named], amounts[named], losses[cells])
    return matrices


def with_knock_ons(catalogue: Catalogue, pack: NetworkPack, losses: Amounts) -> Amounts:
    """Return the losses, with the customer's knock-on added wherever a member can cancel."""
    added = catalogue.knock_ons(pack)[pack.heads]
    is_member = catalogue.members_of(pack)
    if is_member is not None:
        added = added * is_member[pack.tails]
    return np.add(losses, added)


def refuse_dear(losses: Amounts, job: Job, pack: NetworkPack, slots: Slots) -> None:
    """Raise `NetworkError` if some path loses more than exact money holds."""
    if job.settings.decimals is None:
        return
    if slots.counts.min() < slots.counts.max():
        losses[slots.padding(pack)] = 0
    if dear := dear_networks(pack, losses, job.settings.decimals):
        raise NetworkError(dear)
