"""`verify` on results that were edited, and whose checksums were then repaired."""

import json
import shutil
from decimal import Decimal
from pathlib import Path
from random import Random

import polars as pl
import pyarrow as pa
import pytest

from liability_core.rules import RULES
from liability_jobs import Result
from liability_jobs.api.jobs import run_tables, settle_tables
from liability_jobs.driver.connect import connect
from liability_jobs.errors import JobError
from liability_jobs.rules.lookup import traits
from liability_jobs.spec.settings import Resources, RuleSpec
from liability_jobs.storage.location import Location
from liability_jobs.verify import bills, files
from liability_jobs.verify.command import verify
from tests.jobs import brute_force
from tests.jobs.small_tasks import shrink_tasks
from tests.support import EXAMPLES, first_file, forge, manifest

# What the other tables do not always bear on. docs/verify.md lists these.
UNCHECKED = {
    ("rejects", "reason"),
    ("cancellations", "contract_id"),
    *(("sources", size) for size in ("agents", "edges", "bottlenecks")),
}
OWNERS = pl.DataFrame({"agent": ["Mine", "Smelter", "Refinery"], "owner": ["G", "G", "H"]})


@pytest.fixture(scope="module")
def client():
    with connect(Resources()) as client:
        yield client


def demo_networks():
    """The example, with named contracts and a small cycle; and a network that is rejected."""
    edges = pl.read_csv(EXAMPLES / "networks.csv")["from_agent", "to_agent", "loss"]
    back = pl.DataFrame({"from_agent": "Wire mill", "to_agent": "Smelter", "loss": 1})
    good = pl.concat([edges, back], how="vertical_relaxed").with_columns(network_id=pl.lit("good"))
    bad = good.head(1).with_columns(network_id=pl.lit("unsound"), loss=-pl.col("loss"))
    return pl.concat([good, bad]).with_columns(contract_id=pl.lit("K") + pl.col("to_agent"))


def make(command, decimals, client, **options):
    options = {"owners": OWNERS, "cycles": "cut", "on_error": "skip", "out": "sound"} | options
    options |= {"rules": ["shapley", "local"], "decimals": decimals, "client": client}
    if command == "settle":
        lost = pl.read_csv(EXAMPLES / "cancellations.csv").with_columns(network_id=pl.lit("good"))
        return settle_tables(demo_networks(), lost, **options)
    shocks = pl.DataFrame({"network_id": "good", "source": ["Mine", "Smelter"], "annual_rate": 0.4})
    options |= {"draws": 60, "distribution": "lognormal:0.6", "return_periods": [10, 100]}
    return run_tables(demo_networks(), shocks=shocks, annual=True, **options)


def corruptions(values):
    """Pairs of a row and another value for it, which is as plausible as can be."""
    present = [row for row, value in enumerate(values) if value is not None]
    if not present:
        return [(0, 1)]
    if isinstance(values[present[0]], str):
        others = sorted(set(values) - {values[-1], None})
        return [(0, values[0] + " Ltd"), *((len(values) - 1, other) for other in others[:1])]
    row = max(present, key=values.__getitem__)
    value = values[row]
    if isinstance(value, float):
        return [(row, value * 0.9), (row, value * 1.1), (row, float("nan"))]
    return [(row, value + 1), (row, -5)]


def with_cells(column, changes):
    def change(rows):
        values = rows[column].to_pylist()
        for row, value in changes.items():
            values[row] = value
        field = rows.schema.field(column)
        return rows.set_column(rows.column_names.index(column), field, pa.array(values, field.type))

    return change


def faults_after(name, change, client):
    shutil.rmtree("o", ignore_errors=True)
    shutil.copytree("sound", "o")
    forge(name, change)
    return "\n".join(verify(Location.of("o"), Resources(client=client)).faults)


@pytest.mark.parametrize(
    ("command", "decimals"),
    [
        ("settle", None),
        pytest.param("run", 2, marks=pytest.mark.slow),
        pytest.param("run", None, marks=pytest.mark.slow),
        pytest.param("settle", 2, marks=pytest.mark.slow),
    ],
)
def test_a_change_to_any_column_of_any_table_is_found(command, decimals, client):
    result = make(command, decimals, client)
    missed = set()
    assert faults_after("ledger", lambda rows: rows, client) == ""
    for name in result:
        for column in pl.read_parquet(first_file(name, "sound")):
            for row, value in corruptions(column.to_list()):
                if not faults_after(name, with_cells(column.name, {row: value}), client):
                    missed.add((name, column.name))
    assert missed <= UNCHECKED


@pytest.mark.parametrize("decimals", [None, 2])
@pytest.mark.parametrize("rule", ["shapley", "local"])
def test_a_cent_moved_between_two_firms_is_found_without_the_summary(rule, decimals, client):
    result = make("run", decimals, client, tables=["ledger", "cancellations", "weights"])
    ledger = result["ledger"].collect().with_row_index().filter(rule=rule)
    (one, first), (other, second) = ledger["index", "liability"].head(2).rows()
    cent = Decimal("0.01") if decimals else 0.01
    moved = with_cells("liability", {one: first - cent, other: second + cent})
    assert "but the rule makes it" in faults_after("ledger", moved, client)


@pytest.mark.parametrize("command", ["run", "settle"])
@pytest.mark.parametrize("total", ["networks", "events", "rejected"])
def test_an_edited_total_is_found(command, total, client):
    make(command, 2, client, owners=None, tables=["ledger", "cancellations"])
    recorded = manifest("sound")
    recorded["totals"][total] += 1
    Path("sound/_manifest.json").write_text(json.dumps(recorded))
    with pytest.raises(JobError, match="the manifest has"):
        Result("sound").verify(client=client)


def test_a_negative_var_is_found_without_the_ledger(client):
    make("run", None, client, tables=["summary"])
    assert "a negative var_99" in faults_after("summary", with_cells("var_99", {0: -5.0}), client)


@pytest.mark.parametrize("decimals", [None, 0])
@pytest.mark.parametrize("cycles", ["follow", "cut"])
def test_sound_results_pass_whatever_their_rules_and_tasks(cycles, decimals, client, monkeypatch):
    random = Random(4)
    tables, _ = brute_force.random_events(random, brute_force.mixed_graphs(random, 10))
    rules = [name for name in RULES if cycles == "cut" or traits(RuleSpec(name)).takes_any_cascade]
    options = {"rules": rules, "cycles": cycles, "decimals": decimals, "on_error": "skip"}
    run_tables(**tables, **options, client=client, out="whole").verify(client=client)

    shrink_tasks(monkeypatch, 1e-5)
    monkeypatch.setattr(bills, "_ROWS_AT_ONCE", 1)
    monkeypatch.setattr(files, "_BATCH_ROWS", 50)
    result = make("run", decimals, client, cycles=cycles)
    assert len(list(Path("sound/ledger").iterdir())) > 1
    result.verify(client=client)
