"""Check the cancelled paths of one block's events, and add them up by edge."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from liability_core._native.compile import kernel
from liability_core.arrays import Flags, Indices, Integers
from liability_jobs.results.result import EVENT, Published
from liability_jobs.verify.events import Events
from liability_jobs.verify.faults import differ
from liability_jobs.verify.groups import Pairs, deviates, sums_by
from liability_jobs.verify.ids import Ids
from liability_jobs.verify.rows import Outcomes, Steps, frame_of, offsets_for
from liability_jobs.verify.sums import BlockSums

_EDGE = ["from_agent", "to_agent"]
_EDGE_OF_A_SCENARIO = ["network_id", "scenario_id", *_EDGE]
_NEVER = np.iinfo(np.int64).max


class Paths:
    """The steps of some events, which are in the order of those events."""

    def __init__(self, steps: Steps, events: Events, ids: Ids, result: Published) -> None:
        self._steps = steps
        self._offsets = offsets_for(steps, range(len(events.shock)))
        self._events = events
        self._ids = ids
        self._result = result
        self._edges = Pairs()
        self._edge = self._edges.number(steps.from_agent, steps.to_agent)
        self._is_unlinked, self._last = _follow(
            steps, self._offsets, events.source, len(ids.agents)
        )

    def faults(self, outcomes: Outcomes | None) -> Iterator[str]:
        if outcomes is not None:
            yield from self._against(outcomes)
        what = "step {step}, from {from_agent!r}, does not follow from the steps before it"
        yield from self._faults(self._is_unlinked, what)
        if self._result.manifest.settings.branching:
            yield from self._repeats()
        else:
            # With unbroken links, there is no fork if there are as many steps as the last says.
            last = self._last
            is_forked = np.zeros(len(self._steps.event), np.bool_)
            is_forked[last] = (
                self._steps.step[last] != np.diff(self._offsets)[self._steps.event[last]]
            )
            yield from self._faults(is_forked, "the edges are not one path")
        # Every rule, and every source, meets the same losses in one scenario.
        if self._result.is_settlement:
            yield from self._differences_among_rules()
        else:
            yield from self._differences_in_a_scenario()

    def add_to(self, sums: BlockSums, outcomes: Outcomes | None) -> None:
        """Add the steps to the sums by edge, and list the agents at which paths end."""
        ids = self._ids
        steps = self._steps
        rules = len(ids.rules)
        cell = self._edge * rules + self._events.rule.take(steps.event)
        cells = len(self._edges) * rules
        columns = {
            "from_agent": self._edges.firsts.repeat(rules),
            "to_agent": self._edges.seconds.repeat(rules),
            "rule": np.arange(cells) % rules,
            "events": np.bincount(cell, minlength=cells),
        }
        if outcomes is not None:
            chance = outcomes.probability.take(steps.event)
            columns["probability"] = sums_by(cell, chance, cells)
            columns["expected_loss"] = sums_by(cell, chance * steps.loss, cells) / ids.units
        sums.edges.add(ids.named(pl.DataFrame(columns).filter(pl.col("events") > 0)))
        if not self._result.manifest.settings.branching:
            sums.ends.add(ids.named(pl.DataFrame({"agent": steps.to_agent[self._last]}).unique()))

    def _faults(self, is_wrong: Flags, what: str, keys: list[str] = EVENT) -> list[str]:
        return self._ids.faults(frame_of(self._steps), is_wrong, what, keys)

    def _against(self, outcomes: Outcomes) -> Iterator[str]:
        paths = self._events.frame(
            lost=sums_by(self._steps.event, self._steps.loss, len(outcomes.event)),
            steps=np.diff(self._offsets),
            path_length=outcomes.path_length,
        )
        total = pl.col("total_loss")
        is_wrong = differ(pl.col("lost"), total, total, exact=self._result.decimals is not None)
        what = "the books do not balance: cancellations {lost}, outcomes {total_loss}"
        yield from self._ids.faults(paths, is_wrong | (pl.col("steps") == 0), what)
        what = "path_length is {path_length}, but {steps} edges are cancelled"
        yield from self._ids.faults(paths, pl.col("steps") != pl.col("path_length"), what)

    def _contracts_within(self, group: Indices) -> Indices:
        """Return a number for each pair of a step's group and its contract."""
        contract = Pairs().number(self._edge, self._steps.contract_id)
        return Pairs().number(group, contract)

    def _repeats(self) -> list[str]:
        contract = self._contracts_within(self._steps.event)
        what = "cancellations has one contract several times"
        return self._faults(np.bincount(contract)[contract] > 1, what, [*EVENT, *_EDGE])

    def _differences_among_rules(self) -> list[str]:
        contract = self._contracts_within(self._events.shock.take(self._steps.event))
        lacks_a_rule = (np.bincount(contract) != len(self._ids.rules)).take(contract)
        is_wrong = lacks_a_rule | deviates(contract, self._steps.loss)
        return self._faults(is_wrong, "the rules differ in what was cancelled", _EDGE_OF_A_SCENARIO)

    def _differences_in_a_scenario(self) -> Iterator[str]:
        edge = Pairs().number(self._events.scenario.take(self._steps.event), self._edge)
        for column in ("loss", "contract_id"):
            is_other = deviates(edge, getattr(self._steps, column))
            what = f"cancellations has more than one {column}"
            yield from self._faults(is_other, what, _EDGE_OF_A_SCENARIO)


@kernel
def _follow(
    steps: Steps, offsets: Integers, sources: Indices, agents: int
) -> tuple[Flags, Indices]:
    """Return which steps start neither at the source nor where the step before them ended.

    Also return the row of each event's last step, for the events that have steps.
    """
    is_unlinked = np.empty(len(steps.event), np.bool_)
    last_rows = np.empty(len(sources), np.int32)
    paths = 0
    # For each agent of the event at hand: the first step that hits it.
    hit_at = np.full(agents, _NEVER)
    for event in range(len(sources)):
        rows = range(offsets[event], offsets[event + 1])
        last = offsets[event]
        for row in rows:
            customer = steps.to_agent[row]
            hit_at[customer] = min(hit_at[customer], steps.step[row])
            if steps.step[row] > steps.step[last]:
                last = row
        hit_at[sources[event]] = 0
        for row in rows:
            is_unlinked[row] = steps.step[row] - 1 != hit_at[steps.from_agent[row]]
        for row in rows:
            hit_at[steps.to_agent[row]] = _NEVER
        hit_at[sources[event]] = _NEVER
        if len(rows):
            last_rows[paths] = last
            paths += 1
    return is_unlinked, last_rows[:paths]
