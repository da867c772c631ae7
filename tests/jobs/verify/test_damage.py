"""`verify` names each kind of damage to a result."""

import shutil
from pathlib import Path

import pyarrow as pa
import pytest

from tests.support import DEMO, EXAMPLES, first_file, forge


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
