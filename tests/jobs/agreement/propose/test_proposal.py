"""`propose`, and settling under its agreement."""

import json
import re
import shutil
import subprocess
from collections import Counter
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import openpyxl
import polars as pl
import pytest

from liability_jobs import InputError, JobError, Result, propose, run_tables, settle_tables
from tests import oracles
from tests.jobs.brute_force import frame
from tests.support import EXAMPLES, forge, manifest, snapshot, table

BIKES = EXAMPLES / "bikes.xlsx"
# Under local s pays only 1, which the least factor cannot match. So it gets a fee.
EDGES = [("s", "i", 1), ("s", "t", 4000), ("i", "t", 9000), ("i", "u", 9500)]
STEEP = frame("from to loss", EDGES)
LOST = frame("scenario_id from to loss", [("fire", "s", "t", 4321.99), ("flood", "s", "t", 17.01)])
FEW = {"draws": 400, "spreads": [0.25, 0.5]}


def sheets(path):
    return {sheet.title: list(sheet.values)[1:] for sheet in openpyxl.load_workbook(path)}


def edit(path, change):
    book = openpyxl.load_workbook(path)
    change(book)
    book.save("edited.xlsx")
    return "edited.xlsx"


def text_of(path):
    page = re.sub(r"<(style|script)\b.*?</\1>", "", Path(path).read_text(), flags=re.S)
    return " ".join(re.sub("<[^>]*>", " ", page).split())


@pytest.fixture(scope="module")
def bikes(tmp_path_factory):
    return propose(BIKES, tmp_path_factory.mktemp("bikes") / "p", draws=2000, currency="EUR")


@pytest.fixture(scope="module")
def steep(tmp_path_factory):
    tables = {"networks": STEEP, "shocks": frame("source annual_rate", [("s", 2)])}
    return propose(tables, tmp_path_factory.mktemp("steep") / "p", **FEW)


def test_the_example_saves_clearly_and_every_payer_gets_an_offer(bikes):
    assert "Worth signing" in str(bikes)
    assert bikes.facts["loss_agreed"] < 0.6 * bikes.facts["loss_today"]
    book = sheets(bikes.agreement)
    assert list(book) == ["about", "networks", "owners", "members", "terms", "shares"]
    assert set(bikes.offers) == {row[3] for row in book["shares"]}
    sums = Counter()
    for _, source, _, _, share in book["shares"]:
        assert len(Decimal(repr(share)).as_tuple().digits) <= 15
        sums[source] += Decimal(repr(share))
    assert list(sums.values()) == [1] * 4
    for run in Path(bikes.report).parent.glob("runs/*/"):
        Result(run).verify()


def test_a_bill_is_the_written_share_of_the_loss_rounded_by_largest_remainder(bikes):
    result = settle_tables(agreement=bikes.agreement, inputs=BIKES, out="o")
    result.verify()
    shares, ledger = sheets(bikes.agreement)["shares"], table("o", "ledger")
    lost = table("o", "cancellations").group_by("scenario_id", "source").agg(pl.col("loss").sum())
    assert len(lost) == 3
    for scenario, source, loss in lost.rows():
        due = {
            row[2]: Fraction(repr(row[4])) * Fraction(loss) for row in shares if row[1] == source
        }
        bills = ledger.filter(scenario_id=scenario)["agent", "liability"]
        assert dict(bills.rows()) == oracles.rounded(due, 2)


def test_an_offer_answers_each_question_with_no_other_firms_figures(bikes):
    runs = Path(bikes.report).parent / "runs"
    years = table(runs / "trial-0.5", "portfolio").filter(return_period=200)
    offer, others = text_of(bikes.offers["Battery group"]), set()
    for rule, owner, *figures in years["rule", "owner", "mean_total", "total"].rows():
        shown = {f"{float(f'{x:.3g}'):,.0f}" for x in figures if x}
        if owner == "Battery group":
            assert all(text in offer for text in shown), rule
        else:
            others |= shown
    assert len(others) > 20
    # Three digits can agree by chance, but not often.
    assert len(others & set(re.findall(r"[\d,]+\d", offer))) <= 1
    assert bikes.reference in offer
    assert "not legal advice" in offer
    assert offer.count("?") == 6


def test_yearly_fees_are_booked_for_so_many_years_and_are_in_every_figure(steep, cli):
    fees = {row[1]: Decimal(str(row[3])) for row in sheets(steep.agreement)["terms"]}
    assert fees["s"] < 0 == sum(fees.values())
    assert f"You receive {-fees['s']:,.2f} for each year" in text_of(steep.offers["s"])
    assert settle_tables(None, LOST, agreement=steep.agreement)["fees"].is_empty()
    result = settle_tables(None, LOST, agreement=steep.agreement, years=3, out="o")
    result.verify()
    assert dict(table("o", "fees")["party", "amount"].rows()) == {
        p: 3 * f for p, f in fees.items() if f
    }
    owed = Counter({party: 3 * fee for party, fee in fees.items()})
    for agent, bill in table("o", "ledger")["agent", "liability"].rows():
        owed[agent] += bill
    owed["t"] -= Decimal("4339.00")
    for payer, payee, amount in table("o", "net_transfers")["payer", "payee", "amount"].rows():
        owed[payer] -= amount
        owed[payee] += amount
    assert set(owed.values()) == {0}

    statement = text_of(result.report("i.html", firm="i"))
    bills = table("o", "ledger").filter(agent="i")["liability"]
    assert f"Plus its fee {3 * fees['i']:,.2f}" in statement
    assert f"It pays {bills.sum() + 3 * fees['i']:,.2f}" in statement
    assert f"Agreement {steep.reference} · Period o" in statement
    loss, share, bill = re.search(r"fire s (\S+) (\S+) (\S+)", statement.replace(",", "")).groups()
    assert abs(Decimal(loss) * Decimal(share) - Decimal(bill)) < Decimal("0.01")
    firms = pl.read_csv(result.export("sheets") + "/firms.csv").filter(firm="i")
    assert firms["pays_in"][0] == pytest.approx(float(bills.sum() + 3 * fees["i"]))

    forge("fees", lambda rows: rows.set_column(3, rows.schema[3], rows["amount"].take([1, 0])))
    with pytest.raises(JobError, match="net_transfers leave"):
        result.verify()


def test_without_rates_a_fee_is_due_with_each_event():
    tables = {"networks": STEEP, "shocks": frame("source probability", [("s", 0.25)])}
    proposal = propose(tables, "p", **FEW)
    designed = Result("p/runs/view-0.25").design(views=["p/runs/view-0.5"]).terms
    fees = {row[1]: row[3] for row in sheets(proposal.agreement)["terms"]}
    assert fees == pytest.approx(
        {party: 4 * fee for party, fee in designed["party", "fee"].rows()}, abs=0.01
    )
    booked = settle_tables(None, LOST, agreement=proposal.agreement)["fees"]
    assert float(booked.filter(party="s")["amount"][0]) == 2 * fees["s"] < 0
    with pytest.raises(InputError, match="due with each event"):
        settle_tables(None, LOST, agreement=proposal.agreement, years=1)


def test_fees_are_due_in_a_period_with_no_disruption(steep):
    tables = settle_tables(None, LOST.clear(), agreement=steep.agreement, years=0.5, out="o")
    tables.verify()
    fee = table("o", "fees").filter(party="i")["amount"][0]
    assert table("o", "net_transfers")["payer", "payee", "amount"].rows() == [("i", "s", fee)]
    assert f"i pays {fee:,} to s" in text_of(tables.report(firm="i"))
    assert f"Fees {fee:,}" in text_of(tables.report())


@pytest.mark.parametrize(
    ("sheet", "change"),
    [
        ("shares", lambda sheet: sheet.cell(2, 5, sheet.cell(2, 5).value + 1e-14)),
        ("networks", lambda sheet: sheet.delete_rows(3)),
        ("networks", lambda sheet: sheet.cell(1, 6, "note")),
        ("terms", lambda sheet: sheet.cell(2, 4, 0)),
        ("members", lambda sheet: sheet.append(["default", "s"])),
        ("about", lambda sheet: sheet.cell(6, 2, "3")),
    ],
)
def test_a_changed_value_is_refused(steep, sheet, change):
    edited = edit(steep.agreement, lambda book: change(book[sheet]))
    with pytest.raises(InputError, match=f"edited.xlsx: the sheet '{sheet}' has been changed"):
        settle_tables(None, LOST, agreement=edited)


def test_saving_the_agreement_again_changes_nothing():
    if not shutil.which("localc"):
        pytest.skip("LibreOffice is not installed")
    names = {"s": "007", "i": "=1+1", "t": " a\u00a0b_x000D_", "u": "#N/A"}
    odd = STEEP.with_columns(pl.col("from", "to").replace(names), pl.col("loss") * 1e6 / 7)
    agreement = propose(odd, "p", **FEW).agreement
    lost = LOST.with_columns(pl.col("from", "to").replace(names))
    first = settle_tables(None, lost, agreement=agreement, out="o")
    assert set(first["ledger"].collect()["agent"]) == {"007", "=1+1"}
    before, profile = snapshot("o"), f"-env:UserInstallation={Path('profile').resolve().as_uri()}"
    command = (
        "localc",
        profile,
        "--headless",
        "--convert-to",
        "xlsx",
        "--outdir",
        "again",
        agreement,
    )
    subprocess.run(command, check=True, capture_output=True)
    settle_tables(None, lost, agreement="again/agreement.xlsx", out="o")
    assert snapshot("o") == before
    again = settle_tables(None, lost, agreement="again/agreement.xlsx", run_id="o")
    assert again["net_transfers"].equals(first["net_transfers"].collect())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"cancellations": frame("scenario_id from to loss", [("x", "s", "u", 1)])},
            "row 1: .*'s' -> 'u'",
        ),
        (
            {"cancellations": frame("scenario_id from to loss", [("x", "i", "t", 1)])},
            "no shares for a shock at 'i'",
        ),
        ({"networks": STEEP}, "drop --networks"),
        ({"decimals": 0}, "drop --decimals"),
        ({"rules": "local"}, "drop --rule"),
        ({"years": -1}, "0 or more"),
        ({"agreement": BIKES}, "no sheet 'about'"),
        ({"agreement": EXAMPLES / "networks.csv"}, "networks.csv"),
        ({"agreement": None, "networks": STEEP, "years": 1}, "add --agreement"),
    ],
)
def test_what_an_agreement_does_not_cover_is_refused(steep, options, message):
    with pytest.raises(InputError, match=message):
        settle_tables(**{"cancellations": LOST, "agreement": steep.agreement} | options)


def test_shared_settings_and_reading_flags_leave_the_agreement_alone(steep, cli):
    Path("lost.csv").write_text("Fall;Von;Nach;Betrag\nx;s;i;1,5\nx;s;t;1.000,25\n")
    columns = zip(
        ("scenario_id", "from_agent", "to_agent", "loss"),
        ("Fall", "Von", "Nach", "Betrag"),
        strict=True,
    )
    flags = [f"--column={ours}={theirs}" for ours, theirs in columns]
    flags += [f"--agreement={steep.agreement}", "--cancellations=lost.csv", "--branching"]
    shared = {
        "LIABILITY_NETWORKS": "other.csv",
        "LIABILITY_RULE": "local",
        "LIABILITY_DECIMALS": "0",
    }
    assert "inputs are valid" in cli("validate", *flags, env=shared)
    assert "1,001.75" in cli("settle", *flags, "--out=o", env=shared)


def test_under_pro_rata_the_listed_losses_stand_unless_others_are_assessed():
    proposal = propose(STEEP, "p", rule="pro-rata", **FEW)
    book = sheets(proposal.agreement)
    assert book["terms"] == book["shares"] == []
    assert "no fixed share" in text_of(proposal.offers["i"])
    lost = frame("scenario_id from to loss", [("x", "s", "t", 4500.5)])
    for assessed, bill in (
        (None, "4500.00"),
        (frame("scenario_id from to loss", [("x", "i", "t", 9)]), "9.00"),
    ):
        ledger = settle_tables(None, lost, agreement=proposal.agreement, scenarios=assessed)[
            "ledger"
        ]
        assert ledger.filter(agent="i")["liability"].to_list() == [Decimal(bill)]


def test_with_members_only_they_sign_and_share():
    edges = frame("from to loss", [("s", "i", 1), ("s", "x", 4), ("i", "t", 19), ("x", "t", 7)])
    proposal = propose({"networks": edges, "members": frame("party", [("s",), ("i",)])}, "p", **FEW)
    assert set(proposal.offers) == {"s", "i"}
    assert "Outsiders pay more" in text_of(proposal.report)
    assert "Under pro-rata" not in text_of(proposal.report)
    lost = frame(
        "scenario_id from to loss", [("a", "s", "x", 4), ("a", "x", "t", 7), ("b", "x", "t", 2)]
    )
    result = settle_tables(None, lost, agreement=proposal.agreement, out="o")
    result.verify()
    assert table("o", "ledger").filter(agent="x")["liability"].to_list() == [7, 2]
    assert re.search(r"a s 4.00 0\.\d+ ", text_of(result.report(firm="i")))


def without_terms(prefix):
    """At a small spread c never pays, and there is nothing to save that could win it over."""
    a, b, c, t, u = (prefix + name for name in "abctu")
    return [(a, b, 20), (a, c, 50), (b, t, 5), (c, t, 50), (b, u, 1)]


def test_a_group_with_no_terms_is_left_out_and_the_exit_code_says_so(cli):
    frame("from to loss", [*EDGES, *without_terms("x")]).write_parquet("n")
    printed = cli("propose", "n", "--spreads=0.05,2", "--draws=400", "--out=p", code=3)
    assert "left out of the agreement" in printed
    book = sheets("p/agreement.xlsx")
    assert {row[1] for row in book["networks"]} == {"s", "i"}
    assert book["members"] == []
    assert sorted(path.stem for path in Path("p/offers").iterdir()) == ["i", "s"]

    frame("from to loss", without_terms("x")).write_parquet("n")
    flags = "n", "--spreads=0.05,2", "--draws=400", "--out=p", "--overwrite"
    assert "Do not sign" in cli("propose", *flags, code=3)
    assert not Path("p/agreement.xlsx").exists()
    assert not list(Path("p/offers").iterdir())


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


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"spreads": []}, "--spreads takes"),
        ({"spreads": [-1]}, "--spreads takes"),
        ({"draws": 1e3}, "a whole number"),
        ({"rule": "shapley"}, "designed or pro-rata"),
        ({"inputs": STEEP.drop("loss")}, "loss"),
        ({"inputs": "nowhere.xlsx"}, "no such file"),
        ({"inputs": {"networks": STEEP, "reports": STEEP}}, "no table 'reports'"),
        (
            {
                "inputs": {"networks": STEEP, "members": frame("party", [("s",)])},
                "rule": "pro-rata",
            },
            "every firm",
        ),
    ],
)
def test_a_bad_request_writes_nothing(options, message):
    with pytest.raises(InputError, match=message):
        propose(**{"inputs": STEEP, "out": "p"} | options)
    assert not Path("p").exists()


def test_inputs_supplies_what_the_command_can_use_and_no_flag_gives(cli):
    Path("in/Scenarios").mkdir(parents=True)
    STEEP.write_csv("in/Networks.csv")
    LOST.write_parquet("in/Scenarios/part.parquet")
    LOST.write_csv("in/cancellations.csv")
    frame("agent owner", [("s", "G")]).write_csv("in/owner.csv")
    frame("party factor", [("s", 0.5)]).write_csv("in/terms.csv")
    log = cli("run", "--inputs=in", "--out=o")
    assert "using Networks.csv, Scenarios; not using cancellations.csv, owner.csv, terms.csv" in log
    assert "'owner.csv' is not used; if it is the owners" in log
    cli("settle", "--inputs=in", "--rule=designed", "--owners=in/owner.csv", "--out=s", code=2)
    cli("settle", "--inputs=in", "--rule=designed", "--out=s")
    assert set(manifest("s")["inputs"]) == {"networks", "cancellations", "terms"}
    assert len(run_tables(inputs="in", draws=3, distribution="lognormal:1")["outcomes"]) == 3
    assert "there is no networks table" in cli("run", "--inputs=in/Scenarios", "--out=x", code=2)
    STEEP.write_parquet("in/networks.parquet")
    assert "has both 'Networks.csv' and 'networks.parquet'" in cli(
        "validate", "--inputs=in", code=2
    )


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


def test_an_offer_has_only_what_the_agreement_covers():
    """G also trades in a network that is left out, and there is one more such group in its own."""
    rows = [("in", *edge) for edge in [*EDGES, *without_terms("x")]]
    rows += [("out", *edge) for edge in without_terms("")]
    shocks = [("in", "s", 0.1), ("in", "xa", 0.7), ("out", "a", 1)]
    tables = {
        "networks": frame("network_id from to loss", rows),
        "shocks": frame("network_id source probability", shocks),
        "owners": frame("agent owner", [("i", "G"), ("a", "G")]),
    }
    proposal = propose(tables, "p", spreads=[0.05, 2], draws=400)
    offer, fee = (
        text_of(proposal.offers["G"]),
        {r[1]: r[3] for r in sheets(proposal.agreement)["terms"]}["G"],
    )
    owned = table("p/runs/trial-0.05", "owner_summary").filter(owner="G", network_id="in")
    today, worst = (
        owned.filter(rule="owner-local")["mean_liability"][0],
        owned.filter(rule="designed")["tvar_99"][0],
    )
    assert f"You pay today {float(f'{today:.3g}'):,.0f} " in offer
    assert re.search(rf"on their own in in \S+ {float(f'{worst + fee:.3g}'):,.0f} ", offer)
    assert "You also pay in networks where you share no loss" in offer


def test_a_chain_with_nothing_to_save_gets_no_fee_and_spoils_no_advice():
    proposal = propose(frame("from to loss", [*EDGES, ("x", "y", 50), ("y", "z", 70)]), "p", **FEW)
    assert [row[3] for row in sheets(proposal.agreement)["terms"] if row[1] in "xyz"] == [0, 0, 0]
    assert "Worth signing" in str(proposal)
    assert "Where x and y trade, there is nothing to save" in str(proposal)
    assert re.search(
        r"Saving +0 ",
        str(propose(frame("from to loss", [("x", "y", 100), ("y", "z", 200)]), "q", **FEW)),
    )
