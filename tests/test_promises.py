"""What each release offered still works: its names, its flags, its results and its draws.

The JSON files in fixtures/release-* are that release's answers to `python_api`, `command_line` and
`drawn`, and the keys of its settings. The results of 1.0.0 are in fixtures/format-1, and its
warehouse is tested in jobs/warehouse/test_sql_databases.py. No fixture is ever regenerated.
"""

import inspect
import json
import lzma
import re
import shutil
from datetime import date
from decimal import Decimal
from pathlib import Path

import click
import duckdb
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import liability_core
import liability_jobs
from liability_jobs.cli import main
from tests.databases import Warehouse
from tests.jobs.steps.register.histories import books_of
from tests.lakes import Lakehouse
from tests.support import DEMO, EXAMPLES, FIXTURES, manifest, output_tables, snapshot, table

RELEASES = ("1.0.0", "1.1.0", "1.2.0", "1.3.0")
OWNED_CYCLE = ["--networks=inputs/networks.csv", "--owners=inputs/owners.csv", "--cycles=follow"]
# The commands that made the stored results, each with --decimals=2. "years" and "settled" are of
# 1.1.0, which also designed terms.csv from the first, and loaded both into its warehouse. "pooled"
# is of 1.2.0, and "flood" of 1.3.0.
STORED = {
    "run": ["run", *DEMO, "--rule=shapley", "--rule=local", "--on-error=skip"],
    "settle": ["settle", DEMO[0], f"--cancellations={EXAMPLES}/cancellations.csv"],
    "draws": [
        "run",
        DEMO[0],
        "--draws=3",
        "--seed=7",
        "--distribution=lognormal:0.5",
        "--tables=ledger",
    ],
    "years": [
        "run",
        *OWNED_CYCLE,
        "--shocks=inputs/shocks.csv",
        "--annual",
        "--draws=20",
        "--seed=7",
        "--distribution=lognormal:0.5",
        "--rule=shapley",
        "--rule=local",
    ],
    "settled": [
        "settle",
        *OWNED_CYCLE,
        "--cancellations=inputs/cancellations.csv",
        "--rule=designed",
        "--terms=terms.csv",
    ],
    "pooled": [
        "run",
        *OWNED_CYCLE,
        "--members=members.csv",
        "--reports=reports.csv",
        "--draws=5",
        "--seed=7",
        "--distribution=lognormal:0.5,0.5",
        "--rule=shapley",
        "--rule=owner-local",
    ],
    "flood": [
        "run",
        "--agreement=robust.xlsx",
        "--shocks=causes.csv",
        "--annual",
        "--draws=20",
        "--seed=7",
        "--distribution=lognormal:0.5",
    ],
}
# Release 1.2.0 proposed this agreement, settled under it as "agreed", and loaded that into Delta.
AGREED = "--agreement=agreement.xlsx", "--cancellations=inputs/cancellations.csv", "--years=1"
# Release 1.3.0 settled "first" and then "second" in this way, and loaded both into chain.zip.
MONTHLY = "settle", "--agreement=robust.xlsx", "--years=1/12"


def released(release, name):
    return json.loads((FIXTURES.with_name(f"release-{release}") / f"{name}.json").read_text())


def parameters(function):
    """Each as in "seed=0", after a "*" if it must be named."""

    def text(parameter):
        shown = "a function" if inspect.isfunction(parameter.default) else repr(parameter.default)
        default = "" if parameter.default is parameter.empty else f"={shown}"
        return f"{'*' if parameter.kind is parameter.KEYWORD_ONLY else ''}{parameter.name}{default}"

    return [text(parameter) for parameter in inspect.signature(function).parameters.values()]


def python_api():
    """The parameters of each public name and member; none for what cannot be called."""
    names = {f"RULES[{name}]": [] for name in liability_core.RULES}
    for package in (liability_core, liability_jobs):
        for name in package.__all__:
            thing = getattr(package, name)
            path = f"{package.__name__}.{name}"
            is_error = inspect.isclass(thing) and issubclass(thing, Exception)
            names[path] = parameters(thing) if callable(thing) and not is_error else []
            if not inspect.isclass(thing) or is_error:
                continue
            for member in {*dir(thing), *inspect.get_annotations(thing)}:
                if not member.startswith("_"):
                    attribute = getattr(thing, member, None)
                    names[f"{path}.{member}"] = parameters(attribute) if callable(attribute) else []
    return names


def command_line():
    """Each command's flags and arguments."""

    def described(option):
        variables = [option.envvar] if isinstance(option.envvar, str) else option.envvar
        default = option.to_info_dict()["default"]
        return {
            "variables": variables or [],
            "choices": list(getattr(option.type, "choices", [])),
            "default": None if default is None else str(default),
            "is_required": option.required,
            "is_switch": isinstance(option, click.Option) and option.is_flag,
            "repeats": option.multiple,
        }

    return {
        f"{name} {option.opts[0]}": described(option)
        for name, command in main.commands.items()
        for option in command.params
    }


def drawn(distribution):
    """The losses of three scenarios on a chain, where every edge is cancelled."""
    chain = pl.DataFrame({"from": ["a", "Müller"], "to": ["Müller", "007"], "loss": [10, 2000]})
    options = {"draws": 3, "seed": 7, "distribution": distribution, "tables": ["cancellations"]}
    steps = liability_jobs.run_tables(chain, **options)["cancellations"]
    return {f"{s} {a}": loss for s, a, loss in steps["scenario_id", "from_agent", "loss"].rows()}


@pytest.fixture
def stored():
    shutil.copytree(FIXTURES, ".", dirs_exist_ok=True)
    for release in RELEASES[1:]:
        shutil.copytree(FIXTURES.with_name(f"release-{release}"), ".", dirs_exist_ok=True)


@pytest.fixture
def stored_warehouse(stored):
    Path("old.duckdb").write_bytes(lzma.decompress(Path("warehouse.duckdb.xz").read_bytes()))
    return Warehouse("old.duckdb")


@pytest.mark.parametrize("release", RELEASES)
def test_every_released_name_takes_the_calls_that_it_took(release):
    today = python_api()
    for name, then in released(release, "python").items():
        now = today[name]
        if (release, name) == ("1.0.0", "liability_jobs.run_tables"):
            # Its run_id now follows `out`, if there is one.
            now = [text.replace("run_id=None", "run_id='run'") for text in now]
        # An argument that was required may since have got a default.
        now = [
            text.removesuffix("=None") if text.removesuffix("=None") in then else text
            for text in now
        ]
        by_position = [text for text in then if not text.startswith("*")]
        assert now[: len(by_position)] == by_position, name
        named_then, named_now = ({text.lstrip("*") for text in each} for each in (then, now))
        assert named_then <= named_now, name
        assert all("=" in text for text in named_now - named_then), name


def test_a_run_from_python_is_still_called_run():
    ledger = liability_jobs.run_tables(EXAMPLES / "networks.csv", tables=["ledger"])["ledger"]
    assert set(ledger["run_id"]) == {"run"}


@pytest.mark.parametrize("release", RELEASES)
def test_every_released_flag_and_variable_means_what_it_meant(release):
    flags = released(release, "commands")
    today = command_line()
    for name, then in flags.items():
        now = today[name]
        assert set(then["variables"]) <= set(now["variables"]), name
        assert set(then["choices"]) <= set(now["choices"]), name
        assert (now["default"], now["is_switch"]) == (then["default"], then["is_switch"]), name
        assert now["repeats"] >= then["repeats"], name
    commands = {name.split()[0] for name in flags}
    for name, now in today.items():
        if name.split()[0] in commands and now["is_required"]:
            assert flags[name]["is_required"], name


@pytest.mark.parametrize("release", RELEASES)
def test_every_released_setting_is_still_a_key_of_the_configuration(cli, release):
    Path("old.toml").write_text("".join(f'{key} = "1"\n' for key in released(release, "settings")))
    assert "--networks" in cli("run", "--config=old.toml", "--help")
    Path("wrong.toml").write_text('net = "1"')
    assert "unknown key" in cli("run", "--config=wrong.toml", "--help", code=2)


@pytest.mark.parametrize("distribution", ["uniform:5,15", "lognormal:0.5"])
def test_seeded_draws_are_unchanged(distribution):
    then = released("1.0.0", "draws")[distribution]
    assert drawn(distribution) == pytest.approx(then, rel=1e-12, abs=0)


@pytest.mark.parametrize("name", STORED)
def test_a_released_command_gives_the_same_rows_in_the_same_tables(cli, stored, name):
    tables = ",".join(manifest(name)["settings"]["tables"])
    cli(*STORED[name], "--decimals=2", f"--tables={tables}", "--out=today")
    assert manifest("today")["tables"] == manifest(name)["tables"]
    for each in manifest(name)["tables"]:  # Money is exact, and a float agrees to 12 digits.
        assert_frame_equal(table("today", each), table(name, each), rel_tol=1e-12, abs_tol=0)


@pytest.mark.parametrize("name", STORED)
def test_repeating_the_command_on_a_finished_folder_changes_nothing(cli, stored, name):
    before = snapshot(name)
    cli(*STORED[name], "--decimals=2", f"--out={name}")
    assert snapshot(name) == before


@pytest.mark.parametrize("name", STORED)
def test_a_stored_result_verifies_exports_and_loads(cli, stored, name):
    assert "is sound" in cli("verify", name)
    cli("export", name, "--out=csv")
    cli("load", name, "--into=w.duckdb")
    bills = sorted(table(name, "ledger")["agent", "liability"].rows())
    exported = pl.read_csv("csv/ledger.csv", infer_schema=False)["agent", "liability"]
    assert sorted((agent, Decimal(bill)) for agent, bill in exported.rows()) == bills
    with duckdb.connect("w.duckdb") as database:
        assert sorted(database.sql("SELECT agent, liability FROM ledger").fetchall()) == bills
    Warehouse("w.duckdb").assert_holds(name)


@pytest.mark.parametrize(
    ("name", "saving"),
    [
        ("run", ["13,300", "9,870", "3,430"]),
        ("years", ["9,590", "7,230", "2,370"]),
    ],
)
def test_a_stored_run_is_reported_as_a_new_one_is(cli, stored, name, saving):
    def answers(folder):
        cli("report", folder)
        return re.findall("<strong>(.*)</strong>", Path(f"{folder}.html").read_text())

    cli(*STORED[name], "--decimals=2", "--out=today")
    old = answers(name)
    assert old[:3] == saving
    assert old == answers("today")


@pytest.mark.parametrize("name", ["settle", "settled"])
def test_a_stored_settlement_is_reported(cli, stored, name):
    cli("report", name)
    assert (
        '69,636.15</strong><div class="quiet">in 2 disruptions' in Path(f"{name}.html").read_text()
    )


def test_an_owner_gets_its_statement_from_a_stored_settlement(cli, stored):
    cli("report", "settled", "--firm=Copper group", "--out=statement.html")
    bills = table("settled", "ledger").filter(pl.col("agent").is_in(["Mine", "Smelter"]))
    assert f"{bills['liability'].sum():,}" in Path("statement.html").read_text()


def test_a_stored_run_gives_the_terms_that_it_gave(cli, stored):
    cli("design", "years", "--out=today.csv")
    today = pl.read_csv("today.csv")
    then = pl.read_csv("terms.csv")
    assert today["factor"].equals(then["factor"])
    # Release 1.1 left the rounding to cents out of the designed means.
    assert_frame_equal(today, then, rel_tol=0, abs_tol=0.001)


def test_a_stored_warehouse_knows_its_runs_and_takes_new_ones(cli, stored_warehouse):
    booked = "SELECT * FROM runs WHERE run_id <> 'today' ORDER BY run_id"
    before = stored_warehouse.sql(booked)
    assert len(before) == 2
    cli(*STORED["years"], "--decimals=2", "--out=today")
    for name in ("years", "settled", "today"):
        cli("load", name, stored_warehouse.into)
        stored_warehouse.assert_holds(name)
    assert stored_warehouse.sql(booked) == before


def test_a_run_in_a_stored_warehouse_is_corrected_and_keeps_its_day(cli, stored_warehouse):
    cli(*STORED["settle"], "--decimals=2", "--run-id=settled", "--out=corrected")
    cli("load", "corrected", stored_warehouse.into, "--overwrite")
    stored_warehouse.assert_holds("corrected")
    stored_warehouse.assert_holds("years")
    day = stored_warehouse.sql("SELECT booked_on::TEXT FROM runs WHERE run_id = 'settled'")
    assert day == [("2026-02-28",)]
    replaced = stored_warehouse.sql("SELECT identity FROM replaced_runs")
    assert replaced == [(manifest("settled")["identity"],)]


@pytest.mark.parametrize(("name", "scenario"), [("run", "port-strike"), ("settle", "march-flood")])
def test_a_stored_event_is_explained_with_its_bills(cli, stored, name, scenario):
    text = cli("explain", name, f"--scenario={scenario}", "--source=Mine")
    bills = table(name, "ledger").filter(scenario_id=scenario, source="Mine", rule="shapley")
    assert len(bills) == 6
    for agent, bill in bills["agent", "liability"].rows():
        assert re.search(rf"{agent} .*{bill:,}", text), text


def test_a_stored_agreement_gives_the_bills_and_fees_that_it_gave(cli, stored):
    assert "is sound" in cli("verify", "agreed")
    before = snapshot("agreed")
    assert "already complete" in cli("settle", *AGREED, "--out=agreed")
    assert snapshot("agreed") == before
    cli("settle", *AGREED, "--out=today")
    for name in manifest("agreed")["tables"]:
        assert table("today", name).equals(table("agreed", name)), name


def test_stored_delta_tables_know_their_run_and_take_a_new_one(cli, stored):
    shutil.unpack_archive("lake.zip")
    lake = Lakehouse("delta:lake")
    for name in ("agreed", "settled"):
        cli("load", name, lake.into)
    for name in ("agreed", "settled"):
        lake.assert_holds(name, lacks=("kept", "payments", "reversals", "held"))
    assert ("agreed", date(2026, 12, 24)) in lake.rows("runs", "run_id", "booked_on")


def test_a_stored_proposal_is_not_rewritten_unasked_and_gets_back_what_it_lost(cli, stored):
    shutil.unpack_archive("proposal.zip")
    flags = "propose", "steep.csv", "--draws=100", "--spreads=0.5", "--out=proposal"
    reference = re.search(r"Agreement (\S+)", Path("proposal/report.html").read_text())[1]
    before = snapshot("proposal")
    assert reference in cli(*flags)
    assert snapshot("proposal") == before
    Path("proposal/agreement.xlsx").unlink()
    Path("proposal/offers/s.html").unlink()
    assert reference in cli(*flags)
    assert snapshot("proposal").keys() == before.keys()
    assert reference not in cli(*flags, "--overwrite")


def test_a_stored_chain_is_sound_and_goes_on(cli, stored):
    cli(*MONTHLY, "--cancellations=register-2.csv", "--since=first", "--out=today")
    for name in output_tables("second"):
        today, then = (
            table(out, name).drop("payment_id", strict=False) for out in ("today", "second")
        )
        assert sorted(today.rows(), key=repr) == sorted(then.rows(), key=repr), name
    assert "is sound" in cli("verify", "second")
    cli("report", "second", "--firm=Copper group")
    assert "a credit note was added" in Path("second-Copper group.html").read_text()

    late = "july-strike,Refinery,Wire mill,7000,8,,\njuly-strike,Wire mill,Utility,9400,9,,\n"
    register = Path("register-2.csv").read_text().replace(",4,,", ",4,pending,") + late
    Path("register-3.csv").write_text(register)
    cli(*MONTHLY, "--cancellations=register-3.csv", "--since=second", "--out=third")
    cli(*MONTHLY[:2], "--years=1/4", "--cancellations=register-3.csv", "--out=whole")
    chain = map(liability_jobs.Result, ("first", "second", "third"))
    assert books_of(*chain) == books_of(liability_jobs.Result("whole"))

    shutil.unpack_archive("chain.zip")
    lake = Lakehouse("delta:chain")
    cli("load", "third", lake.into)
    lake.assert_holds("second")
    assert "'second' follows the same settlement" in cli("load", "today", lake.into, code=2)


def test_a_stored_robust_proposal_is_not_rewritten(cli, stored):
    shutil.unpack_archive("robust-proposal.zip")
    before = snapshot("robust-proposal")
    flags = "--rule=robust", "--draws=100", "--spreads=0.5", "--out=robust-proposal"
    cli("propose", "steep.csv", *flags)
    assert snapshot("robust-proposal") == before
