"""What years, design, cycles, owners and pools cost, against the same job without them."""

from functools import partial

import numpy as np
import polars as pl

from benchmarks.cluster import race_by_step, show_steps, warm_cluster
from benchmarks.commands import fresh_run, liability
from benchmarks.measure import (
    race,
    report,
)
from benchmarks.samples import RULE_FLAGS, RULES, sample
from benchmarks.sizes import is_tiny, size
from liability_core.graph.generators import HOURGLASS, hourglass, tiered
from tests.support import DATA


def uniform_draws():
    """Return the options of a job that plays both rules on uniform draws."""
    return {"rules": RULES, "draws": size(10_000, tiny=100), "distribution": "uniform:0,100"}


def public_data(name, folder):
    """Return the folder that holds the public file `name`, or `None` if it is missing.

    The public networks are not part of the repository, so a tiny benchmark gets stand-ins.
    """
    if is_tiny():
        return write_stand_ins(folder / "stand-ins")
    if not (DATA / name).exists():
        print(f"skipped: there is no {DATA / name}")
        return None
    return DATA


def write_stand_ins(folder):
    """Write small random networks under the names of the public files, and return `folder`."""
    projects = sample(folder, partial(tiered, [1, 4, 4, 1]), 3, 0)["networks"]
    projects.rename(folder / "psplib_j120.parquet")
    citations = sample(folder, hourglass, 1, 0)["networks"]
    sources_of(citations).head(3).write_parquet(folder / "citations_shocks.parquet")
    citations.rename(folder / "citations.parquet")
    return folder


def sources_of(hourglasses):
    """Return a table of the sources in a file of hourglasses, which are their first tier."""
    edges = pl.read_parquet(hourglasses).filter(pl.col("from_agent").str.starts_with("T0"))
    return edges.select("network_id", source="from_agent").unique(maintain_order=True)


def annual(folder):
    count = size(10, tiny=2)
    drawn = uniform_draws()
    networks = sample(folder, hourglass, count, 0)["networks"]
    sources = sources_of(networks)
    sources.write_parquet(folder / "sources")
    sources.with_columns(annual_rate=0.05).write_parquet(folder / "rates")
    with warm_cluster() as run:

        def job(shocks, *tables, **options):
            inputs = {"networks": networks, "shocks": folder / shocks}
            options |= {"tables": ["summary", "comparison", *tables], **drawn}
            return partial(run, inputs, folder / "out", **options)

        plain, years = race_by_step(job("sources"), job("rates", "annual", annual=True), rounds=10)
    name = f"{count} x {drawn['draws']:,} draws, no ledger, --annual : without"
    report(name, years["all"], plain["all"], at_most=1.5)
    show_steps(years)


def design(folder):
    """Whole commands. The run writes only what `design` reads."""
    if data := public_data("psplib_j120.parquet", folder):
        draws = size(1000, tiny=20)
        given = (
            "--networks",
            data / "psplib_j120.parquet",
            "--distribution=lognormal:0.5",
            f"--draws={draws}",
        )
        run = fresh_run(
            folder / "out", *given, *RULE_FLAGS, "--tables=weights,summary,comparison,source_risk"
        )
        ran, designed = race(
            run, lambda: liability("design", folder / "out", "--out", folder / "t.csv"), rounds=3
        )
        report(f"design on psplib_j120 : its run of {draws:,} draws", designed, ran, at_most=1)


def follow(folder):
    plain = sample(folder, hourglass, 1, 0)["networks"]
    edges = pl.read_parquet(plain)
    firms = edges["from_agent"].unique().sort()[HOURGLASS[0] :].sample(20, seed=0).to_frame()
    subcontractor = pl.col("from_agent") + " sub"
    outward = firms.with_columns(to_agent=subcontractor)
    back = firms.select(subcontractor, to_agent="from_agent")
    loops = pl.concat([outward, back]).with_columns(network_id=pl.lit(edges["network_id"][0]))
    pl.concat([edges, loops], how="diagonal").write_parquet(folder / "cyclic")
    with warm_cluster() as run:
        acyclic, cyclic = race_by_step(
            partial(run, {"networks": plain}, folder / "out", **uniform_draws()),
            partial(
                run,
                {"networks": folder / "cyclic"},
                folder / "out",
                cycles="follow",
                **uniform_draws(),
            ),
        )
    report(
        "20 subcontractors under follow : plain hourglass", cyclic["all"], acyclic["all"], at_most=3
    )


def cut(folder):
    """Whole commands."""
    if data := public_data("citations.parquet", folder):
        edges = pl.read_parquet(data / "citations.parquet")
        some = edges[np.random.default_rng(0).choice(len(edges), len(edges) // 100, replace=False)]
        reverse = some.with_columns(from_agent="to_agent", to_agent="from_agent")
        pl.concat([edges, reverse]).write_parquet(folder / "cyclic")
        shocks = "--shocks", data / "citations_shocks.parquet"
        cyclic = fresh_run(folder / "out", "--networks", folder / "cyclic", *shocks, "--cycles=cut")
        usual = fresh_run(folder / "out", "--networks", data / "citations.parquet", *shocks)
        report(
            "citations, 1% also reversed, cut : as it is", *race(cyclic, usual, rounds=3), at_most=5
        )


def purses(folder):
    """Each job plays one rule on an hourglass, and writes the default tables."""
    networks = sample(folder, hourglass, 1, 0)["networks"]
    edges = pl.read_parquet(networks)
    firms = pl.concat([edges["from_agent"], edges["to_agent"]]).unique().sort().shuffle(seed=0)
    owners = pl.DataFrame({"agent": firms, "owner": [f"owner {k % 30}" for k in range(len(firms))]})
    owners.write_parquet(folder / "owners")
    pl.DataFrame({"party": firms[::2]}).write_parquet(folder / "members")
    with warm_cluster() as run:

        def job(rule, *tables):
            inputs = {"networks": networks} | {table: folder / table for table in tables}
            return partial(run, inputs, folder / "out", **uniform_draws() | {"rules": [rule]})

        local, owned, pooled, externality, pro_rata = race_by_step(
            job("local"),
            job("owner-local", "owners"),
            job("shapley", "members"),
            job("externality"),
            job("pro-rata"),
            rounds=9,
        )
    report("owner-local with 30 owners : local", owned["all"], local["all"], at_most=2)
    report("shapley with half the firms as members : local", pooled["all"], local["all"], at_most=2)
    report("pro-rata : externality", pro_rata["all"], externality["all"], at_most=1.5)
