import shutil
from pathlib import Path

import duckdb
import pyarrow as pa
import pytest

from tests.support import DEMO, EXAMPLES, ROOT, first_file, forge, manifest, table

FIXTURE = ROOT / "tests/fixtures/format-1"


def doubled_first(rows):
    values = rows.to_pylist()
    values[0][rows.column_names[-1]] *= 2
    return pa.Table.from_pylist(values, rows.schema)


def flip(path):
    content = bytearray(path.read_bytes())
    content[200] ^= 1
    path.write_bytes(content)


DAMAGE = {
    "parquet is missing": lambda: first_file("ledger").unlink(),
    "copy.parquet is extra": lambda: shutil.copy(first_file("ledger"), "o/ledger/copy.parquet"),
    "is truncated": lambda: first_file("ledger").write_bytes(
        first_file("ledger").read_bytes()[:-1]
    ),
    "is altered": lambda: flip(first_file("outcomes")),
    "_SUCCESS is missing": lambda: Path("o/_SUCCESS").unlink(),
    "_manifest.json is missing": lambda: Path("o/_manifest.json").unlink(),
    "_manifest.json is damaged": lambda: Path("o/_manifest.json").write_text("{"),
    "upgrade liability": lambda: Path("o/_manifest.json").write_text('{"format_version": 99}'),
    "has the columns": lambda: forge("weights", lambda rows: rows.drop_columns("agent")),
    "rows, not": lambda: forge("sources", lambda rows: rows.slice(1)),
    "do not balance": lambda: forge("ledger", doubled_first),
    "source 'Mine', rule 'shapley', the books do not": lambda: forge(
        "cancellations", doubled_first
    ),
}


@pytest.mark.parametrize("money", [[], ["--decimals=2"]])
def test_each_kind_of_damage_is_named(cli, money):
    cli("run", *DEMO, *money, "--out=sound")
    assert "balance for 12 pairs" in cli("verify", "sound")
    for message, damage in DAMAGE.items():
        shutil.rmtree("o", ignore_errors=True)
        shutil.copytree("sound", "o")
        damage()
        assert message in cli("verify", "o", code=1)


def test_transfers_that_do_not_settle_are_named(cli):
    cli("settle", DEMO[0], f"--cancellations={EXAMPLES}/cancellations.csv", "--out=o")
    cli("verify", "o")
    forge("transfers", doubled_first)
    assert "the transfers leave" in cli("verify", "o", code=1)


def test_format_version_1_still_opens(cli):
    for name in ("run", "settle"):
        assert manifest(FIXTURE / name)["format_version"] == 1
        cli("verify", FIXTURE / name)
        cli("load", FIXTURE / name, "--into=w.duckdb")
    assert "12,333.33" in cli("explain", FIXTURE / "run", "--scenario=port-strike", "--source=Mine")
    cli("report", FIXTURE / "run", "--out=report.html")
    with duckdb.connect("w.duckdb") as database:
        total = database.sql("SELECT sum(liability)::TEXT FROM ledger WHERE run_id = 'settle'")
        assert total.fetchall() == [("69636.15",)]


def test_the_same_job_still_gives_the_rows_of_format_version_1(cli):
    cli(
        "run",
        DEMO[0],
        "--draws=3",
        "--seed=7",
        "--distribution=lognormal:0.5",
        "--decimals=2",
        "--out=o",
    )
    assert table("o", "ledger").equals(table(FIXTURE / "draws", "ledger"))
