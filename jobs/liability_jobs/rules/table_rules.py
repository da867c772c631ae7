"""Fixed-weight rules whose weights rest on an input table. To add one, list it in `TABLE_RULES`."""

from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np

from liability_core import Network, Rule
from liability_core.arrays import Array, Flags, Floats, group_of
from liability_core.errors import SourceError
from liability_core.graph.network import part_from
from liability_core.graph.reach import Reach
from liability_core.money.amounts import as_fraction
from liability_core.money.apportion import whole_numbers
from liability_core.rules import RULES
from liability_core.rules.base import Merge, Weighting, weighting_of
from liability_core.rules.fixed_weight import weight_faults, weighted_rule
from liability_jobs.model.catalogue import Catalogue
from liability_jobs.model.pack import NetworkPack

# How far from 1 the sum of a source's shares may be, from adding them as floats.
_SUM_TOLERANCE = 1e-12


@dataclass(frozen=True)
class TableRule:
    """An agent's score is her number in `table`, times her weight under the rule `base` if any."""

    name: str
    description: str
    table: str
    # The number of an agent who has no row.
    default: float
    base: str | None = None

    def for_tables(self, tables: Collection[str]) -> "TableRule":
        """Return the rule as a job with these tables plays it.

        Under an agreement, the shares as written stand in for the factors.
        """
        return _SIGNED if self.name == _SIGNED.name and _SIGNED.table in tables else self

    @property
    def may_be_zero(self) -> bool:
        """Return whether the table can leave a mover with no stake, which `faults` finds."""
        return self.default == 0

    def on(self, catalogue: Catalogue, pack: NetworkPack) -> Rule:
        """Return the rule on one pack. It serves only the sources that have no `faults`."""
        numbers = self._numbers(catalogue, pack)
        base = weighting_of(RULES[self.base]) if self.base else None

        def scores(graph: Network, parts: Reach) -> Floats:
            given = numbers(parts.sources[group_of(parts.offsets)], parts.members)
            return given if base is None else given * base.scores(graph, parts)

        def exact(part: Network, source: int | None) -> list[int]:
            assert source is not None, "it is booked through FixedWeights, which names the source"
            given = numbers(np.array(source), part_from(pack.graph, source)[1]).tolist()
            whole = whole_numbers([as_fraction(number) for number in given])
            if base is None:
                return whole
            return [a * b for a, b in zip(whole, base.exact(part, source), strict=True)]

        merge = Merge.LEAST if base is None else base.merge
        return weighted_rule(self.name, self.description, Weighting(scores, exact, merge))

    def faults(self, catalogue: Catalogue, pack: NetworkPack, parts: Reach) -> list[SourceError]:
        """Return an error for each source whose loss cannot be shared by the table's numbers."""
        if not self.may_be_zero:
            return []
        sources = parts.sources[group_of(parts.offsets)]
        scores = self._numbers(catalogue, pack)(sources, parts.members)
        is_member = catalogue.members_of(pack)
        in_pool = is_member is None or is_member[pack.unfolding.agent_of[parts.members]]
        if self.table != _SIGNED.table:
            return weight_faults(pack.graph, parts, scores, in_pool)
        can_move = (np.diff(pack.graph.first_edge)[parts.members] > 0) & in_pool
        has_pool = np.maximum.reduceat(can_move, parts.offsets[:-1])
        return [
            SourceError(
                f"the agreement has no shares for a shock at {pack.graph.agents[source]!r}, so it "
                "does not cover it; remove that shock's rows, or sign an agreement that does",
                source,
            )
            for source in parts.sources[has_pool & ~_are_whole(pack, parts, scores)].tolist()
        ]

    def _numbers(self, catalogue: Catalogue, pack: NetworkPack) -> Callable[[Array, Array], Floats]:
        """Return a function from the states of sources and members to the table's numbers."""
        values = catalogue.side_tables[self.table]
        agent_of = pack.agents[pack.unfolding.agent_of]
        return lambda sources, members: values.look_up(
            catalogue.graphs, agent_of[sources], agent_of[members], self.default
        )


def _are_whole(pack: NetworkPack, parts: Reach, shares: Floats) -> Flags:
    """Return, for each source, whether the shares of the agents that it reaches sum to 1.

    An agent is counted once, however many states it has.
    """
    members = pack.unfolding.members(parts)
    by_agent = np.zeros(len(members.agents))
    by_agent[members.of_state] = shares
    totals = np.add.reduceat(by_agent, members.offsets[:-1])
    return np.isclose(totals, 1, rtol=0, atol=_SUM_TOLERANCE)


_SIGNED = TableRule("designed", "the shares of the agreement", table="shares", default=0)

_DECLARED = (
    TableRule("custom", "weights that you give", table="weights", default=0),
    TableRule(
        "designed",
        "the shapley weights, times the factors of terms from `liability design`",
        table="terms",
        default=1,
        base="shapley",
    ),
    TableRule(
        "robust",
        "an agreement's shares of all but the contracts that every route cancels",
        table=_SIGNED.table,
        default=0,
    ),
)

TABLE_RULES = {rule.name: rule for rule in _DECLARED}
