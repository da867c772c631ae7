"""`verify` notices a manifest that disagrees with the files."""

import json
import shutil
from pathlib import Path

import polars as pl

from liability_jobs import run_tables
from tests.jobs.input_files import write_text
from tests.support import TRIANGLE, manifest, save, table

FORGERIES = {
    "decimals are 3": lambda record: record["settings"].update(decimals=3),
    "loss under shapley": lambda record: record["totals"]["rules"]["shapley"].update(loss=3.01),
    "pairs of event and rule": lambda record: record["totals"].update(events=2),
}


def test_verify_notices_a_file_filed_under_the_wrong_networks(cli):
    run_tables(pl.DataFrame(TRIANGLE), out="o")
    edited = manifest("o")
    for file in edited["files"]:
        if file["table"] == "ledger":
            file["networks"] = ["zz", "zz"]
    write_text("o/_manifest.json", json.dumps(edited))
    assert len(table("o", "ledger"))
    assert "other networks than the manifest says" in cli("verify", "o", code=1)


def test_verify_and_load_notice_a_manifest_that_disagrees_with_the_files(cli):
    cli("run", f"--networks={save('n', TRIANGLE)}", "--decimals=2", "--out=o")
    cli("verify", "o")
    for fault, forge in FORGERIES.items():
        shutil.copytree("o", "forged", dirs_exist_ok=True)
        forge(record := manifest("o"))
        Path("forged/_manifest.json").write_text(json.dumps(record))
        assert fault in cli("verify", "forged", code=1)
        assert fault in cli("load", "forged", "--into=w.duckdb", code=2)
