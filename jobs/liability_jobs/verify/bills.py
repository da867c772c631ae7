"""Check each bill of one block against what its rule makes due."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from liability_core.arrays import Amounts, Array, offsets_of, ranges
from liability_core.money.apportion import find_cuts, round_at
from liability_jobs.results.result import EVENT, Published, in_units
from liability_jobs.verify.faults import TINY, differ, faults_in

# The ledger is checked about this many rows at a time.
_ROWS_AT_ONCE = 1 << 21
# Weights are within this share of their exact values.
_WEIGHT_ERROR = 1e-9


def ledger_parts(batches: Iterable[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """Yield the same rows in parts, none of which splits a scenario under a rule."""
    held: list[pl.DataFrame] = []
    for batch in batches:
        held.append(batch)
        if sum(map(len, held)) >= _ROWS_AT_ONCE:
            rows = pl.concat(held)
            last = int(run_starts(rows, ["network_id", "scenario_id", "rule"])[-1])
            held = [rows[last:]]
            if last:
                yield rows[:last]
    if sum(map(len, held)):
        yield pl.concat(held)


def run_starts(rows: pl.DataFrame, keys: list[str]) -> Array:
    """Return the first row of each run of rows with the same keys."""
    is_new = np.zeros(len(rows), np.bool_)
    for key in keys:
        ids = codes(rows[key])
        is_new[1:] |= ids[1:] != ids[:-1]
    is_new[0] = True
    return np.flatnonzero(is_new)


def codes(ids: pl.Series) -> Array:
    return ids.to_physical().to_numpy()


class _Due(NamedTuple):
    """What agents should owe: for each row, an event's number, an agent's code and the units."""

    event: Array
    agent: Array
    amount: Amounts
    # By how many units the bill may differ, where the tables do not show how it was rounded.
    slack: Array


def _own_bills(steps: pl.DataFrame) -> _Due:
    """Return what is due if each mover owes what it cancelled."""
    lost = steps.group_by("event", "from_agent", maintain_order=True).agg(pl.col("loss").sum())
    agents = codes(lost["from_agent"])
    losses = in_units(lost["loss"])
    return _Due(lost["event"].to_numpy(), agents, losses, np.zeros(len(lost)))


class BillChecker:
    """Checks a block's ledger, which it is shown part by part.

    `events` has the columns of EVENT, and `total_loss`. Under --members, `steps` has `is_member`
    for each mover, if the tables say who the members are.
    """

    def __init__(
        self,
        result: Published,
        events: pl.DataFrame,
        steps: pl.DataFrame | None,
        weights: pl.DataFrame | None,
    ) -> None:
        self._result = result
        self._events = events.with_row_index("event")
        self._totals = in_units(events["total_loss"])
        self._billed = np.zeros_like(self._totals)
        self._unit = 10 ** (result.decimals or 0)
        self._steps = None if steps is None else steps.join(self._events[*EVENT, "event"], EVENT)
        self._weights = weights
        self.faults: list[str] = []

    def check(self, bills: pl.DataFrame) -> tuple[pl.DataFrame, Array]:
        """Check some bills. Return those of known events, and the number of each one's event."""
        starts = run_starts(bills, EVENT)
        runs = bills[starts].join(
            self._events[*EVENT, "event"], EVENT, "left", maintain_order="left"
        )
        what = "the books do not balance: the ledger has an event that no other table has"
        self.faults += faults_in(runs, pl.col("event").is_null(), EVENT, what)
        numbers = runs["event"].cast(pl.Int64).fill_null(-1).to_numpy()
        event = np.repeat(numbers, np.diff(starts, append=len(bills)))
        if numbers.min() < 0:
            bills, event = bills.filter(event >= 0), event[event >= 0]

        amounts = in_units(bills["liability"])
        np.add.at(self._billed, event, amounts)
        events = self._events[np.unique(numbers[numbers >= 0])]
        for (rule,), of_rule in events.partition_by("rule", as_dict=True).items():
            due = self._due(str(rule), of_rule)
            if due is not None:
                rows = (bills["rule"] == rule).to_numpy()
                billed = _Due(
                    event[rows], codes(bills["agent"])[rows], amounts[rows], due.slack[:0]
                )
                self._compare(billed, due)
        return bills, event

    def finish(self) -> None:
        """Check that each event's bills came to its loss."""
        sums = self._events.with_columns(billed=self._billed, lost=self._totals)
        is_exact = self._result.decimals is not None
        is_wrong = differ(pl.col("billed"), pl.col("lost"), pl.col("lost"), is_exact)
        what = "the books do not balance: ledger {ledger}, but a loss of {total_loss}"
        self.faults += faults_in(
            sums.with_columns(ledger=self._billed / self._unit), is_wrong, EVENT, what
        )

    def _due(self, rule: str, events: pl.DataFrame) -> _Due | None:
        """Return what the rule makes due in these events, or `None` if the tables do not say."""
        traits = self._result.traits(rule)
        if traits is None:
            return None
        if traits.has_fixed_weights and self._weights is not None:
            weights = self._weights.filter(pl.col("rule") == rule)
            patterns = weights.group_by("network_id", "source", maintain_order=True).agg(
                "agent", "weight"
            )
            patterns = patterns.with_row_index("pattern")
            if self._result.has_members:
                return self._pooled(events, patterns)
            return self._shared(events, patterns, ["network_id", "source"], self._totals)
        is_played = not self._result.is_settlement  # In equilibrium, no mover adds a loss.
        if rule == "source-pays" or (rule == "externality" and is_played):
            number = events["event"].to_numpy()
            return _Due(
                number, codes(events["source"]), self._totals[number], np.zeros(len(number))
            )
        if self._steps is None:
            return None
        steps = self._steps.join(events.select("event"), "event", "semi", maintain_order="left")
        if traits.is_myopic:
            return _own_bills(steps)
        if traits.is_pro_rata and is_played:
            return self._pro_rata(events, self._steps)
        if rule == "on-path-equal":
            ends = [steps.select("event", agent=end) for end in ("from_agent", "to_agent")]
            on_path = pl.concat(ends).unique().with_columns(weight=1 / pl.len().over("event"))
            patterns = on_path.group_by("event").agg("agent", "weight")
            return self._shared(events, patterns.with_row_index("pattern"), ["event"], self._totals)
        return None

    def _pooled(self, events: pl.DataFrame, patterns: pl.DataFrame) -> _Due | None:
        """Return what is due under --members: members share a pool, and outsiders pay their own."""
        if self._steps is None or "is_member" not in self._steps.columns:
            return None
        steps = self._steps.join(events.select("event"), "event", "semi", maintain_order="left")
        inside = steps.filter("is_member")
        pooled = np.zeros_like(self._totals)
        np.add.at(pooled, inside["event"].to_numpy(), in_units(inside["loss"]))
        members = self._shared(events, patterns, ["network_id", "source"], pooled)
        outsiders = _own_bills(steps.filter(~pl.col("is_member")))
        return _Due(*map(np.append, members, outsiders))

    def _pro_rata(self, events: pl.DataFrame, steps: pl.DataFrame) -> _Due | None:
        """Return what is due if each event is shared in proportion to the baseline's bills."""
        result = self._result
        shock = EVENT[:3]
        if result.baseline not in result.rules:
            return None
        before = steps.filter(pl.col("rule") == result.baseline, pl.col("loss") > 0)
        loss = pl.col("loss").cast(pl.Float64)
        patterns = before.group_by(shock).agg(agent="from_agent", weight=loss / loss.sum())
        return self._shared(events, patterns.with_row_index("pattern"), shock, self._totals)

    def _shared(
        self, events: pl.DataFrame, patterns: pl.DataFrame, keys: list[str], totals: Amounts
    ) -> _Due:
        """Return what is due if each event's total is shared by the pattern with its `keys`.

        Each pattern has lists of `agent` and `weight`. An event without one has nothing due.
        """
        events = events.join(patterns.select(*keys, "pattern"), keys, maintain_order="left")
        number = events["event"].to_numpy()
        pattern = events["pattern"].cast(pl.Int32).to_numpy()
        offsets = offsets_of(patterns["agent"].list.len().to_numpy().astype(np.int64))
        members = patterns.select("agent", "weight").explode("agent", "weight")
        weights = members["weight"].to_numpy().copy()
        sizes = np.diff(offsets)[pattern]
        rows = ranges(offsets[pattern], sizes)
        event = np.repeat(number, sizes)
        agent = codes(members["agent"])[rows]
        shares = totals[event] * weights[rows]
        if self._result.decimals is None:
            return _Due(event, agent, shares, shares * _WEIGHT_ERROR + TINY)
        cuts = find_cuts(totals[number], pattern.copy(), offsets, weights)
        rounded = round_at(shares, cuts.cut.repeat(sizes))
        in_doubt = cuts.in_doubt.repeat(sizes)
        # A share that is all but whole is not rounded either way.
        slack = np.where(in_doubt, 1 - _WEIGHT_ERROR + shares * _WEIGHT_ERROR / 2, 0)
        amounts = np.where(in_doubt, shares, rounded) if in_doubt.any() else rounded
        return _Due(event, agent, amounts, slack)

    def _compare(self, billed: _Due, due: _Due) -> None:
        """Add a fault for each bill that is not what is due, or that stands twice."""
        is_owed = due.amount > 0
        if not is_owed.all():
            due = _Due(*(values[is_owed] for values in due))
        same_events = np.array_equal(billed.event, due.event)
        in_order = same_events and np.array_equal(billed.agent, due.agent)
        if in_order and (np.abs(billed.amount - due.amount) <= due.slack).all():
            return
        keys = ["event", "agent"]
        frames = [
            pl.DataFrame({"event": rows.event, "agent": rows.agent, side: rows.amount}).cast(
                {"event": pl.UInt32}
            )
            for side, rows in (("billed", billed), ("due", due))
        ]
        both = frames[0].join(frames[1].with_columns(slack=due.slack), keys, "full", coalesce=True)
        gap = (pl.col("billed").fill_null(0) - pl.col("due").fill_null(0)).abs()
        is_wrong = (gap > pl.col("slack").fill_null(0)) | pl.struct(keys).is_duplicated()
        wrong = both.filter(is_wrong).join(self._events[*EVENT, "event"], "event")
        wrong = wrong.with_columns(
            pl.col("agent").cat.to(pl.Categorical),
            pl.col("billed", "due").fill_null(0) / self._unit,
        )
        what = "the ledger bills {agent!r} {billed}, but the rule makes it {due}"
        self.faults += faults_in(wrong, True, EVENT, what)
