"""`verify` gives the same verdict whatever the order of the rows and the size of its workers."""

from decimal import Decimal

import numpy as np
import polars as pl
import pyarrow as pa
import pytest

from liability_jobs.api.jobs import run_tables, settle_tables
from liability_jobs.driver.connect import connect
from liability_jobs.driver.executor import Executor
from liability_jobs.spec.settings import Resources
from liability_jobs.steps.plan.budget import Budget
from liability_jobs.storage.location import Location
from liability_jobs.verify.command import verify
from liability_jobs.verify.groups import Pairs
from tests.support import EXAMPLES, first_file, forge, manifest

OWNERS = pl.DataFrame({"agent": ["Mine", "Smelter", "Refinery"], "owner": ["G", "G", "H"]})
EVENTS = 40


@pytest.fixture(scope="module")
def client():
    with connect(Resources()) as client:
        yield client


def make(command, client):
    """Write a result of two networks into the folder `o`."""
    ids = pl.DataFrame({"network_id": ["one", "two"]})
    networks = pl.read_csv(EXAMPLES / "networks.csv").drop("network_id", strict=False)
    options = {"rules": ["shapley", "local"], "decimals": 2, "owners": OWNERS, "out": "o"}
    if command == "run":
        drawn = {"draws": EVENTS, "distribution": "lognormal:0.6"}
        return run_tables(ids.join(networks, how="cross"), **drawn, **options, client=client)
    lost = pl.read_csv(EXAMPLES / "cancellations.csv").drop("network_id", strict=False)
    copies = ids.join(pl.DataFrame({"copy": range(EVENTS)}), how="cross").join(lost, how="cross")
    lost = copies.with_columns(scenario_id=pl.format("{} {}", "scenario_id", "copy")).drop("copy")
    return settle_tables(ids.join(networks, how="cross"), lost, **options, client=client)


def shuffle_every_table():
    generator = np.random.default_rng(0)
    for name in manifest("o")["tables"]:
        forge(name, lambda rows: rows.take(generator.permutation(len(rows))))


def verdict_of(client):
    """Return the verdict, and the number of tasks that checked the books."""
    tasks = {}

    def note(step, done, total):
        tasks[step] = total

    verdict = verify(Location.of("o"), Resources(client=client), note)
    return verdict, tasks["checking the books"]


def add_cents(changes):
    """Add these amounts, by row, to the bills of the ledger's first file."""

    def change(rows):
        bills = rows["liability"].to_pylist()
        for row, cents in changes.items():
            bills[row] += Decimal(cents) / 100
        field = rows.schema.field("liability")
        place = rows.column_names.index("liability")
        return rows.set_column(place, field, pa.array(bills, field.type))

    forge("ledger", change)


@pytest.mark.parametrize("command", ["run", "settle"])
@pytest.mark.parametrize("is_shuffled", [False, True])
def test_small_workers_check_each_event_once(command, is_shuffled, client, monkeypatch):
    make(command, client)
    whole, tasks_before = verdict_of(client)
    if is_shuffled:
        shuffle_every_table()
        assert verdict_of(client)[0] == whole

    monkeypatch.setattr(Executor, "budget", lambda _: Budget(1e-4, 2))
    in_shares, tasks = verdict_of(client)
    assert tasks > tasks_before
    assert in_shares == whole
    assert (whole.faults, whole.balanced) == ([], 2 * manifest("o")["totals"]["events"])

    add_cents({17: 1})
    faults = verdict_of(client)[0].faults
    assert sum("the books do not balance" in fault for fault in faults) == 1


def test_a_bill_that_is_written_as_two_rows_is_found(client):
    make("settle", client)

    def with_one_agent_twice(rows):
        agents = rows["agent"].to_pylist()
        agents[1] = agents[0]
        place = rows.column_names.index("agent")
        return rows.set_column(place, rows.schema.field(place), pa.array(agents))

    forge("ledger", with_one_agent_twice)
    assert "the ledger has several bills for" in "\n".join(verdict_of(client)[0].faults)


def test_a_last_cent_that_goes_to_the_smaller_remainder_is_found(client):
    """The loss is 1, and both bills stay within a cent of their weight."""
    edges = pl.DataFrame({"from_agent": list("ssaab"), "to_agent": list("abbtt"), "loss": 0.5})
    options = {"decimals": 2, "tables": ["ledger", "cancellations", "weights"], "client": client}
    result = run_tables(edges, rules=["shapley"], out="o", **options)
    weights = dict(result["weights"].collect()["agent", "weight"].rows())
    ledger = pl.read_parquet(first_file("ledger"))
    excess = [float(bill) - weights[agent] for agent, bill in ledger["agent", "liability"].rows()]
    rounded_up = int(np.argmax(excess))
    rounded_down = int(np.argmin(excess))
    assert excess[rounded_up] > 0 > excess[rounded_down]
    add_cents({rounded_up: -1, rounded_down: 1})
    assert "but the rule makes it" in "\n".join(verdict_of(client)[0].faults)


def test_pairs_are_numbered_as_a_dictionary_would_number_them():
    generator = np.random.default_rng(1)
    pairs = Pairs()
    numbers = {}
    for rows, highest in [(0, 5), (10, 3), (300_000, 600), (1000, 2**31 - 1), (5000, 600)]:
        firsts, seconds = generator.integers(0, highest, (2, rows), np.int32)
        each = zip(firsts.tolist(), seconds.tolist(), strict=True)
        expected = [numbers.setdefault(pair, len(numbers)) for pair in each]
        assert pairs.number(firsts, seconds).tolist() == expected
    assert list(zip(pairs.firsts, pairs.seconds, strict=True)) == list(numbers)
