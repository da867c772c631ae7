"""The numbers that stand for agents and events while they are checked, and the way back to text."""

from collections import deque
from collections.abc import Sequence

import numpy as np
import polars as pl
import pyarrow as pa

from liability_core.arrays import Flags, Indices, Integers
from liability_jobs.model.coded import Coded
from liability_jobs.results.result import EVENT, Published, from_units
from liability_jobs.verify.faults import faults_in
from liability_jobs.verify.groups import Pairs, looked_up

# Columns of these names hold the numbers of agents or parties.
AGENT_COLUMNS = ("source", "agent", "from_agent", "to_agent", "payer", "payee", "party")
# Columns of these names hold money, which counts whole units if it is exact.
_MONEY_COLUMNS = (
    *("loss", "total_loss", "efficient_loss", "best_loss", "worst_loss"),
    *("amount", "billed", "lost"),
)
# This is enough for the text columns of two tables that are read side by side.
_RECENT_DICTIONARIES = 12


def trimmed(column: Coded) -> Coded:
    """Drop the unused labels, if they are most. A batch has the labels of its whole row group."""
    return column.compact() if 2 * len(column) < len(column.labels) else column


class Ids:
    """Numbers the ids of some events as they are read.

    Every text has a code. Each larger thing is a pair of smaller ones, and has a number too.
    """

    def __init__(self, result: Published) -> None:
        self.rules = result.manifest.settings.rules
        self._decimals = result.decimals
        # An amount divided by this is in the currency.
        self.units: int = 10 ** (result.decimals or 0)
        # Polars forgets the codes once no column has their type, so this column is kept.
        self._coded = pl.Series([], dtype=pl.Categorical(pl.Categories.random()))
        self._recent: deque[tuple[pa.Array, Indices]] = deque(maxlen=_RECENT_DICTIONARIES)
        # An agent is a network and a name. Owners are numbered among the agents.
        self.agents = Pairs()
        # A scenario is a network and a scenario's id.
        self.scenarios = Pairs()
        # A shock is a scenario and the agent that is its source.
        self.shocks = Pairs()
        # An event is a shock and a rule's place in `rules`.
        self.events = Pairs()

    def codes(self, texts: pl.Series) -> Indices:
        return texts.cast(self._coded.dtype).to_physical().to_numpy().astype(np.int32)

    def recode(self, column: Coded) -> Indices:
        """Return the code of each row's text, or -1 where it has none."""
        column = trimmed(column)
        return looked_up(np.append(self._label_codes(column), np.int32(-1)), column.codes)

    def number_agents(self, column: Coded, networks: Indices, sizes: Integers) -> Indices:
        """Return the number of each row's agent. The rows are runs of `sizes` in `networks`."""
        if len(column) < len(column.labels) or (networks != networks[:1]).any():
            return self.agents.number(networks.repeat(sizes), self.recode(column))
        # Within one network, each label need be numbered only once.
        names = self._label_codes(column)
        return looked_up(self.agents.number(networks[:1].repeat(len(names)), names), column.codes)

    def _label_codes(self, column: Coded) -> Indices:
        """Return the code of each label. The batches of one row group repeat their labels."""
        for labels, codes in self._recent:
            if labels.equals(column.labels):
                return codes
        codes = self.codes(pl.Series(column.labels))
        self._recent.appendleft((column.labels, codes))
        return codes

    def texts(self, codes: Indices) -> pl.Series:
        return pl.Series(codes.astype(np.uint32)).cat.to(self._coded.dtype).cast(pl.String)

    def agents_in(self, rows: pl.DataFrame, column: str) -> Indices:
        """Return the number of the agent that each row names in `network_id` and this column."""
        return self.agents.number(self.codes(rows["network_id"]), self.codes(rows[column]))

    def of_these_networks(self, rows: pl.LazyFrame) -> pl.DataFrame:
        """Return those of the rows whose `network_id` has some of the events."""
        networks = self.texts(np.unique(self.scenarios.firsts))
        return rows.filter(pl.col("network_id").is_in(networks.implode())).collect(
            engine="streaming"
        )

    def rules_in(self, rows: pl.DataFrame) -> Indices:
        return rows["rule"].cast(pl.Enum(self.rules)).to_physical().to_numpy().astype(np.int32)

    def texts_of(self, agents: Indices) -> tuple[pl.Series, pl.Series]:
        """Return the network and the name of each of these agents."""
        return self.texts(self.agents.firsts[agents]), self.texts(self.agents.seconds[agents])

    def named(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Return the rows as a table has them: with text for their ids, and decimals for money.

        A column of agents adds `network_id`, and the column `event` adds all of EVENT.
        """
        shown = {}
        if "event" in rows.columns:
            events = rows["event"].to_numpy()
            shocks = self.events.firsts[events]
            rows = rows.with_columns(
                source=self.shocks.seconds[shocks], rule=self.events.seconds[events]
            )
            shown["scenario_id"] = self.texts(self.scenarios.seconds[self.shocks.firsts[shocks]])
        for column in rows:
            if column.name in AGENT_COLUMNS:
                shown["network_id"], shown[column.name] = self.texts_of(column.to_numpy())
            elif column.name == "rule":
                shown["rule"] = pl.Series(self.rules).gather(column)
            elif column.name in _MONEY_COLUMNS and self._decimals is not None:
                shown[column.name] = from_units(column.to_numpy(), pl.Decimal(38, self._decimals))
        return rows.with_columns(**shown)

    def faults(
        self,
        rows: pl.DataFrame,
        is_wrong: pl.Expr | Flags | bool,
        what: str,
        keys: Sequence[str] = EVENT,
    ) -> list[str]:
        """Return what `faults_in` does, once for each value of `keys`, for rows of numbers."""
        wrong = rows.filter(is_wrong)
        if wrong.is_empty():
            return []
        return faults_in(self.named(wrong).unique(keys, keep="first"), True, keys, what)
