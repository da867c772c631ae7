"""What a mover can expect downstream, where some losses are known and the others are uncertain."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from liability_core.arrays import Amounts, Flags, Integers, offsets_of, ranges
from liability_core.games.playbook import knock_ons
from liability_core.money import draws
from liability_jobs.model.catalogue import Catalogue
from liability_jobs.model.pack import NetworkPack
from liability_jobs.steps.solve.losses import baseline_losses, keys_of_draws

# With so many draws, a knock-on is within about 1% of its true mean.
DRAWS = 10_000
# No run of a proposal has this seed, so a playbook is never tried on the draws that it came from.
_SEED = 2


@dataclass(frozen=True)
class Outlook:
    """The losses of a pack's contracts. Those that `is_drawn` flags vary, with this `spread`."""

    catalogue: Catalogue
    pack: NetworkPack
    losses: Amounts
    is_drawn: Flags
    spread: float

    @classmethod
    def around_listed(cls, catalogue: Catalogue, pack: NetworkPack, spread: float) -> "Outlook":
        everything = np.ones(len(pack.edges), np.bool_)
        return cls(catalogue, pack, baseline_losses(pack), everything, spread)

    def knock_ons(self, count: int = DRAWS) -> Amounts:
        """Return each state's knock-on, from `count` draws."""
        states = len(self.pack.graph.agents)
        return self.revised(np.zeros(states, self.losses.dtype), np.ones(states, np.bool_), count)

    def revised(self, known: Amounts, is_wanted: Flags, count: int = DRAWS) -> Amounts:
        """Return the `known` knock-ons, with those of the wanted states worked out again."""
        if not self.spread or not self.is_drawn.any():
            count = 1
        movers = self.catalogue.movers(self.pack)
        return knock_ons(self.pack.graph, movers, self._draw, count, known, is_wanted)

    @cached_property
    def _keys(self) -> draws.Keys:
        return keys_of_draws(_SEED, self.pack)

    def _draw(self, arcs: Integers, count: int) -> Amounts:
        """Return losses by draw and arc. An arc loses what the cheapest of its contracts does."""
        choices = self.pack.unfolding.choices[arcs]
        contracts = ranges(self.pack.unfolding.first_contract[arcs], choices)
        losses = np.tile(self.losses[contracts], (count, 1))
        if self.spread:
            means = self.losses[contracts].astype(np.float64)
            drawn = draws.lognormal(self._keys[contracts], 0, count, means, self.spread)
            if losses.dtype.kind != "f":
                drawn = np.rint(drawn)
            np.copyto(losses, drawn, "unsafe", self.is_drawn[contracts])
        if len(contracts) == len(arcs):
            return losses
        cheapest: Amounts = np.minimum.reduceat(losses, offsets_of(choices)[:-1], axis=1)
        return cheapest
