"""Ten times the input should cost at most about ten times the time and memory of a command.

Times are CPU seconds of the whole command, start-up included. All figures are medians.
"""

import shutil

import numpy as np
import polars as pl

from benchmarks.commands import Cost, liability
from benchmarks.measure import each_round, warm_up
from benchmarks.sizes import size

_CHAIN_EDGES = 6
_EDGES_PER_AGENT = 10
_CANCELLED_EDGES = 3
_ROUNDS = 3


def settle(folder):
    small, large = size((60_000, 600_000), tiny=(60, 600))
    _compare("settle, edges", _settlement, folder, small, large)


def cut(folder):
    small, large = size((100_000, 1_000_000), tiny=(200, 2000))
    _compare("run --cycles cut, edges", _tangle, folder, small, large)


def matrix(folder):
    small, large = size((1_581**2, 5_000**2), tiny=(16**2, 50**2))
    _compare("convert matrix, cells", _matrix, folder, small, large)


def _compare(name, command_for, folder, small, large):
    """Print a command's time and memory on a large input against those on a small one.

    `command_for` writes an input of some size into a folder, and returns the command's arguments.
    """
    warming = small // 10
    places = {count: folder / str(count) for count in (warming, small, large)}
    commands = {}
    for count, place in places.items():
        place.mkdir()
        commands[count] = command_for(place, count)

    def cost(count):
        shutil.rmtree(places[count] / "out", ignore_errors=True)
        (places[count] / "out").mkdir()
        return liability(*commands[count])

    warm_up(lambda: cost(warming))  # This only compiles the kernels.
    rounds = [[cost(small), cost(large)] for _ in each_round(_ROUNDS)]
    before, after = (Cost(*medians) for medians in np.median(rounds, axis=0))
    title = f"{name} {large:,} : {small:,}"
    time = f"{after.processor_seconds / before.processor_seconds:.1f}x the time"
    memory = f"{after.peak_bytes / before.peak_bytes:.1f}x the memory"
    target = size(" (target 10)", tiny="")
    sides = f"{_shown(after):>35}{_shown(before):>35}"
    print(f"{title:<52}{sides} {time}, {memory}{target}", flush=True)


def _shown(cost):
    return f"{cost.processor_seconds:.1f} s, {cost.peak_bytes / 1e6:,.0f} MB"


def _settlement(folder, edges):
    """Write one network of many short chains. Each is disrupted once, and cancelled to its end."""
    chain, step = np.divmod(np.arange(edges), _CHAIN_EDGES)
    tails = chain * (_CHAIN_EDGES + 1) + step
    losses = np.random.default_rng(0).integers(1, 100, edges)
    rows = pl.DataFrame({"from_agent": tails, "to_agent": tails + 1, "loss": losses})
    rows.write_parquet(folder / "networks")
    cancelled = rows.with_columns(scenario_id=chain).filter(step >= _CHAIN_EDGES - _CANCELLED_EDGES)
    cancelled.write_parquet(folder / "cancellations")
    inputs = [f"--{table}={folder / table}" for table in ("networks", "cancellations")]
    return "settle", *inputs, f"--out={folder / 'out'}"


def _tangle(folder, edges):
    """Write random edges, ten to an agent, and one source that supplies the first of them."""
    generator = np.random.default_rng(0)
    agents = edges // _EDGES_PER_AGENT
    tails, heads = generator.integers(agents, size=(2, edges))
    pairs = pl.DataFrame({"from_agent": np.append(tails, agents), "to_agent": np.append(heads, 0)})
    pairs = pairs.unique(maintain_order=True).filter(pl.col("from_agent") != pl.col("to_agent"))
    pairs.with_columns(loss=generator.uniform(1, 100, len(pairs))).write_parquet(folder / "n")
    return "run", f"--networks={folder / 'n'}", "--cycles=cut", f"--out={folder / 'out'}"


def _matrix(folder, cells):
    """Write a square CSV with an amount in a third of its cells."""
    generator = np.random.default_rng(0)
    side = round(cells**0.5)
    ids = [f"sector {number}" for number in range(side)]
    amounts = generator.uniform(0, 1000, (side, side)).round(2)
    amounts[generator.random((side, side)) > 1 / 3] = 0
    pl.DataFrame(amounts, ids).insert_column(0, pl.Series("", ids)).write_csv(folder / "m.csv")
    return "convert", "matrix", folder / "m.csv", f"--out={folder / 'out/n.parquet'}"
