"""The warnings about inputs are kept, shown to whoever approves, and errors under --strict."""

import html
import json
import re
from pathlib import Path

import polars as pl
import pytest

from liability_jobs import InputError, Result, propose, run_tables, settle_tables
from tests.jobs.steps.read.quarry import (
    CLAIMS,
    NETWORKS,
    frame,
    settle,
    warnings_of,
    with_column,
    write_csv,
)
from tests.support import DEMO, EXAMPLES, manifest, snapshot

MARKUP = "<script>alert(1)</script>"
NOTED = with_column(CLAIMS, "note", [MARKUP, "", "Paver disputes", ""])


def first_screen_and_warnings(page):
    text = Path(page).read_text()
    assert MARKUP not in text
    section = re.search('<section id="warnings">.*?</section>', text, re.DOTALL)
    listed = re.findall("<li>(.*?)</li>", section[0]) if section else []
    return text[: text.index("</header>")], [html.unescape(item) for item in listed]


def test_a_settlements_report_counts_and_lists_them_and_a_statement_does_not(cli):
    settle(cli, write_csv("c.csv", NOTED))
    result = Result("o")
    first_screen, listed = first_screen_and_warnings(result.report())
    assert "The inputs gave 1 warning" in first_screen
    assert listed == warnings_of()
    assert MARKUP in listed[0]
    assert "disputes" not in Path(result.report(firm="Kiln")).read_text()
    for firm, expected in ((None, warnings_of()), ("Kiln", [])):
        notes = pl.read_csv(result.export(f"sheets-{firm}", firm=firm) + "/assumptions.csv")
        assert notes.filter(item="warning")["detail"].to_list() == expected


def test_a_runs_report_lists_them():
    shocks = pl.DataFrame({"source": ["Quarry"], "note": [MARKUP]})
    result = run_tables(frame(NETWORKS), shocks=shocks, out="o")
    assert first_screen_and_warnings(result.report())[1] == warnings_of() != []


def test_a_proposals_report_counts_and_lists_them_and_an_offer_does_not():
    members = pl.DataFrame({"party": ["Quarry", "Kiln", "Paver"], "cap": 9, "note": MARKUP})
    tables = {"networks": frame(NETWORKS), "members": members}
    proposal = propose(tables, "p", draws=200, spreads=[0.5])
    first_screen, listed = first_screen_and_warnings(proposal.report)
    assert "The inputs gave 2 warnings" in first_screen
    assert "The inputs gave 2 warnings" in str(proposal)
    assert [warning.split("'")[1] for warning in listed] == ["cap", "note"]
    assert all("is not read" not in Path(offer).read_text() for offer in proposal.offers.values())
    before = snapshot("p/offers")
    with pytest.raises(InputError, match="--strict refuses"):
        propose(tables, "p", draws=200, spreads=[0.5], strict=True)
    assert snapshot("p/offers") == before


def test_strict_publishes_nothing_and_keeps_the_earlier_result(cli):
    claims = write_csv("c.csv", NOTED)
    printed = settle(cli, claims, "--strict", code=2)
    assert printed.count("the column 'note' is not read") == 1
    assert not Path("o").exists()
    settle(cli, write_csv("plain.csv", CLAIMS))
    before = snapshot("o/ledger")
    settle(cli, claims, "--strict", code=2)
    assert snapshot("o/ledger") == before
    with pytest.raises(InputError, match="1 warning"):
        settle_tables(frame(NETWORKS), frame(NOTED), strict=True)


def test_strict_is_no_part_of_the_identity_but_judges_a_repeat_too(cli):
    write_csv("pool/networks.csv", NETWORKS)
    write_csv("pool/cancellations.csv", CLAIMS)
    command = "settle", "--inputs=pool", "--out=o"
    cli(*command)
    assert "already complete" in cli(*command, "--strict")
    write_csv("pool/late.csv", CLAIMS)
    totals = json.loads(cli(*command, "--log-format=json").splitlines()[-1])
    assert "'late.csv' is not used" in totals["warnings"][0]
    assert "'late.csv' is not used" in cli(*command, code=2, env={"LIABILITY_STRICT": "1"})
    cli("verify", "o")
    assert not Path("o/_liability_work").exists()


def test_a_repeat_gives_the_warnings_again_also_in_json(cli):
    claims = write_csv("c.csv", NOTED)
    settle(cli, claims)
    *log, totals = map(json.loads, settle(cli, claims, "--log-format=json").splitlines())
    logged = [line["message"] for line in log if line["level"] == "warning"]
    assert logged == totals["warnings"] == warnings_of() != []


def test_a_result_that_kept_no_warnings_is_judged_anew(cli):
    claims = write_csv("c.csv", NOTED)
    settle(cli, claims)
    as_earlier_releases_wrote_it = manifest("o")
    del as_earlier_releases_wrote_it["warnings"]
    Path("o/_manifest.json").write_text(json.dumps(as_earlier_releases_wrote_it))
    assert "already complete" in settle(cli, claims)
    assert "the column 'note'" in settle(cli, claims, "--strict", code=2)


@pytest.mark.parametrize(
    "command",
    [
        ["validate", "--networks=n.csv"],
        ["run", "--networks=n.csv", "--out=o", "--dry-run"],
        ["audit", "--networks=n.csv", "--rule=shapley", "--trials=1"],
        ["convert", "predecessors", "s.csv", "--out=o.csv"],
    ],
    ids=lambda command: command[0],
)
def test_each_command_that_reads_inputs_takes_strict(cli, command):
    write_csv("n.csv", [("A title",), *NETWORKS])
    write_csv("s.csv", [("A title",), ("agent", "predecessors"), ("a", ""), ("b", "a")])
    assert "rows above the header" in cli(*command, "--strict", code=2)
    assert not list(Path().glob("o*"))
    cli(*command)


def test_the_examples_give_no_warning(cli):
    bikes = EXAMPLES / "bikes.xlsx"
    claims = f"--cancellations={EXAMPLES / 'cancellations.csv'}"
    for command in (
        ["run", *DEMO, "--out=a"],
        ["settle", DEMO[0], claims, "--decimals=2", "--out=b"],
        ["run", f"--inputs={bikes}", "--annual", "--out=c"],
        ["propose", bikes, "--currency=EUR", "--draws=200", "--out=p"],
        ["settle", f"--inputs={bikes}", "--agreement=p/agreement.xlsx", "--out=d"],
        ["convert", "predecessors", EXAMPLES / "schedule.csv", "--out=e.csv"],
        ["run", f"--inputs={EXAMPLES}", "--out=f"],
        ["settle", f"--inputs={EXAMPLES}", "--out=g"],
    ):
        assert "warning" not in cli(*command, "--strict")
