"""What a workbook cannot hold is refused before the work."""

from pathlib import Path

import polars as pl
import pytest

from liability_jobs import InputError, propose
from liability_jobs.agreement.propose import proposal
from liability_jobs.steps.read.agreement import read_agreement
from tests.jobs.agreement.propose.proposals import STEEP

FEW = {"draws": 100, "spreads": [0.5]}
# Each of four sources reaches itself and the same three suppliers: 16 shares, and 7 contracts.
FUNNEL = pl.DataFrame(
    {"from": [*"abcd", *"xyz"], "to": [*"xxxx", *"yzt"], "loss": [1, 2, 3, 4, 5, 6, 7]}
)


def limit_sheets(monkeypatch, rows):
    for module in ("fit", "sheets"):
        monkeypatch.setattr(f"liability_jobs.agreement.propose.{module}.SHEET_ROWS", rows)


def forbid_the_work(monkeypatch):
    monkeypatch.setattr(proposal, "gather_evidence", lambda *_: pytest.fail("the work began"))


@pytest.mark.parametrize(
    ("rows", "need"), [(6, "7 rows on its sheet networks"), (15, "16 rows on its sheet shares")]
)
def test_a_sheet_that_would_be_too_long_is_refused_before_the_work(monkeypatch, rows, need):
    limit_sheets(monkeypatch, rows)
    forbid_the_work(monkeypatch)
    with pytest.raises(InputError, match=need):
        propose(FUNNEL, "p", **FEW)
    assert not Path("p").exists()


def test_shares_that_just_fit_are_written(monkeypatch):
    limit_sheets(monkeypatch, 16)
    written = propose(FUNNEL, "p", **FEW).agreement
    assert len(read_agreement(written).sheets["shares"]) == 16


@pytest.mark.parametrize("name", ["Roads\r\noffice", "Roads\toffice\nWest"])
def test_an_id_that_saving_would_change_is_refused_before_the_work(monkeypatch, name):
    networks = STEEP.with_columns(STEEP[end].replace("t", name) for end in STEEP.columns[:2])
    assert propose(networks, "kept", assume=["literal-ids"], **FEW).reference
    forbid_the_work(monkeypatch)
    with pytest.raises(InputError, match="write the id on one line"):
        propose(networks, "p", **FEW)
