"""The whole job as an analyst would write it with SciPy, NumPy and Polars, a network at a time.

It assumes what holds for the benchmark's inputs: clean, full scenarios with no ties.
"""

from pathlib import Path

import numpy as np
import polars as pl
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra


def run(networks, scenarios, out):
    """Solve each network, and write its tables under `out`."""
    by_network = pl.read_parquet(networks).partition_by("network_id", as_dict=True)
    for (name,), edges in by_network.items():
        rows = pl.scan_parquet(scenarios).filter(network_id=name).drop("network_id").collect()
        for table, frames in solve(edges, rows).items():
            (Path(out) / table).mkdir(parents=True, exist_ok=True)
            for k, frame in enumerate(frames):
                keyed = frame.select(
                    pl.lit("bench").alias("run_id"), pl.lit(name).alias("network_id"), pl.all()
                )
                keyed.write_parquet(
                    Path(out) / table / f"{name}-{k}.parquet",
                    compression="snappy",
                    statistics=False,
                )


def solve(edges, rows):
    """Return the frames of each output table, for one network's edges and scenario rows."""
    agents = pl.concat([edges["from_agent"], edges["to_agent"]]).unique().sort()
    scenarios = rows["scenario_id"].unique().sort()
    agent_type = pl.Enum(agents)
    scenario_type = pl.Enum(scenarios)
    agents = agents.cast(agent_type)
    scenarios = scenarios.cast(scenario_type)
    n = len(agents)
    draws = len(scenarios)

    def codes(column, kind=agent_type):
        return column.cast(kind).to_physical().to_numpy().astype(np.int64)

    tails, heads = codes(edges["from_agent"]), codes(edges["to_agent"])
    edge = np.full((n, n), -1)
    edge[tails, heads] = np.arange(len(tails))
    losses = np.empty((draws, len(tails)))
    cell = (
        codes(rows["scenario_id"], scenario_type),
        edge[codes(rows["from_agent"]), codes(rows["to_agent"])],
    )
    losses[cell] = rows["loss"].to_numpy()
    sources = np.setdiff1d(tails, heads)
    sinks = np.setdiff1d(heads, tails)
    weights, reached, paths, through = shapley(edge >= 0, sources, sinks)

    # Each agent's successor in each scenario: on the cheapest path, and along its cheapest edge.
    reverse = csr_array((losses[0], (heads, tails)), shape=(n, n))
    by_head = np.lexsort((tails, heads))
    efficient, greedy = np.full((2, draws, n), -1)
    for k, row in enumerate(losses):
        reverse.data[:] = row[by_head]
        efficient[k] = dijkstra(reverse, indices=sinks, min_only=True, return_predecessors=True)[1]
    for agent in np.unique(tails):
        leaving = np.flatnonzero(tails == agent)
        greedy[:, agent] = heads[leaving][losses[:, leaving].argmin(axis=1)]

    # An event is one source in one scenario.
    scenario, source = np.divmod(np.arange(draws * len(sources)), len(sources))
    tables = {name: [] for name in ("ledger", "cancellations", "outcomes", "summary", "comparison")}
    means = {}
    least = None
    for rule, successor in (("shapley", efficient), ("local", greedy)):

        def keyed(events, rule=rule, **columns):
            ids = {
                "scenario_id": scenarios.gather(scenario[events]),
                "source": agents.gather(sources[source[events]]),
            }
            return pl.DataFrame(ids).with_columns(rule=pl.lit(rule), **columns)

        event, step, tail, head = walk(successor, scenario, sources[source])
        loss = losses[scenario[event], edge[tail, head]]
        total = np.bincount(event, loss)
        length = np.bincount(event)
        if least is None:
            least = total  # The first rule takes the cheapest paths.
        owed = np.zeros((n, len(total)))
        if rule == "shapley":
            np.multiply(weights.T.take(source, axis=1), total, out=owed)
        else:
            owed[tail, event] = loss
        payer, billed = np.nonzero(owed > 0)
        tables["ledger"].append(
            keyed(billed, agent=agents.gather(payer), liability=owed[payer, billed])
        )
        tables["cancellations"].append(
            keyed(
                event,
                step=step,
                from_agent=agents.gather(tail),
                to_agent=agents.gather(head),
                loss=loss,
            )
        )
        totals = {
            "total_loss": total,
            "efficient_loss": least,
            "best_loss": total,
            "worst_loss": total,
        }
        tables["outcomes"].append(
            keyed(
                slice(None),
                probability=1 / len(total),
                **totals,
                path_length=length,
                equilibrium_paths=1.0,
            )
        )
        tables["summary"].append(pl.DataFrame({"rule": rule, "agent": agents, **risk(owed)}))
        means[rule] = owed.mean(axis=1), total.mean(), length.mean()
    local_mean, _, _ = means["local"]
    for rule, (mean, loss, length) in means.items():
        gini = np.abs(mean[:, None] - mean).mean() / mean.mean() / 2
        better = int((mean < local_mean).sum())
        row = {
            "rule": rule,
            "expected_loss": loss,
            "loss_ratio": loss / least.mean(),
            "expected_path_length": length,
        }
        tables["comparison"].append(
            pl.DataFrame([row | {"gini": gini, "agents_better_off": better}])
        )
    place, agent = np.nonzero(weights)
    named = {
        "source": agents.gather(sources[place]),
        "rule": "shapley",
        "agent": agents.gather(agent),
    }
    tables["weights"] = [pl.DataFrame(named | {"weight": weights[place, agent]})]
    sizes = {
        "agents": reached.sum(axis=1),
        "edges": reached[:, tails].sum(axis=1),
        "log10_paths": np.log10(paths),
    }
    bottlenecks = (through == paths[:, None]).sum(axis=1) - 1
    tables["sources"] = [
        pl.DataFrame({"source": agents.gather(sources), **sizes, "bottlenecks": bottlenecks})
    ]
    return tables


def shapley(adjacent, sources, sinks):
    """Return each source's weights, whom it reaches, its paths, and its paths through each agent.

    Powers of the adjacency matrix count the paths of each length.
    """
    powers = [np.eye(len(adjacent))]
    while powers[-1].any():
        powers.append(powers[-1] @ adjacent)
    before = np.array(powers)[:, sources]
    after = np.array(powers)[:, :, sinks].sum(axis=2)
    # A path has x edges before an agent, and z after it.
    x, z = np.indices((len(powers), len(powers)))
    paths = after[:, sources].sum(axis=0)
    weights = (
        np.einsum("xsi,zi,xz->si", before, after, (z > 0) / np.maximum(x + z, 1)) / paths[:, None]
    )
    through = before.sum(axis=0) * after[1:].sum(axis=0)
    return weights, before.any(axis=0), paths, through


def walk(successor, scenario, at):
    """Follow each event from `at` to a sink, and return each move's event, step, tail and head."""
    steps = []
    event = np.arange(len(at))
    while len(event):
        onward = successor[scenario[event], at]
        goes_on = onward >= 0
        event = event[goes_on]
        at = at[goes_on]
        onward = onward[goes_on]
        steps.append((event, np.full(len(event), len(steps) + 1), at, onward))
        at = onward
    return [np.concatenate(column) for column in zip(*steps, strict=True)]


def risk(owed):
    """Return the columns of `summary`, from a matrix of what each agent owes in each event."""
    ordered = np.sort(owed, axis=1)
    events = owed.shape[1]
    columns = {
        "mean_liability": owed.mean(axis=1),
        "mean_square_liability": (owed**2).mean(axis=1),
        "max_liability": ordered[:, -1],
        "std_liability": owed.std(axis=1),
    }
    for level in (95, 99):
        cut = events * level // 100
        columns |= {
            f"var_{level}": ordered[:, cut - 1],
            f"tvar_{level}": ordered[:, cut:].mean(axis=1),
        }
    return columns
