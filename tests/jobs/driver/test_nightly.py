"""`settle --nightly`: which night it follows, which fees it books, and what a retry does."""

from fractions import Fraction
from pathlib import Path

import pytest

from liability_jobs import JobError, Result, settle_tables
from liability_jobs.steps.register.carry import Carrier
from tests.jobs.input_files import write_lines
from tests.jobs.steps.register.histories import books_of
from tests.jobs.steps.register.quarry import FROST, HEADER, STRIKE, write_quarry_agreement
from tests.support import manifest, snapshot


@pytest.fixture
def night(cli):
    write_quarry_agreement()

    def settle(day, rows, *flags, code=0):
        given = (
            "--agreement=agreement.xlsx",
            f"--cancellations={write_lines('c.csv', HEADER, *rows)}",
        )
        return cli("settle", *given, "--nightly", f"--out=books/{day}", *flags, code=code)

    return settle


def test_the_nights_of_a_leap_year_book_one_years_fees_whichever_are_missed(night):
    days = "2028-01-01", "2028-02-29", "2028-12-31"
    for day, rows in zip(days, (FROST, FROST, [*FROST, *STRIKE]), strict=True):
        night(day, rows)
    settings = manifest("books/2028-12-31")["settings"]
    assert settings["since"]["run_id"] == "2028-02-29"
    assert Fraction(settings["since"]["years"]) == Fraction(60, 366)
    whole = settle_tables(None, "c.csv", agreement="agreement.xlsx", years=1, out="whole")
    assert books_of(*(Result(f"books/{day}") for day in days)) == books_of(whole)


def test_a_retry_keeps_a_complete_night_and_starts_an_unfinished_one_anew(night, monkeypatch):
    night("2026-01-01", FROST)
    before = snapshot("books")
    assert "already settled" in night("2026-01-01", [*FROST, *STRIKE])
    assert snapshot("books") == before

    def fail(_):
        raise JobError("cut off")

    with monkeypatch.context() as patch:
        patch.setattr(Carrier, "facts", fail)
        night("2026-01-02", FROST, code=1)
        night("2026-01-03", FROST, code=1)
    assert Path("books/2026-01-02/_liability_work").is_dir()
    assert "1 event in" in night("2026-01-03", [*FROST, *STRIKE])
    assert manifest("books/2026-01-03")["settings"]["since"]["run_id"] == "2026-01-01"
    assert "the night 2026-01-03 is settled already" in night("2026-01-02", FROST, code=2)


def test_a_night_needs_a_date_and_works_out_its_own_years(night, cli):
    assert "named by its day" in night("january", FROST, code=2)
    assert "drop --years" in night("2026-01-01", FROST, "--years=1", code=2)
    cli("run", "--agreement=agreement.xlsx", "--out=books/2026-01-01")
    assert "a folder of their own" in night("2026-01-01", FROST, code=2)
    assert "is a run" in night("2026-01-02", FROST, code=2)


def test_nights_on_an_object_store(s3):
    options = {"agreement": write_quarry_agreement(fee_basis="per event"), "nightly": True}
    claims = write_lines("c.csv", HEADER, *FROST)
    for day in ("01", "03"):
        result = settle_tables(None, claims, **options, out=f"s3://books/nights/2026-01-{day}")
    assert result["ledger"].collect().is_empty()
