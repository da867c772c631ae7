"""List the events of one block, check their outcomes, and add them up by source."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import polars as pl

from liability_core.arrays import Amounts, Indices
from liability_jobs.results.grouping import expected_loss
from liability_jobs.results.result import EVENT, Published
from liability_jobs.verify.faults import faults_in, passes
from liability_jobs.verify.groups import Pairs, deviates, is_sorted
from liability_jobs.verify.ids import Ids
from liability_jobs.verify.rows import Outcomes, by_event, frame_of, picked
from liability_jobs.verify.sums import BlockSums, merged

SHOCK = EVENT[:3]


class Events(NamedTuple):
    """What is known of each event, by its number. An event here is a shock under one rule."""

    scenario: Indices
    shock: Indices
    source: Indices
    rule: Indices
    total_loss: Amounts

    @classmethod
    def numbered(cls, ids: Ids, total_loss: Amounts) -> "Events":
        """Return the events that have a number so far."""
        shock = ids.events.firsts
        scenario = ids.shocks.firsts[shock]
        return cls(scenario, shock, ids.shocks.seconds[shock], ids.events.seconds, total_loss)

    @property
    def numbers(self) -> Indices:
        return np.arange(len(self.shock), dtype=np.int32)

    def frame(self, **columns: Amounts) -> pl.DataFrame:
        """Return each `event` with its `total_loss` and these columns, for `Ids.faults`."""
        return pl.DataFrame({"event": self.numbers, "total_loss": self.total_loss, **columns})


def in_draws(outcomes: Outcomes, ids: Ids) -> Outcomes:
    """Return the outcomes in order, once the events of each draw have numbers that run on.

    A draw is a scenario under a rule. The job writes its events together, so that they need new
    numbers only if somebody has reordered the rows.
    """
    shocks = ids.events.firsts
    rules = ids.events.seconds
    draws = Pairs().number(ids.shocks.firsts[shocks], rules)
    if not is_sorted(draws):
        order = np.argsort(draws, kind="stable")
        ids.events = Pairs()
        ids.events.number(shocks[order], rules[order])
        outcomes = outcomes._replace(event=ids.events.number(shocks, rules)[outcomes.event])
    return by_event(outcomes)


def repeated_outcomes(outcomes: Outcomes, ids: Ids) -> list[str]:
    counts = pl.DataFrame({"len": np.bincount(outcomes.event)}).with_row_index("event")
    return ids.faults(counts, pl.col("len") > 1, "outcomes has {len} rows")


def event_faults(events: Events, ids: Ids, result: Published) -> Iterator[str]:
    """Yield the faults where an event lacks a rule, or names a draw that was not made."""
    rules = len(ids.rules)
    counts = events.frame(len=np.bincount(events.shock)[events.shock])
    what = f"{{len}} of the {rules} rules are booked"
    yield from ids.faults(counts, pl.col("len") != rules, what, SHOCK)
    if draws := result.manifest.settings.draws:
        number = pl.col("scenario_id").str.to_integer(strict=False)
        is_drawn = number.is_between(0, draws.count - 1).fill_null(False)
        scenarios = pl.DataFrame({"scenario_id": ids.texts(ids.scenarios.seconds).unique()})
        yield from faults_in(scenarios, ~is_drawn, ["scenario_id"], "there is no such draw")


def outcome_faults(
    outcomes: Outcomes, events: Events, ids: Ids, result: Published
) -> Iterator[str]:
    """Yield the faults where the columns of `outcomes` contradict each other."""
    rows = frame_of(outcomes)
    for column in ("probability", "efficient_loss"):
        is_other = deviates(events.shock, getattr(outcomes, column))
        yield from ids.faults(rows, is_other, f"outcomes has more than one {column}", SHOCK)
    for smaller, larger in pairwise(("efficient_loss", "best_loss", "total_loss", "worst_loss")):
        what = f"{smaller} is {{{smaller}}}, which is above {larger}, {{{larger}}}"
        yield from ids.faults(rows, passes(smaller, larger), what)

    paths = pl.col("equilibrium_paths")
    has_range = passes("worst_loss", "best_loss")
    is_wrong = (paths < 1) | (paths != paths.floor()) | ((paths == 1) & has_range)
    what = "there cannot be {equilibrium_paths} paths that lose from {best_loss} to {worst_loss}"
    yield from ids.faults(rows, is_wrong, what)

    # With any of these tables, no rule is sure to take a cheapest path.
    if {"members", "reports", "playbook"} & set(result.manifest.inputs):
        return
    efficient_rules = result.rules_with(lambda traits: "EI" in traits.axioms)
    is_efficient = np.isin(ids.rules, efficient_rules)[events.rule]
    efficient = picked(outcomes, is_efficient)
    rows = frame_of(efficient)
    what = "the rule takes a cheapest path, but {worst_loss} is above {efficient_loss}"
    yield from ids.faults(rows, passes("worst_loss", "efficient_loss"), what)
    is_other = deviates(events.shock[is_efficient], efficient.equilibrium_paths)
    yield from ids.faults(rows, is_other, "outcomes has more than one equilibrium_paths", SHOCK)


def add_events(events: Events, outcomes: Outcomes | None, ids: Ids, sums: BlockSums) -> None:
    """Add the events to the sums by source and by network."""
    rows = pl.DataFrame({"source": events.source, "rule": events.rule})
    figures = [pl.lit(1).alias("events")]
    if outcomes is not None:
        rows = rows.hstack(frame_of(outcomes))
        figures += [
            pl.col("probability"),
            expected_loss("total_loss") / ids.units,
            expected_loss("efficient_loss").alias("expected_efficient_loss") / ids.units,
            expected_loss("path_length").alias("expected_path_length"),
            pl.col("equilibrium_paths").alias("most_paths"),
            pl.col("path_length").alias("most_steps"),
            pl.col("path_length").alias("least_steps"),
        ]
    keys = ["source", "rule"]
    sources = ids.named(merged(rows.select(*keys, *figures), keys))
    sums.sources.add(sources)
    sums.networks.add(sources.group_by("network_id").agg(least_sources=pl.col("source").n_unique()))
