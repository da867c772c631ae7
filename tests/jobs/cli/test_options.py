"""Help, settings, output on a terminal, and the commands beside the job."""

import os
import pty
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import polars as pl
import pytest

from liability_core import RULES, Network
from liability_jobs.cli import main
from liability_jobs.driver.executor import silent
from liability_jobs.spec.settings import Resources
from liability_jobs.storage.location import Location
from liability_jobs.tools.study import run_study
from tests.processes import LIABILITY
from tests.support import DEMO, EXAMPLES, TRIANGLE, manifest, save, table


def test_help_imports_no_heavy_library():
    for arguments in (["--help"], ["run", "--help"]):
        done = subprocess.run(
            [sys.executable, "-X", "importtime", *LIABILITY[1:], *arguments],
            capture_output=True,
            text=True,
        )
        imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
        assert "click" in imported
        assert not imported & {"distributed", "dask", "polars", "pyarrow", "numba", "numpy"}


@pytest.mark.parametrize("command", main.commands)
def test_each_help_has_an_example(cli, command):
    assert f"liability {command}" in cli(command, "--help").partition("Example:")[2]


def test_a_flag_beats_the_environment_which_beats_the_file(cli):
    save("n", {"Vendor": ["a"], "to_agent": ["b"], "loss": [1]})
    Path("c.toml").write_text(
        'networks = "n"\nrule = ["local", "equal"]\ndecimals = 1\nrun_id = "file"\n'
        'overwrite = true\ntables = ["ledger", "outcomes"]\nscheduler = "tcp://127.0.0.1:1"\n'
        '[column]\nfrom_agent = "Vendor"\n'
    )
    environment = {
        "LIABILITY_DECIMALS": "2",
        "LIABILITY_RUN_ID": "environment",
        "LIABILITY_WORKERS": "1",
    }
    cli("run", "--config=c.toml", "--out=o", "--decimals=3", env=environment)
    found = manifest("o")
    assert (found["run_id"], found["settings"]["decimals"]) == ("environment", 3)
    assert (found["settings"]["rules"], found["settings"]["tables"]) == (
        ["equal", "local"],
        ["ledger", "outcomes"],
    )
    cli("validate", "--config=c.toml", "--workers=1")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("decimal = 2", "did you mean 'decimals'"),
        ("decimals =", "not TOML"),
        ("decimals = 2.5", "not a valid"),
        ("shocks = ['a', 'b']", "one value"),
    ],
)
def test_a_wrong_configuration_is_named(cli, content, message):
    Path("c.toml").write_text(content)
    assert message in cli("run", DEMO[0], "--config=c.toml", "--out=o", code=2)


def test_a_terminal_gets_a_bar_and_ids_cannot_steer_it(cli):
    save("n", TRIANGLE, from_agent=["\x1b[2J[red]", "\x1b[2J[red]", "i"])
    plain = cli("run", "--networks=n", "--out=plain")
    assert "solving: 1 task done in" in plain
    assert r"\x1b[2J[red] 2.25" in plain
    screen, device = pty.openpty()
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(
        [*LIABILITY, "run", "--networks=n", "--out=o"],
        stdout=device,
        stderr=device,
        env=environment,
    ):
        os.close(device)
        shown = b""
        with suppress(OSError):
            while block := os.read(screen, 4096):
                shown += block
    assert "━".encode() in shown
    assert b"solving: 1 task done in" in shown
    assert b"\x1b[2J" not in shown


def test_rules_lists_every_rule(cli):
    listed = {
        line.split()[0]: line.split()[1:5] for line in cli("rules").splitlines() if line.strip()
    }
    assert set(listed) > {*RULES, "custom"}
    assert listed["max-loss"] == ["yes", "no", "yes", "no"]


def test_audit_reports_its_search_and_saves_what_run_replays(cli):
    passed = cli(
        "audit", DEMO[0], "--rule=custom", f"--custom-weights={EXAMPLES}/weights.csv", "--trials=30"
    )
    assert "Searched 48 loss functions" in passed  # And its own losses, at nine scales a source.
    assert "not a proof" in passed
    assert "FAILS" not in passed
    assert "Efficient implementation fails" in cli(
        "audit", DEMO[0], "--rule=local", "--save=cases", code=1
    )
    cli("run", DEMO[0], "--scenarios=cases", "--rule=local", "--out=o")
    replayed = table("o", "outcomes").filter(scenario_id="efficient implementation 1")
    assert (replayed["worst_loss"] > replayed["efficient_loss"]).any()
    weights = f"--custom-weights={save('w', {'agent': ['Mine'], 'weight': [1]})}"
    assert "Theorem 1" in cli("audit", DEMO[0], "--rule=custom", weights, code=2)


def test_generated_networks_have_their_shapes(cli):
    def network(shape, *flags):
        cli("generate", shape, *flags, f"--out={shape}")
        edges = pl.read_parquet(f"{shape}/networks.parquet")
        found = Network.from_edges(edges.select("from_agent", "to_agent").rows())
        return len(found.agents), len(found.sources), len(found.sinks)

    assert network("hourglass") == (110, 30, 20)
    assert network("grid", "--layers=5") == (12, 1, 1)
    assert network("tiered", "--tiers=3,40,2", "--link=0", "--scenarios=4") == (45, 3, 2)
    assert len(pl.read_parquet("tiered/scenarios.parquet")) == 4 * len(
        pl.read_parquet("tiered/networks.parquet")
    )
    assert "add --overwrite" in cli("generate", "grid", "--out=grid", code=2)
    assert "past the limits" in cli("generate", "tiered", "--tiers=9000,9000", "--out=x", code=2)


def test_the_studys_means_fall_in_the_ranges_of_the_papers_kind_of_network():
    options = {"networks": 12, "draws": 500, "seed": 0, "overwrite": False}
    figures = run_study(Location.of("study"), options, Resources(), silent).figures
    mean = figures.drop("network_id").mean().row(0, named=True)
    for name, (low, high) in {
        "mean, shapley, layer All": (0.385, 0.442),
        "mean, local, layer All": (0.570, 0.675),
        "square, shapley, layer All": (0.943, 1.271),
        "square, local, layer All": (13.22, 18.98),
        "total loss, local / shapley": (1.448, 1.569),
        "path length, local / shapley": (1.077, 1.102),
        "agents better off under shapley, of 90": (68, 78),
        "Gini, shapley": (0.26, mean["Gini, local"]),
    }.items():
        assert low <= mean[name] <= high, name
    assert (
        mean["correlation with in-degree, local"] > 0 > mean["correlation with out-degree, local"]
    )
    degrees = (mean[f"correlation with {kind}-degree, shapley"] for kind in ("in", "out"))
    assert mean["correlation with in x out, shapley"] > max(degrees)


def test_the_study_prints_table_1_with_ranges_and_draws_the_figure(cli):
    text = cli("study", "--networks=2", "--draws=50")
    for expected in ("(15.93)", "middle 95%", "Gini, local"):
        assert expected in text
    assert Path("study/density.png").read_bytes().startswith(b"\x89PNG")
