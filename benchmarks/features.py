"""What years, design, cycles, owners and pools cost, against the same job without them."""

from functools import partial

import numpy as np
import polars as pl

from benchmarks.cluster import race_by_step, show_steps, warm_cluster
from benchmarks.commands import fresh_run, liability
from benchmarks.measure import race, report
from benchmarks.samples import RULE_FLAGS, sample_networks, uniform_draws
from benchmarks.sizes import is_tiny, size
from liability_core.graph.generators import HOURGLASS, tiered
from tests.support import DATA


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
    projects = sample_networks(folder, 3, partial(tiered, [1, 4, 4, 1]))
    projects.rename(folder / "psplib_j120.parquet")
    citations = sample_networks(folder, 1)
    sources_of(citations).head(3).write_parquet(folder / "citations_shocks.parquet")
    citations.rename(folder / "citations.parquet")
    return folder


def sources_of(hourglasses):
    """Return a table of the sources in a file of hourglasses, which are their first tier."""
    edges = pl.read_parquet(hourglasses).filter(pl.col("from_agent").str.starts_with("T0"))
    return edges.select("network_id", source="from_agent").unique(maintain_order=True)


def annual(folder):
    """Compare a run with `--annual` to the same run without it."""
    count = size(10, tiny=2)
    drawn = uniform_draws()
    networks = sample_networks(folder, count)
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
    report(name, years.total, plain.total, at_most=1.5)
    show_steps(years)


def causes(folder):
    """Compare a run in which causes strike several sources to one with the same rates apart."""
    count = size(10, tiny=2)
    drawn = uniform_draws()
    networks = sample_networks(folder, count)
    sources = sources_of(networks).with_columns(annual_rate=0.05)
    sources.write_parquet(folder / "apart")
    # Each network has three causes, which each strike a third of its sources.
    cause = pl.format("{} {}", "network_id", pl.int_range(pl.len()) % 3)
    both = [sources, sources.with_columns(common_cause=cause)]
    pl.concat(both, how="diagonal").with_columns(annual_rate=0.025).write_parquet(folder / "both")
    agents = pl.read_parquet(networks).select(agent="from_agent").unique().sort("agent")
    agents.with_columns(owner=pl.int_range(pl.len()) % 30).write_parquet(folder / "owners")
    summaries = ["summary", "comparison", "annual"]
    cases = {
        "all tables": ({}, None),
        "no ledger": ({}, summaries),
        "no ledger, owners": ({"owners": folder / "owners"}, [*summaries, "portfolio"]),
    }
    with warm_cluster() as run:
        for name, (more, tables) in cases.items():
            options = {"tables": tables, "annual": True, **drawn}
            jobs = (
                partial(run, {"networks": networks, "shocks": shocks, **more}, folder / "out")
                for shocks in (folder / "apart", folder / "both")
            )
            apart, together = race_by_step(*(partial(job, **options) for job in jobs), rounds=5)
            title = f"{count} x {drawn['draws']:,} draws, {name}, causes : none"
            report(title, together.total, apart.total, at_most=1.5)


def design(folder):
    """Compare `design` to the run that it reads, as whole commands.

    The run writes only the tables that `design` needs.
    """
    data = public_data("psplib_j120.parquet", folder)
    if data is None:
        return
    draws = size(1000, tiny=20)
    run = fresh_run(
        folder / "out",
        "--networks",
        data / "psplib_j120.parquet",
        "--distribution=lognormal:0.5",
        f"--draws={draws}",
        *RULE_FLAGS,
        "--tables=weights,summary,comparison,source_risk",
    )
    design_terms = partial(liability, "design", folder / "out", "--out", folder / "t.csv")
    ran, designed = race(run, design_terms, rounds=3)
    report(f"design on psplib_j120 : its run of {draws:,} draws", designed, ran, at_most=1)


def follow(folder):
    """Compare an hourglass with 20 short cycles, under `--cycles follow`, to the plain one."""
    plain = sample_networks(folder, 1)
    edges = pl.read_parquet(plain)
    movers_after_the_sources = edges["from_agent"].unique().sort()[HOURGLASS[0] :]
    contractors = movers_after_the_sources.sample(20, seed=0).to_frame()
    subcontractor = pl.col("from_agent") + " sub"
    outward = contractors.with_columns(to_agent=subcontractor)
    back = contractors.select(subcontractor, to_agent="from_agent")
    loops = pl.concat([outward, back]).with_columns(network_id=pl.lit(edges["network_id"][0]))
    pl.concat([edges, loops], how="diagonal").write_parquet(folder / "cyclic")
    with warm_cluster() as run:

        def job(networks, **options):
            options |= uniform_draws()
            return partial(run, {"networks": networks}, folder / "out", **options)

        acyclic, cyclic = race_by_step(job(plain), job(folder / "cyclic", cycles="follow"))
    name = "20 subcontractors under follow : plain hourglass"
    report(name, cyclic.total, acyclic.total, at_most=3)


def cut(folder):
    """Compare a network with cycles, under `--cycles cut`, to one without, as whole commands."""
    data = public_data("citations.parquet", folder)
    if data is None:
        return
    edges = pl.read_parquet(data / "citations.parquet")
    chosen = np.random.default_rng(0).choice(len(edges), len(edges) // 100, replace=False)
    reverse = edges[chosen].with_columns(from_agent="to_agent", to_agent="from_agent")
    pl.concat([edges, reverse]).write_parquet(folder / "cyclic")
    shocks = "--shocks", data / "citations_shocks.parquet"
    cyclic = fresh_run(folder / "out", "--networks", folder / "cyclic", *shocks, "--cycles=cut")
    usual = fresh_run(folder / "out", "--networks", data / "citations.parquet", *shocks)
    times = race(cyclic, usual, rounds=3)
    report("citations, 1% also reversed, cut : as it is", *times, at_most=5)


def purses(folder):
    """Compare `owner-local`, a pool and `pro-rata` to the nearest plain rule of each.

    Each job plays one rule on an hourglass, and writes the default tables.
    """
    networks = sample_networks(folder, 1)
    edges = pl.read_parquet(networks)
    agents = pl.concat([edges["from_agent"], edges["to_agent"]]).unique().sort().shuffle(seed=0)
    owners = [f"owner {number % 30}" for number in range(len(agents))]
    pl.DataFrame({"agent": agents, "owner": owners}).write_parquet(folder / "owners")
    pl.DataFrame({"party": agents[::2]}).write_parquet(folder / "members")
    with warm_cluster() as run:

        def job(rule, *tables):
            inputs = {"networks": networks} | {table: folder / table for table in tables}
            options = uniform_draws() | {"rules": [rule]}
            return partial(run, inputs, folder / "out", **options)

        local, owned, pooled, externality, pro_rata = race_by_step(
            job("local"),
            job("owner-local", "owners"),
            job("shapley", "members"),
            job("externality"),
            job("pro-rata"),
            rounds=9,
        )
    report("owner-local with 30 owners : local", owned.total, local.total, at_most=2)
    report("shapley with half the firms as members : local", pooled.total, local.total, at_most=2)
    report("pro-rata : externality", pro_rata.total, externality.total, at_most=1.5)


def playbook(folder):
    """Compare `shapley` by a playbook to `local`, and to `shapley` without one.

    A ledger under `shapley` has many times the rows, so they are also compared without ledgers.
    """
    networks = sample_networks(folder, 1)
    agents = pl.read_parquet(networks)["from_agent"].unique().sort()
    knock_ons = np.random.default_rng(0).uniform(0, 100, len(agents))
    pl.DataFrame({"agent": agents, "knock_on": knock_ons}).write_parquet(folder / "playbook")
    plain = {"networks": networks}
    sides = (
        ("local", plain),
        ("shapley", plain),
        ("shapley", plain | {"playbook": folder / "playbook"}),
    )
    no_ledger = ["cancellations", "outcomes", "summary", "comparison", "source_risk", "edge_risk"]
    with warm_cluster() as run:
        for name, tables in (("no ledger", no_ledger), ("all tables", None)):
            jobs = [
                partial(
                    run,
                    inputs,
                    folder / "out",
                    **uniform_draws() | {"rules": [rule]},
                    tables=tables,
                )
                for rule, inputs in sides
            ]
            local, shapley, by_playbook = (side.total for side in race_by_step(*jobs, rounds=9))
            report(f"shapley by a playbook, {name} : local", by_playbook, local, at_most=1.5)
            report("  the same : shapley without one", by_playbook, shapley)
