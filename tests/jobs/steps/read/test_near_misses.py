"""Inputs and results that look like something else, and would give wrong figures if mistaken."""

import json
from pathlib import Path

import polars as pl
import pytest

from liability_jobs import InputError, run_tables, settle_tables
from tests.support import TRIANGLE, manifest, table

HEADER = "from_agent,to_agent,loss\n"


def write(name, text):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text)
    return name


def loss_of(networks, **options):
    return run_tables(networks, tables="comparison", **options)["comparison"]["expected_loss"].sum()


def test_a_glob_reads_only_what_a_stream_committed():
    write("d/p0.csv", HEADER + "s,i,100\ni,t,150\n")
    write("d/p1.csv", HEADER + "t,u,1\n")
    write("d/_spark_metadata/0", 'v1\n{"path": "file:///d/p0.csv"}\n')
    assert loss_of("d/*.csv") == 250


@pytest.mark.parametrize(
    ("sign", "said"), [("_delta_log/0.json", "Delta"), ("_temporary/0/p1", "has not finished")]
)
def test_a_glob_is_refused_where_its_folder_would_be(sign, said):
    write("d/p0.csv", HEADER + "s,i,100\n")
    write(f"d/{sign}", "{}")
    with pytest.raises(InputError, match=said):
        loss_of("d/*.csv")


def test_a_table_named_like_a_manifest_is_read():
    write("d/a.csv", HEADER + "s,i,100\n")
    write("d/ship-manifest.csv", HEADER + "i,t,150\n")
    write("d/query-manifest.csv", "s3://bucket/d/a.csv\n")
    assert loss_of("d") == 250


def test_a_stray_quote_matters_only_in_a_column_that_is_read():
    header = "from_agent,to_agent,loss,note\n"
    assert loss_of(write("a.csv", header + 's,i,100,"big" supplier\ni,t,150,\n')) == 250
    with pytest.raises(InputError, match="line 2: a quote"):
        loss_of(write("b.csv", header + '"s" one,i,100,\ni,t,150,\n'))


@pytest.mark.parametrize(
    ("one", "other"),
    [("i", "i_x000D_"), ("i", '="i"'), ("i", "<b>i</b>"), ("1.5", "1.50"), ("-1", "-1.0")],
)
def test_a_chain_cut_by_two_spellings_is_warned_of(one, other, caplog):
    loss_of(pl.DataFrame({"from": ["s", other], "to": [one, "t"], "loss": [1, 2]}))
    assert "ids that look alike" in caplog.text


def test_an_id_rounded_to_six_digits_is_refused():
    with pytest.raises(InputError, match="restore the id"):
        loss_of(write("a.csv", HEADER + "s,123456789012,5\n1.23457e+11,t,100\n"))


@pytest.mark.parametrize("typed", ["m1", "NULL"])
def test_a_network_that_lost_a_row_to_a_bad_id_is_left_out(typed):
    networks = pl.DataFrame({"network_id": ["n1", "n1", "n2"], "from": [*"sia"], "to": [*"itb"]})
    lost = networks.with_columns(
        network_id=pl.Series([typed, "n1", "n2"]), scenario_id=pl.lit("fire"), loss=5
    )
    result = settle_tables(networks, lost, on_error="skip")
    assert set(result["ledger"]["network_id"]) == {"n2"}


def test_two_contracts_of_a_pair_that_has_one_are_not_taken_for_a_repeat():
    networks = pl.DataFrame({"from": ["s"], "to": ["t"]})
    lost = pl.DataFrame({"from": "s", "to": "t", "loss": 5, "contract_id": ["PO1", "PO2"]})
    with pytest.raises(InputError, match="'PO2' is a second contract"):
        settle_tables(networks, lost.with_columns(scenario_id=pl.lit("fire")), branching=True)
    apart = settle_tables(networks, lost.with_columns(scenario_id=pl.Series(["fire", "flood"])))
    assert apart["ledger"]["liability"].sum() == 10


@pytest.mark.parametrize(
    ("cell", "tasks"),
    [
        ("2FS+1,3", "2 3"),
        ("2SS+2,3FS", "2 3"),
        ("2FS+1,3a", "2 3a"),
        ("2FS+1 3", "2 3"),
        ("2FS+1 B", "2 B"),
        ("2FS+1,3 days", "2"),
    ],
)
def test_a_lag_swallows_no_predecessor(cli, cell, tasks):
    write("plan.csv", f'agent,predecessors\n2,\n3,\n3a,\nB,\n4,"{cell}"\n')
    cli("convert", "predecessors", "plan.csv", "--out=edges.csv")
    assert sorted(pl.read_csv("edges.csv", infer_schema=False)["from_agent"]) == tasks.split()


def test_a_converted_table_is_read_with_the_same_decimal_mark(cli):
    write("matrix.csv", ";s;i;t\ns;0;1,125;4,375\ni;0;0;9,625\n")
    cli("convert", "matrix", "matrix.csv", "--decimal-mark=comma", "--out=edges.csv")
    assert loss_of("edges.csv", decimal_mark="comma") == 4.375


def test_a_cut_that_makes_a_sink_is_warned_of(caplog):
    edges = pl.DataFrame({"from": [*"saba"], "to": [*"abat"], "loss": [5, 2, 1, 900]})
    assert loss_of(edges, cycles="cut") == 7
    assert "cascades now end with them" in caplog.text


def test_one_draw_cannot_show_a_saving():
    edges = pl.DataFrame({"from": [*"ssi"], "to": [*"itt"], "loss": [1, 2, 2]})
    draw = {"draws": 1, "seed": 4, "distribution": "uniform:0,100"}
    result = run_tables(edges, rules=["shapley", "local"], out="o", **draw)
    assert "too small to tell from noise" in str(result.design())


def test_an_export_removes_only_an_earlier_exports_files():
    result = run_tables(pl.DataFrame(TRIANGLE), out="o")
    write("mine/owners.csv", "agent,owner\n")
    result.export("mine", tables=["ledger"], overwrite=True)
    result.export("mine", tables=["summary"], overwrite=True)
    left = {path.name for path in Path("mine").iterdir()}
    assert left == {"assumptions.csv", "owners.csv", "summary.csv"}


def test_a_rejected_network_is_no_saving():
    def night(name, loss, rules):
        edges = write(f"{name}.csv", f"network_id,{HEADER}a,s,t,10\nb,s,t,{loss}\n")
        return run_tables(edges, rules=rules, on_error="skip", out=name)

    before = night("before", "90", ["shapley"])
    night("after", "oops", ["shapley", "local"])
    changes = before.compare("after")
    assert changes.totals.rows() == [("shapley", 10, 10, 0)]
    assert "rejected after, such as 'b'" in str(changes)
    assert "only after has it: local" in str(changes)


def test_a_statement_takes_a_number_as_an_id_and_warns_of_namesakes(caplog):
    edges = pl.DataFrame({"network_id": ["a", "b"], "from": 1, "to": 2, "loss": [10, 90]})
    run_tables(edges, out="o").export("statement", firm=1)
    assert pl.read_csv("statement/ledger.csv")["liability"].to_list() == [10, 90]
    assert "an agent of 2 networks" in caplog.text


def test_verify_notices_a_file_filed_under_the_wrong_networks(cli):
    run_tables(pl.DataFrame(TRIANGLE), out="o")
    edited = manifest("o")
    for file in edited["files"]:
        if file["table"] == "ledger":
            file["networks"] = ["zz", "zz"]
    write("o/_manifest.json", json.dumps(edited))
    assert len(table("o", "ledger"))
    assert "other networks than the manifest says" in cli("verify", "o", code=1)
