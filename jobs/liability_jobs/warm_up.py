"""python -m liability_jobs.warm_up compiles every kernel, so that the first real run need not.

It runs and verifies small jobs that between them use each feature, in floats and in exact money.
"""

import logging
import tempfile
from pathlib import Path
from typing import Any

import polars as pl

from liability_core import RULES
from liability_jobs import advise, propose, run_tables, settle_tables

_COLUMNS = ["from_agent", "to_agent", "contract_id", "loss"]
# Two contracts of one pair, tied weights, and a cycle through a and b.
_EDGES = [
    ("s", "a", "1", 1.0),
    ("s", "a", "2", 2.0),
    ("s", "b", "1", 3.0),
    ("a", "t", "1", 4.0),
    ("b", "t", "1", 1.0),
    ("a", "b", "1", 1.0),
    ("b", "a", "1", 2.0),
]


def warm_up() -> None:
    edges = pl.DataFrame(_EDGES, _COLUMNS, orient="row")
    # The path s -> a -> t is cancelled.
    lost = edges[[0, 3]].with_columns(scenario_id=pl.lit("x"))
    owners = pl.DataFrame({"agent": ["a", "b"], "owner": "o"})
    shocks = pl.DataFrame(
        {"source": ["s", "s", "a"], "annual_rate": 0.5, "common_cause": [None, "c", "c"]}
    )
    with tempfile.TemporaryDirectory(prefix="liability-") as folder:
        scenarios = Path(folder, "scenarios.csv")
        # Enough quoted rows for the fast reader of text.
        many = pl.DataFrame({"scenario_id": range(10_000)})
        lost.drop("scenario_id").join(many, how="cross").write_csv(scenarios, quote_style="always")
        for decimals in (None, 2):
            common: dict[str, Any] = {"decimals": decimals, "owners": owners}
            common |= {"out": Path(folder, "out"), "overwrite": True}
            run_tables(edges, scenarios, cycles="cut", **common)
            run_tables(edges, rules=list(RULES), cycles="cut", **common).verify()
            # Losses this large make the job look for a path that is too dear.
            run_tables(
                edges.with_columns(pl.col("loss").cast(pl.Int64) * 10**15), cycles="cut", **common
            )
            common |= {"rules": ["shapley", "degree", "local"], "cycles": "follow"}
            for distribution in ("uniform:0,1", "lognormal:1"):
                drawn: dict[str, Any] = {"draws": 3000, "distribution": distribution}
                run_tables(edges, shocks=shocks, annual=True, **drawn, **common).verify()
            settle_tables(edges, lost, branching=True, **common).verify()
            members = pl.DataFrame({"party": ["s"]})
            run_tables(edges, members=members, reports=edges, **common).verify()
            playbook = pl.DataFrame({"agent": ["a"], "knock_on": 1})
            common["cycles"] = "cut"
            run_tables(edges, playbook=playbook, **common).verify()
            common["cycles"] = "follow"
            common["rules"] = "pro-rata"
            settle_tables(edges, lost, scenarios=lost, **common)
        propose(edges[:5], Path(folder, "designed"), draws=100)
        agreement = propose(edges[:5], Path(folder, "proposal"), rule="robust", draws=100).agreement
        assert agreement is not None
        advise("s", agreement, reports=lost)
        settle_tables(cancellations=lost, agreement=agreement)


if __name__ == "__main__":
    logging.getLogger("liability").setLevel(logging.ERROR)  # The toy inputs earn warnings.
    warm_up()
