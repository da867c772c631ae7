"""Scenarios that list the same edges share one list, and each still has its own losses and faults.

The networks are chains, so that the one path shows the loss of every edge.
"""

from random import Random

import polars as pl
import pytest

from liability_jobs import InputError, run_tables, settle_tables
from tests.jobs.brute_force import frame
from tests.jobs.small_tasks import shrink_tasks

CHAIN = [(f"a{k:02}", f"a{k + 1:02}") for k in range(12)]
BASELINE = 1000
COLUMNS = "network_id scenario_id from_agent to_agent loss"


def chains():
    rows = [(network, *edge, BASELINE) for network in "mn" for edge in CHAIN]
    return frame("network_id from_agent to_agent loss", rows)


def listing(edges, scenarios):
    """Scenario k of network m loses k on each of these edges."""
    return [("m", str(k), *edge, k) for k in scenarios for edge in edges]


def nearly_the_same_lists(random):
    """Most scenarios have the list of the one before. Others differ in an edge, or in order."""
    rows = []
    edges = CHAIN[:10]
    for scenario in range(60):
        change = random.choice(["none", "none", "none", "last edge", "order", "size"])
        if change == "last edge":
            edges = [*edges[:-1], random.choice([e for e in CHAIN if e not in edges])]
        elif change == "order":
            edges = random.sample(edges, len(edges))
        elif change == "size":
            edges = random.sample(CHAIN, random.randint(7, 11))
        network = random.choice("mmn")
        rows += [(network, str(scenario), *edge, random.randrange(BASELINE)) for edge in edges]
    return rows


@pytest.mark.parametrize("share", [1, 1e-5], ids=["one run", "many runs"])
@pytest.mark.parametrize("seed", range(2))
def test_every_edge_gets_its_own_scenarios_loss(monkeypatch, seed, share):
    random = Random(seed)
    rows = nearly_the_same_lists(random)
    for _ in range(5):  # A few rows lie apart from the rest of their scenario.
        rows.append(rows.pop(random.randrange(len(rows))))
    expected = {(*row[:2], *edge): BASELINE for row in rows for edge in CHAIN}
    expected |= {row[:4]: row[4] for row in rows}
    shrink_tasks(monkeypatch, share)
    cancelled = run_tables(chains(), frame(COLUMNS, rows), tables="cancellations")["cancellations"]
    assert {row[:4]: row[4] for row in cancelled.select(COLUMNS.split()).rows()} == expected


def test_a_conflict_is_found_in_the_last_of_many_scenarios_that_repeat_an_edge():
    rows = listing([*CHAIN, CHAIN[3]], range(20))
    rows[-1] = (*rows[-1][:4], 77)
    with pytest.raises(InputError, match=r"row 260: .* scenario '19', .*'a03'.* 77.* at .*row 251"):
        run_tables(chains(), frame(COLUMNS, rows))


def test_a_conflict_is_found_between_a_shared_list_and_a_row_further_on():
    rows = [*listing(CHAIN, range(20)), ("m", "7", *CHAIN[0], 77)]
    with pytest.raises(InputError, match=r"row 241: .* scenario '7', .*'a00'.* 77.* at .*row 85"):
        run_tables(chains(), frame(COLUMNS, rows))


def test_a_gap_is_found_among_scenarios_that_share_a_full_list():
    rows = listing(CHAIN, range(10)) + listing(CHAIN[:-1], [10]) + listing(CHAIN, range(11, 20))
    with pytest.raises(InputError, match=r"scenario '10' has no loss for .*'a11'"):
        run_tables(chains().filter(network_id="m").drop("loss"), frame(COLUMNS, rows))


def test_settlements_of_one_path_each_keep_their_own_total():
    ledger = settle_tables(chains(), frame(COLUMNS, listing(CHAIN, range(1, 20))), decimals=2)
    totals = ledger["ledger"].group_by("scenario_id").agg(pl.col("liability").sum())
    assert dict(totals.rows()) == {str(k): k * len(CHAIN) for k in range(1, 20)}
