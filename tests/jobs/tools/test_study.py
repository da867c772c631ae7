"""`liability study` repeats the paper's simulation."""

from pathlib import Path

from liability_jobs.driver.executor import silent
from liability_jobs.spec.settings import Resources
from liability_jobs.storage.location import Location
from liability_jobs.tools.study import run_study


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
