"""What a year is made of, where causes strike several sources: lone shocks, and causes' sums."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from liability_core.arrays import Array, Floats, Indices, offsets_of
from liability_core.risk.bills import Bills, Portion
from liability_core.risk.causes import BYTES_PER_SUM, Causes, Overlap, Strikes
from liability_jobs.model.catalogue import Catalogue
from liability_jobs.steps.solve.bookings import Bookings, Payers, StoredPortion


def overlap_by_payer(catalogue: Catalogue, networks: Array, payers: Payers) -> Overlap:
    """Return, for each wanted payer, the greatest overlap of the networks that it is in."""
    graphs = catalogue.graphs
    is_wanted = payers.place_of >= 0
    place = payers.place_of[is_wanted]
    network = graphs.network_of[graphs.agents_of(networks)[is_wanted]]
    overlap = Overlap(*np.ones((2, len(payers.wanted)), np.int64))
    of_networks = catalogue.causes.overlap(len(graphs.network_ids))
    for by_payer, by_network in zip(overlap, of_networks, strict=True):
        np.maximum.at(by_payer, place, by_network[network])
    return overlap


@dataclass(frozen=True)
class _Accounts:
    """An account is one of the wanted payers in one network. They are in the order of networks."""

    of_agents: Payers
    network: Array
    payer: Indices


@dataclass
class HeldSums:
    """The sums of causes that one task keeps from one pass over its stream to the next."""

    # The sums take up to this much while they are made, and again while they are held.
    most_bytes: float
    _held: dict[Hashable, list[Bills]] = field(default_factory=dict)
    _bytes_held: int = 0

    def recall_or(self, key: Hashable, made: Iterator[Bills]) -> Iterator[Bills]:
        """Yield the sums held under `key`, or else those of `made`, which are held if they fit."""
        if key in self._held:
            yield from self._held[key]
            return
        held: list[Bills] | None = []
        size = 0
        for bills in made:
            size += BYTES_PER_SUM * (int(bills.shares.sizes().sum()) + 2 * len(bills.shares))
            if held is not None and self._bytes_held + size <= self.most_bytes:
                held.append(bills)
            else:
                held = None
            yield bills
        if held is not None:
            self._held[key] = held
            self._bytes_held += size


@dataclass
class Occurrences:
    """The stream of one pack's occurrences, for some payers.

    Like a single shock's, a cause's probability is its rate as a share of its network's shocks.
    """

    catalogue: Catalogue
    networks: Array
    bookings: Bookings
    payers: Payers
    sums: HeldSums

    def __call__(self) -> Iterator[Portion]:
        for number, portion in enumerate(self.bookings.stored()):
            yield Portion(portion.scenarios, self._bills(number, portion))

    def _bills(self, number: int, portion: StoredPortion) -> Iterator[Bills]:
        if self._lone_shares.any():
            for bills in portion.bills():
                assert bills.source is not None
                share = self._lone_shares[bills.source]
                lone = replace(bills, probability=bills.probability * share)
                yield from self.payers.bills(lone.of_events(np.flatnonzero(share)))
        first_network = int(self.networks[0])
        yield from self.sums.recall_or((first_network, number), self._of_causes(portion))

    def _of_causes(self, portion: StoredPortion) -> Iterator[Bills]:
        def of_shocks(is_struck: Array) -> Iterator[Bills]:
            for bills in portion.bills():
                struck = bills.of_events(np.flatnonzero(is_struck[bills.source]))
                yield from self._accounts.of_agents.bills(struck)

        yield from self._causes.bills(of_shocks, portion.scenarios, self.sums.most_bytes)

    @cached_property
    def _accounts(self) -> _Accounts:
        graphs = self.catalogue.graphs
        place = self.payers.place_of
        network = graphs.network_of[graphs.agents_of(self.networks)]
        width = np.int64(len(self.payers.wanted))
        keys, of_wanted = np.unique((network * width + place)[place >= 0], return_inverse=True)
        number_of = np.full(len(place), -1)
        number_of[place >= 0] = of_wanted
        of_agents = Payers(number_of, range(len(keys)), self.payers.are_groups)
        return _Accounts(of_agents, keys // width, (keys % width).astype(np.int32))

    @cached_property
    def _lone_shares(self) -> Floats:
        """Return, for each of the catalogue's sources, the share of its shocks that come alone."""
        causes = self.catalogue.causes
        rates = causes.summed_rates
        shares: Floats = np.divide(
            causes.lone_rates, rates, out=np.ones_like(rates), where=rates > 0
        )
        return shares

    @cached_property
    def _causes(self) -> Causes:
        """Return the causes of the pack's networks that ever strike, numbered from 0."""
        causes = self.catalogue.causes
        is_here = np.isin(causes.network, self.networks) & (causes.rates > 0)
        rows = np.flatnonzero(is_here[causes.cause])
        source = causes.source[rows]
        cause = offsets_of(is_here)[causes.cause[rows]].astype(np.int32)
        strikes = Strikes(
            offsets_of(np.bincount(source, minlength=len(causes.lone_rates))),
            cause,
            causes.shares[rows],
        )
        network = causes.network[is_here]
        first, end = (self._accounts.network.searchsorted(network, s) for s in ("left", "right"))
        reached = np.bincount(cause, self.catalogue.sizes.agents[source], len(network))
        most_billed = np.minimum(reached.astype(np.int64), end - first)
        return Causes(strikes, first, end - first, most_billed, self._accounts.payer)
