"""A proposal resumes, and replaces nothing unasked."""

import json
import shutil
from pathlib import Path

import polars as pl
import pytest

from liability_jobs import InputError, propose, settle_tables
from tests.jobs.agreement.propose.proposals import FEW, LOST, STEEP
from tests.support import snapshot


def test_a_proposal_resumes_and_replaces_nothing_unasked(cli):
    STEEP.write_parquet("n")
    flags = "propose", "n", "--draws=200", "--out=p"
    first = json.loads(cli(*flags, "--log-format=json").splitlines()[-1])
    shutil.rmtree("p/runs/trial-listed")
    kept = snapshot("p/runs/view-1"), Path("p/agreement.xlsx").stat().st_mtime_ns
    assert first["reference"] in cli(*flags)
    assert (snapshot("p/runs/view-1"), Path("p/agreement.xlsx").stat().st_mtime_ns) == kept
    assert "other inputs or settings" in cli(*flags, "--spreads=0.5", code=2)
    Path("p/offers/s.html").write_text(Path("p/offers/s.html").read_text() + "My note")
    assert "s.html exists and is not an untouched report" in cli(*flags, code=2)
    STEEP.with_columns(loss=-1).write_parquet("bad")
    before = snapshot("p/offers")
    assert "negative" in cli("propose", "bad", "--out=p", "--overwrite", code=2)
    assert snapshot("p/offers") == before
    assert first["reference"] not in cli(*flags, "--spreads=0.5", "--overwrite")
    assert not Path("p/runs/view-1").exists()


def test_a_proposal_from_tables_in_memory_resumes():
    assert propose(STEEP, "p", **FEW).reference == propose(STEEP, "p", **FEW).reference


def test_no_command_takes_an_agreement_an_input_or_a_settlement_for_its_own(cli):
    STEEP.write_parquet("n")
    flags = "n", "--draws=50", "--spreads=1", "--out=p"
    cli("propose", *flags)
    settle_tables(None, LOST, agreement="p/agreement.xlsx", out="p/runs/2026")
    kept = (
        Path("p/agreement.xlsx").read_bytes(),
        snapshot("p/runs/2026"),
        snapshot("p/offers").keys(),
    )
    assert "not an untouched export" in cli(
        "export", "p/runs/2026", "--out=p/agreement.xlsx", code=2
    )
    cli("propose", *flags)
    assert "its input" in cli("propose", "p/agreement.xlsx", "--out=p", "--overwrite", code=2)
    with pytest.raises(InputError, match="no members"):
        propose(
            {"networks": STEEP, "members": pl.DataFrame(schema={"party": str})}, "p", overwrite=True
        )
    assert (
        Path("p/agreement.xlsx").read_bytes(),
        snapshot("p/runs/2026"),
        snapshot("p/offers").keys(),
    ) == kept
