"""Check the paths and outcomes of one block's events."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import polars as pl

from liability_jobs.results.result import EVENT, Published
from liability_jobs.spec.outputs import OUTPUTS
from liability_jobs.verify.bills import run_starts
from liability_jobs.verify.faults import differ, faults_in, passes, repeats, variations

_SHOCK = EVENT[:3]
_EDGE = ["from_agent", "to_agent"]


def list_events(outcomes: pl.DataFrame | None, steps: pl.DataFrame | None) -> pl.DataFrame | None:
    """Return each event and rule with its `total_loss`, or `None` if neither table is there.

    With `outcomes`, the rows have all its other columns too.
    """
    if outcomes is not None:
        return outcomes.unique(EVENT, maintain_order=True)
    if steps is not None:
        return steps.group_by(EVENT, maintain_order=True).agg(total_loss=pl.col("loss").sum())
    return None


def event_faults(events: pl.DataFrame, result: Published) -> Iterator[str]:
    """Yield the faults where an event lacks a rule, or names a draw that was not made."""
    settings = result.manifest.settings
    counts = events.group_by(_SHOCK).len()
    what = f"{{len}} of the {len(settings.rules)} rules are booked"
    yield from faults_in(counts, pl.col("len") != len(settings.rules), _SHOCK, what)
    if settings.draws:
        number = pl.col("scenario_id").cast(pl.String).str.to_integer(strict=False)
        is_drawn = number.is_between(0, settings.draws.count - 1).fill_null(False)
        scenarios = events.select("scenario_id").unique()
        yield from faults_in(scenarios, ~is_drawn, ["scenario_id"], "there is no such draw")


def outcome_faults(outcomes: pl.DataFrame, result: Published) -> Iterator[str]:
    """Yield the faults where the columns of `outcomes` contradict each other."""
    yield from repeats(outcomes, OUTPUTS["outcomes"].keys, "outcomes")
    for column in ("probability", "efficient_loss"):
        yield from variations(outcomes, _SHOCK, column, "outcomes")
    for smaller, larger in pairwise(("efficient_loss", "best_loss", "total_loss", "worst_loss")):
        what = f"{smaller} is {{{smaller}}}, which is above {larger}, {{{larger}}}"
        yield from faults_in(outcomes, passes(smaller, larger), EVENT, what)

    paths = pl.col("equilibrium_paths")
    has_range = passes("worst_loss", "best_loss")
    is_wrong = (paths < 1) | (paths != paths.floor()) | ((paths == 1) & has_range)
    what = "there cannot be {equilibrium_paths} paths that lose from {best_loss} to {worst_loss}"
    yield from faults_in(outcomes, is_wrong, EVENT, what)

    # With members or reports, no rule is sure to take a cheapest path.
    if {"members", "reports"} & set(result.manifest.inputs):
        return
    efficient = outcomes.filter(pl.col("rule").is_in(result.rules_with(lambda t: "EI" in t.axioms)))
    what = "the rule takes a cheapest path, but {worst_loss} is above {efficient_loss}"
    yield from faults_in(efficient, passes("worst_loss", "efficient_loss"), EVENT, what)
    yield from variations(efficient, _SHOCK, "equilibrium_paths", "outcomes")


def path_faults(steps: pl.DataFrame, events: pl.DataFrame, result: Published) -> Iterator[str]:
    """Yield the faults of the cancelled paths. `events` is what `list_events` returns."""
    steps = _numbered(steps)
    paths = steps.group_by("event").agg(
        pl.col(EVENT).first(),
        lost=pl.col("loss").sum(),
        steps=pl.len(),
        last=pl.col("step").max(),
        end=pl.col("to_agent").get(pl.col("step").arg_max()),
    )
    yield from _against_outcomes(paths, events, exact=result.decimals is not None)
    yield from _broken_links(steps)
    contract = ["contract_id"] if "contract_id" in steps.columns else []
    if result.manifest.settings.branching:
        keys = [key for key in OUTPUTS["cancellations"].keys if key in steps.columns]
        yield from repeats(steps, keys, "cancellations")
    else:
        yield from _not_one_path(paths, steps)

    # Every rule, and every source, meets the same losses in one scenario.
    pair = ["network_id", "scenario_id", *_EDGE]
    if result.is_settlement:
        counts = steps.group_by(*_SHOCK, *_EDGE, *contract, "loss").len()
        is_wrong = pl.col("len") != len(result.rules)
        yield from faults_in(counts, is_wrong, pair, "the rules differ in what was cancelled")
    else:
        for column in ("loss", *contract):
            yield from variations(steps, pair, column, "cancellations")


def _numbered(steps: pl.DataFrame) -> pl.DataFrame:
    """Add a number for each `event`, which groups several times as fast as its four ids."""
    if steps.is_empty():
        return steps.with_columns(event=pl.lit(0, pl.Int64))
    starts = run_starts(steps, EVENT)
    numbers = steps[starts].with_row_index().select(pl.col("index").min().over(EVENT))["index"]
    sizes = np.diff(starts, append=len(steps))
    return steps.with_columns(event=np.repeat(numbers.to_numpy().astype(np.int64), sizes))


def _against_outcomes(paths: pl.DataFrame, events: pl.DataFrame, exact: bool) -> Iterator[str]:
    if "path_length" not in events.columns:
        return

    both = events.join(paths, EVENT, "full", coalesce=True)
    total = pl.col("total_loss")
    what = "the books do not balance: cancellations {lost}, outcomes {total_loss}"
    yield from faults_in(both, differ(pl.col("lost"), total, total, exact), EVENT, what)
    what = "path_length is {path_length}, but {steps} edges are cancelled"
    yield from faults_in(both, pl.col("steps") != pl.col("path_length"), EVENT, what)


def _broken_links(steps: pl.DataFrame) -> list[str]:
    """Return the faults where a step starts neither at the source nor where an earlier ended."""
    # An event's number and an agent's 32-bit code make one key.
    tail, head = (pl.col("event") * 2**32 + pl.col(end).to_physical() for end in _EDGE)
    hit = steps.group_by(mover=head).agg(hit_at=pl.col("step").min())
    linked = steps.with_columns(mover=tail).join(hit, "mover", "left")
    is_source = pl.col("from_agent") == pl.col("source")
    due = pl.when(is_source).then(1).otherwise(pl.col("hit_at") + 1)
    what = "step {step}, from {from_agent!r}, does not follow from the steps before it"
    return faults_in(linked, pl.col("step").ne_missing(due), EVENT, what)


def _not_one_path(paths: pl.DataFrame, steps: pl.DataFrame) -> Iterator[str]:
    """Yield the faults where an event's edges fork, or stop before they reach a sink.

    With unbroken links, a path that has no fork ends at the only agent who cancels nothing.
    """
    yield from faults_in(
        paths, pl.col("steps") != pl.col("last"), EVENT, "the edges are not one path"
    )
    movers = steps.select("network_id", end="from_agent").unique()
    what = "the path stops at {end!r}, which has a contract to cancel"
    yield from faults_in(paths.join(movers, ["network_id", "end"], "semi"), True, EVENT, what)
