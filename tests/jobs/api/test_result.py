"""Publishing from Python, and working with a published `Result`."""

from decimal import Decimal
from pathlib import Path

import openpyxl
import polars as pl
import pytest
from distributed import Client

from liability_jobs import InputError, JobError, Result, run_tables, settle_tables
from tests.processes import scheduler, worker
from tests.support import DEMO, EXAMPLES, TRIANGLE, assert_same_rows, snapshot

# Under shapley s cancels s -> t, and s and i bear 300 and 100. Under local they bear 100 and 900.
EDGES = pl.DataFrame(TRIANGLE | {"loss": [100, 400, 900]})
BOTH = ["shapley", "local"]


def bills(ledger, rule="shapley"):
    return dict(ledger.lazy().filter(rule=rule).select("agent", "liability").collect().rows())


@pytest.fixture
def result():
    return run_tables(EDGES, rules=BOTH, out="books")


def test_with_out_a_result_comes_back_as_lazy_frames(result):
    assert result == Result("books") == Result(result.path)
    assert set(result) == {path.name for path in Path("books").iterdir() if path.is_dir()}
    assert all(isinstance(frame, pl.LazyFrame) for frame in result.values())
    assert bills(result["ledger"]) == {"s": 300, "i": 100}
    assert bills(result["ledger"], "local") == {"s": 100, "i": 900}
    assert result["ledger"].collect()["run_id"].unique().to_list() == ["books"]
    with pytest.raises(KeyError, match="'transfers' is not among"):
        result["transfers"]


def test_python_and_the_command_publish_the_same_rows(cli):
    paths = (EXAMPLES / f"{name}.csv" for name in ("networks", "scenarios", "shocks"))
    run_tables(*paths, rules=BOTH, decimals=2, out=Path("python"))
    cli("run", *DEMO, "--rule=shapley", "--rule=local", "--decimals=2", "--out=command")
    assert_same_rows("python", "command")


def test_the_same_call_changes_nothing_and_another_needs_overwrite(result):
    before = snapshot("books")
    assert run_tables(EDGES, rules=BOTH, out="books") == result
    doubled = EDGES.with_columns(pl.col("loss") * 2)
    with pytest.raises(InputError, match="overwrite"):
        run_tables(doubled, out="books")
    assert snapshot("books") == before
    assert bills(run_tables(doubled, out="books", overwrite=True)["ledger"]) == {"s": 600, "i": 200}


def test_bad_input_publishes_nothing():
    with pytest.raises(InputError, match="negative"):
        run_tables(EDGES.with_columns(loss=-1), out="books")
    with pytest.raises(InputError, match="no complete result"):
        Result("books")


def test_a_callers_cluster_does_the_work_and_is_left_open():
    with scheduler() as cluster, worker(cluster.address), Client(cluster.address) as client:

        def tasks_done():
            done = client.run(lambda dask_worker: dask_worker.state.executed_count)
            return sum(done.values())

        client.wait_for_workers(1, timeout=120)
        result = run_tables(EDGES, client=client, out="out/books")
        after_running = tasks_done()
        result.verify(client=client)
        assert 0 < after_running < tasks_done()
        assert bills(run_tables(EDGES, client=client)["ledger"]) == {"s": 300, "i": 100}
        assert client.submit(abs, -1).result() == 1
    assert bills(result["ledger"]) == {"s": 300, "i": 100}
    assert [path.name for path in Path("out").iterdir()] == ["books"]


def test_settling_nets_a_branching_cascade_between_owners():
    lost = pl.DataFrame(
        {"scenario_id": "fire", "from": "s", "to": ["i", "t"], "loss": [20.0, 80.04]}
    )
    with pytest.raises(InputError, match="branching"):
        settle_tables(EDGES, lost)
    owners = pl.DataFrame({"agent": ["s", "i"], "owner": "Group"})
    found = settle_tables(EDGES, lost, branching=True, owners=owners, decimals=2)
    assert bills(found["ledger"]) == {"s": Decimal("75.03"), "i": Decimal("25.01")}
    payments = found["net_transfers"]["payer", "payee", "amount"]
    assert payments.rows() == [("Group", "t", Decimal("80.04"))]


def test_verify_names_a_damaged_file(result):
    result.verify()
    (file,) = Path("books/ledger").iterdir()
    file.write_bytes(file.read_bytes()[:-1])
    with pytest.raises(JobError, match=file.name):
        result.verify()


def test_a_result_is_reported_and_exported(result):
    assert result.report() == f"{result.path}.html"
    statement = Path(result.report("for-i.html", firm="i", currency="EUR")).read_text()
    assert "It bears under shapley</div><strong>EUR\u00a0100</strong>" in statement
    book = openpyxl.load_workbook(result.export("for-i.xlsx", firm="i", tables=["weights"]))
    assert book.sheetnames == ["assumptions", "weights"]
    assert [row[-2:] for row in book["weights"].values] == [("agent", "weight"), ("i", 0.25)]


def test_designed_terms_run_and_leave_everyone_better_off(result):
    terms = result.design(min_gain=0.5).terms
    designed = bills(run_tables(EDGES, rules="designed", terms=terms)["ledger"], "designed")
    fees = dict(terms["party", "fee"].rows())
    assert sum(designed.values()) == pytest.approx(400)
    for party, local in {"s": 100, "i": 900}.items():
        assert designed[party] + fees[party] <= local / 2 + 1e-9


def test_two_results_are_compared(result):
    dearer = run_tables(EDGES.with_columns(loss=pl.Series([100, 440, 900])), rules=BOTH, out="b")
    changes = result.compare(dearer)
    assert changes.networks["rule", "before", "after"].rows() == [("shapley", 400, 440)]
    assert changes.firms["firm", "change"].rows() == [("s", 30), ("i", 10)]
    assert "The networks table differs" in str(changes)
