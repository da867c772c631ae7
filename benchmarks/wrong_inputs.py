"""How many firms lose under a written agreement, and what it costs to make a robust one."""

from itertools import pairwise

import numpy as np
import polars as pl

from benchmarks.commands import liability
from benchmarks.measure import each_round, judged, median_and_range, warm_up
from benchmarks.samples import ROOT
from benchmarks.scoring import Signed, losers
from benchmarks.sizes import is_tiny, size
from liability_core.graph.generators import hourglass
from liability_jobs import propose
from tests.support import DATA

_SPREADS = (0.25, 0.5, 1)
# From this saving on, a chain has these targets for the share of its firms that lose.
_LEAST_SAVING = 0.1
_MOST_LOSING = (0.05, 0.12)


def assembly(seed, parts=12, tiers=4):
    """Return a chain in which cheap parts pass long stretches on their way into dear products.

    Each tier has half as many lines as the one before. A line is a stretch of firms with one
    customer each, and ends in a firm that supplies one, two or three lines of the next tier.
    Losses rise a thousandfold from the first tier to the last.
    """
    generator = np.random.default_rng(seed)
    lines = [max(parts >> tier, 3) for tier in range(tiers)]
    rows = []
    for tier, count in enumerate(lines):
        usual = 100 * 1000 ** (tier / (tiers - 1))
        for line in range(count):
            firms = [f"tier {tier} line {line} firm {k}" for k in range(generator.integers(2, 6))]
            customers = [f"shop {line} {k}" for k in range(3)]
            if tier + 1 < tiers:
                customers = [f"tier {tier + 1} line {k} firm 0" for k in range(lines[tier + 1])]
            first = line % len(customers)
            others = generator.permutation(np.delete(customers, first))[: generator.integers(3)]
            pairs = [*pairwise(firms)]
            pairs += [(firms[-1], customer) for customer in (customers[first], *map(str, others))]
            level = usual * generator.lognormal(0, 0.6)
            rows += [(*pair, round(level * generator.lognormal(0, 0.6), 2)) for pair in pairs]
    return pl.DataFrame(rows, ["from_agent", "to_agent", "loss"], orient="row")


def _hourglass(seed):
    generator = np.random.default_rng(seed)
    names, tails, heads = hourglass(generator)
    ends = {"from_agent": np.take(names, tails), "to_agent": np.take(names, heads)}
    return pl.DataFrame(ends).with_columns(loss=100 * generator.lognormal(0, 0.6, len(tails)))


def networks():
    """Yield each network's name, its contracts, and whether it is a chain with targets."""
    for seed in range(size(8, tiny=1)):
        yield f"assembly {seed}", assembly(seed, parts=size(12 + 4 * (seed % 4), tiny=3)), True
    if is_tiny():
        return
    for seed in range(3):
        yield f"hourglass {seed}", _hourglass(seed), False
    if not DATA.is_dir():
        print(f"    the public networks are left out, as {DATA} is missing")
        return
    chains = pl.read_parquet(DATA / "supply_chains.parquet")
    for name in ("brunel", "eto_chips"):
        yield name, chains.filter(network_id=name), name == "brunel"
    projects = pl.read_parquet(DATA / "psplib_j120.parquet")
    for name in projects["network_id"].unique().sort().gather_every(200):
        yield f"PSPLIB {name}", projects.filter(network_id=name), False


def score(path):
    """Return the saving, the firms that lose at some spread, and the shares that lose if wrong.

    Those shares are with reports and by the playbook, of the firms that pay.
    """
    signed = Signed(path)
    generator = np.random.default_rng(1)
    rounds = size(10, tiny=1)
    is_losing = False
    for spread in _SPREADS:
        worlds = (signed.world(generator, size(5000, tiny=50), spread) for _ in range(rounds))
        today, agreed = np.mean([signed.bills(*world) for world in worlds], axis=0)
        is_losing |= losers(today, agreed)
        if spread == 0.5:
            saving = 1 - agreed.sum() / today.sum()
            paying = np.count_nonzero((today != 0) | (agreed != 0))
    counts = []
    for _ in range(size(200, tiny=2)):
        world = signed.world(generator, size(2000, tiny=50), error=0.3)
        counts.append([losers(*signed.bills(*world, guided)).sum() for guided in (False, True)])
    return saving, int(np.sum(is_losing)), np.mean(counts, axis=0) / paying


def losing(folder):
    """Score the agreements that the two rules write."""
    print(f"    {'network':<20}{'rule':<10}{'saving':>7}{'listed':>7}{'wrong':>7}{'playbook':>9}")
    for name, contracts, has_targets in networks():
        limits = None
        for rule in ("designed", "robust"):
            draws = size(10_000, tiny=50)
            proposal = propose(contracts, folder / f"{name} {rule}", rule=rule, draws=draws)
            if proposal.agreement is None:
                print(f"    {name:<20}{rule:<10} no terms")
                continue
            saving, listed, shares = score(proposal.agreement)
            line = f"{saving:>7.0%}{listed:>7}{shares[0]:>7.1%}{shares[1]:>9.1%}"
            if has_targets:
                limits = _MOST_LOSING if saving >= _LEAST_SAVING else None
            if rule == "robust" and limits is not None:
                for share, limit in zip(shares, limits, strict=True):
                    line += judged(round(limit, 3), share <= limit)
            limits = shares
            verdict = proposal.facts["advice"].partition(":")[0]
            print(f"    {name:<20}{rule:<10}{line}  {verdict}", flush=True)


def cost(folder):
    """Time a robust proposal for the example, and for 1,000 firms with 5,000 pairs."""
    regions = [_region(k) for k in range(size(12, tiny=1))]
    pl.concat(regions).write_parquet(folder / "large.parquet")
    cases = (
        ("the example", ROOT / "examples/bikes.xlsx", 20),
        ("a large chain", folder / "large.parquet", 300),
    )
    for name, inputs, most_seconds in cases[is_tiny() :]:
        flags = "--rule=robust", f"--draws={size(10_000, tiny=50)}", "--overwrite"

        def work(inputs=inputs, flags=flags):
            return liability("propose", inputs, *flags, f"--out={folder / 'p'}")

        warm_up(work)
        seconds, _, peak = np.transpose([work() for _ in each_round(3)])
        weights = pl.read_parquet(folder / "p/runs/view-0.5/weights")
        sizes = f"{weights['agent'].n_unique():,} firms, {len(weights):,} pairs"
        is_met = np.median(seconds) < most_seconds and peak.max() < 4e9
        figures = f"{median_and_range(seconds)}, {peak.max() / 1e9:.1f} GB"
        print(f"    {name}, {sizes}: {figures}{judged(most_seconds, is_met)}")


def _region(number):
    """Return a small assembly chain whose shops are those of all regions, which joins them."""
    chain = assembly(number, parts=size(14, tiny=3))
    own = [
        pl.when(pl.col(end).str.starts_with("shop")).then(end).otherwise(pl.col(end) + f" {number}")
        for end in ("from_agent", "to_agent")
    ]
    return chain.with_columns(own)
