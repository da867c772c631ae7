"""A load honours the rules of a Delta or Iceberg table, or is refused before anything changes."""

import json
from pathlib import Path

import pytest
from click.testing import CliRunner
from deltalake import DeltaTable
from pyiceberg.catalog import load_catalog

from liability_jobs.cli import main
from tests.jobs.warehouse.days import FEBRUARY
from tests.lakes import Lakehouse
from tests.support import save, snapshot

DELTA = Lakehouse("delta:lake")


def alter(table, *, features=None, version=7, configuration=None, change_columns=None):
    """Commit a change of a Delta table's protocol and metadata, as another engine would."""
    log = Path("lake", table, "_delta_log")
    commits = sorted(log.glob("*.json"))
    actions = [json.loads(line) for file in commits for line in file.read_text().splitlines()]
    metadata = [action["metaData"] for action in actions if "metaData" in action][-1]
    metadata["configuration"] |= configuration or {}
    if change_columns:
        schema = json.loads(metadata["schemaString"])
        change_columns(schema["fields"])
        metadata["schemaString"] = json.dumps(schema)
    changes = [{"metaData": metadata}]
    if features or version != 7:
        listed = {"writerFeatures": features} if features else {}
        changes.append({"protocol": {"minReaderVersion": 1, "minWriterVersion": version, **listed}})
    (log / f"{len(commits):020}.json").write_text("\n".join(map(json.dumps, changes)))


def with_metadata(metadata):
    return lambda columns: columns[-1]["metadata"].update(metadata)


def add_a_generated_column(columns):
    metadata = {"delta.generationExpression": "upper(agent)"}
    columns.append({"name": "loud", "type": "string", "nullable": True, "metadata": metadata})


def assert_refused(cli, reason, *arguments):
    before = snapshot(".")
    assert reason in cli("load", *arguments, code=2)
    assert snapshot(".") == before


@pytest.fixture
def loaded(cli, night):
    """A Delta warehouse with the night "old". The results "new" and "next" wait."""
    night("old", 2, tables="ledger")
    night("new", 3, tables="ledger")
    night("next", 4, "--run-id=next", tables="ledger")
    cli("load", "old", DELTA.into)


INVARIANT = json.dumps({"expression": {"expression": "liability < 1"}})
RULES = {
    "CHECK constraint 'small'": {
        "version": 3,
        "configuration": {"delta.constraints.small": "liability < 1"},
    },
    "'loud' with a generated value": {"version": 4, "change_columns": add_a_generated_column},
    "with an invariant": {"change_columns": with_metadata({"delta.invariants": INVARIANT})},
    "feature rowTracking": {"features": ["rowTracking", "domainMetadata"]},
    "feature identityColumns": {"version": 6},
    "feature inventedLater": {"features": ["inventedLater"]},
    "feature inCommitTimestamp": {
        "features": ["inCommitTimestamp"],
        "configuration": {"delta.enableInCommitTimestamps": "true"},
    },
}


@pytest.mark.usefixtures("loaded")
@pytest.mark.parametrize("reason", RULES)
def test_a_rule_that_a_load_cannot_honour_is_refused(cli, reason):
    alter("ledger", **RULES[reason])
    assert_refused(cli, reason, "next", DELTA.into)
    assert_refused(cli, reason, "new", DELTA.into, "--overwrite")
    assert "already loaded" in cli("load", "old", DELTA.into)
    assert "is now booked on" in cli("load", "old", DELTA.into, f"--booked-on={FEBRUARY}")


@pytest.mark.usefixtures("loaded")
def test_an_append_only_table_takes_new_nights_but_no_correction(cli):
    alter("ledger", configuration={"delta.appendOnly": "true"})
    cli("load", "next", DELTA.into)
    assert_refused(cli, "'ledger' is append-only", "new", DELTA.into, "--overwrite")
    DELTA.assert_holds("old")
    DELTA.assert_holds("next")


@pytest.mark.usefixtures("loaded")
def test_the_rules_of_the_bookkeeping_tables_count_too(cli):
    alter("runs", configuration={"delta.appendOnly": "true"})
    assert_refused(cli, "'runs' is append-only", "old", DELTA.into, f"--booked-on={FEBRUARY}")
    alter("incomplete_runs", configuration={"delta.appendOnly": "true"})
    assert_refused(cli, "'incomplete_runs' is append-only", "next", DELTA.into)


@pytest.mark.usefixtures("loaded")
def test_a_table_that_a_correction_only_clears_must_be_writable(cli):
    alter("weights", features=["rowTracking", "domainMetadata"])
    cli("load", "next", DELTA.into)
    assert_refused(cli, "'weights' has the writer feature", "new", DELTA.into, "--overwrite")


@pytest.mark.usefixtures("loaded")
def test_the_change_feed_of_a_correction_has_the_old_rows_and_the_new(cli):
    alter("ledger", version=4, configuration={"delta.enableChangeDataFeed": "true"})
    version = DeltaTable("lake/ledger").version()
    cli("load", "new", DELTA.into, "--overwrite")
    changes = DeltaTable("lake/ledger").load_cdf(starting_version=version + 1).read_all()
    kinds = changes["_change_type"].to_pylist()
    amounts = map(float, changes["liability"].to_pylist())
    assert sorted(zip(kinds, amounts, strict=True)) == [
        ("delete", 0.75),
        ("delete", 2.25),
        ("insert", 1.0),
        ("insert", 3.0),
    ]


def require_contract_ids(lake):
    if lake.target.startswith("delta:"):
        alter("cancellations", change_columns=lambda columns: columns[-1].update(nullable=False))
        return
    with load_catalog("lake") as catalog:
        table = catalog.load_table("books.cancellations")
        with table.update_schema(allow_incompatible_changes=True) as update:
            update.update_column("contract_id", required=True)


def test_a_required_column_takes_only_a_result_that_fills_it(cli, lake, night):
    night("o", 2, tables="ledger")
    cli("load", "o", lake.into)
    require_contract_ids(lake)
    night("without", 2, "--run-id=without", tables="cancellations")
    for name, ids in (("partly", ["a", None]), ("filled", ["a", "b"])):
        chain = {"from": ["s", "i"], "to": ["i", "t"], "loss": [1, 2], "contract_id": ids}
        networks = save(f"{name}.parquet", chain)
        cli("run", f"--networks={networks}", "--decimals=2", f"--out={name}")
    for name in ("without", "partly"):
        assert_refused(cli, "requires a value in 'contract_id'", name, lake.into)
    cli("load", "filled", lake.into)
    assert lake.rows("cancellations", "contract_id") == [("a",), ("b",)]


def test_a_later_iceberg_format_is_refused(cli, catalog, night):
    night("o", 2, tables="ledger")
    night("next", 3, "--run-id=next", tables="ledger")
    cli("load", "o", "--into=iceberg:lake/books")
    file = Path(catalog.load_table("books.ledger").metadata_location.removeprefix("file://"))
    upgraded = json.loads(file.read_text()) | {"format-version": 3, "next-row-id": 0}
    file.write_text(json.dumps(upgraded))
    assert_refused(cli, "has the format version 3", "next", "--into=iceberg:lake/books")


@pytest.mark.usefixtures("loaded")
@pytest.mark.parametrize("flags", [[], ["--verbose"]])
def test_deltas_errors_reach_the_json_log_without_colours(flags):
    Path("lake/runs/_delta_log/loop.json").symlink_to("loop.json")
    with pytest.raises(OSError, match="\x1b"):
        DeltaTable("lake/runs")
    for command in (["load", "next", DELTA.into], ["validate", "--networks=lake/runs"]):
        printed = CliRunner().invoke(main, [*command, "--log-format=json", *flags]).output
        messages = [json.loads(line)["message"] for line in printed.splitlines()]
        assert "loop.json" in messages[-1]
        assert not any("\x1b" in message or "x1b" in message for message in messages)
