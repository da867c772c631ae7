"""A night that books a thousand changes to a register of a million events."""

import shutil

import numpy as np
import polars as pl

from benchmarks.commands import liability, untimed
from benchmarks.measure import each_round, report, require_disk
from benchmarks.samples import ROOT, manifest_of
from benchmarks.sizes import size

_SOURCES = 4
_IDS = ["network_id", "scenario_id", "from_agent", "to_agent"]


def night(folder):
    """Time `settle --since` against settling all of it, and weigh what each adds to a warehouse."""
    require_disk(folder, 6)
    events = size(1_000_000, tiny=40)
    changes = size(1_000, tiny=8)
    agreement, before = _register(folder, events)
    before.write_parquet(folder / "before.parquet")
    _changed(before, changes).write_parquet(folder / "after.parquet")
    settle = "settle", f"--agreement={agreement}"
    untimed(*settle, f"--cancellations={folder / 'before.parquet'}", f"--out={folder / 'first'}")
    everything = *settle, f"--cancellations={folder / 'after.parquet'}"
    jobs = {"night": (*everything, f"--since={folder / 'first'}"), "whole": everything}

    costs = {name: [] for name in jobs}
    for _ in each_round(5):
        for name, job in jobs.items():
            shutil.rmtree(folder / name, ignore_errors=True)
            costs[name].append(liability(*job, f"--out={folder / name}"))
    assert _positions(folder / "first", folder / "night") == _positions(folder / "whole")
    times = [[cost.seconds for cost in costs[name]] for name in jobs]
    report(f"{changes:,} changes to {events:,} events : settling all", *times, at_most=1)
    for name in jobs:
        files = manifest_of(folder / name)["files"]
        loaded = [file for file in files if not file["table"].startswith("_")]
        rows = sum(file["rows"] for file in loaded)
        peak = np.median([cost.peak_bytes for cost in costs[name]])
        megabytes = sum(file["bytes"] for file in files) / 1e6
        print(
            f"    {name}: {peak / 1e9:.2f} GB of memory; its folder takes "
            f"{megabytes:,.0f} MB, and a warehouse gets {rows:,} rows"
        )


def _register(folder, events):
    """Return the example's agreement, and claims for the routes that its firms take on their own.

    Its events have few bills, so settling all of them is as quick as it can be.
    """
    example = ROOT / "examples/bikes.xlsx"
    untimed("propose", example, "--draws=200", "--spreads=0.5", f"--out={folder / 'proposal'}")
    agreement = folder / "proposal/agreement.xlsx"
    drawn = f"--draws={events // _SOURCES}", "--distribution=lognormal:0.5"
    wanted = "--tables=cancellations", f"--out={folder / 'played'}"
    untimed("run", f"--agreement={agreement}", *drawn, *wanted)
    steps = pl.read_parquet(folder / "played/cancellations").filter(rule="owner-local")
    steps = steps.with_columns(scenario_id=pl.format("{}-{}", "source", "scenario_id"))
    assert steps["scenario_id"].n_unique() == events
    claim_id = pl.format("INV-{}", pl.int_range(pl.len()))
    return agreement, steps.select(*_IDS, "loss", claim_id=claim_id, status=pl.lit("approved"))


def _changed(register, count):
    """Return the register with so many changes: five kinds in equal parts."""
    rows = np.random.default_rng(0).choice(len(register), count, replace=False)
    corrected, disputed, void, followed, copied = (
        part.tolist() for part in np.array_split(rows, 5)
    )
    place = pl.int_range(pl.len())
    loss = pl.when(place.is_in(corrected)).then(pl.col("loss") + 1).otherwise("loss")
    status = pl.when(place.is_in(disputed)).then(pl.lit("disputed")).otherwise("status")
    status = pl.when(place.is_in(void)).then(pl.lit("void")).otherwise(status)
    late = register[followed].with_columns(claim_id=pl.col("claim_id") + "-late")
    new_events = register.join(register[copied], "scenario_id", "semi")
    new_events = new_events.with_columns(pl.col("scenario_id", "claim_id") + "-new")
    changed = register.with_columns(loss=loss, status=status)
    return pl.concat([changed, late, new_events], how="vertical_relaxed")


def _positions(*folders):
    """Return what each party pays in these settlements, net."""
    payments = pl.concat(pl.read_parquet(folder / "payments") for folder in folders)
    paid = payments.select(party="payer", amount="amount")
    received = payments.select(party="payee", amount=-pl.col("amount"))
    sums = pl.concat([paid, received]).group_by("party").agg(pl.col("amount").sum())
    return dict(sums.filter(pl.col("amount") != 0).rows())
