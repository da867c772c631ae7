"""The list of the benchmarks, and the command `python -m benchmarks` that runs them."""

import sys
import tempfile
from pathlib import Path

import click

from benchmarks import (
    features,
    growth,
    job,
    kernels,
    lakehouse,
    lanes,
    night,
    publishing,
    register,
    scale,
    signed,
    store,
    waiting,
    wrong_inputs,
)
from benchmarks.sizes import at_size

# Each is called with an empty folder for its files.
BENCHMARKS = {
    "weights": lambda _: kernels.weights(),
    "scaling": lambda _: kernels.scaling(),
    "sweeps": lambda _: kernels.sweeps(),
    "lanes": lambda _: lanes.lanes(),
    "night": night.of_a_run,
    "night-settle": night.of_a_settlement,
    "register": register.night,
    "settle-signed": signed.settle,
    "advise": signed.advise,
    "wrong-inputs": wrong_inputs.losing,
    "robust": wrong_inputs.cost,
    "whole": job.whole,
    "small": job.small_networks,
    "start-up": job.start_up,
    "draws": waiting.draws,
    "csv": waiting.csv,
    "default-cluster": waiting.default_cluster,
    "load": waiting.load,
    "load-lakehouse": lakehouse.load,
    "load-nights": lakehouse.nights,
    "statistics": lakehouse.statistics,
    "cold-start": waiting.cold_start,
    "first-run": waiting.first_run,
    "verify": waiting.verify,
    "annual": features.annual,
    "causes": features.causes,
    "design": features.design,
    "follow": features.follow,
    "cut": features.cut,
    "purses": features.purses,
    "playbook": features.playbook,
    "growth-settle": growth.settle,
    "growth-cut": growth.cut,
    "growth-matrix": growth.matrix,
    "shuffled": scale.shuffled,
    "billion": scale.billion,
    "store-requests": store.requests,
    "store-gigabyte": store.gigabyte,
    "store-shuffled": store.shuffled,
    "store-publishing": publishing.publishing,
}


@click.command()
@click.option("--tiny", is_flag=True, help="Only show that each one works, and judge no target.")
@click.argument("names", nargs=-1)
def main(tiny, names):
    """Run the named benchmarks, or all. Their files go to the temporary folder, and are removed."""
    if unknown := set(names) - set(BENCHMARKS):
        sys.exit(f"no benchmark {sorted(unknown)}; choose from {list(BENCHMARKS)}")
    print(f"{'work : against':<52} {'ours: median (range)':>34} {'theirs':>34}")
    for name in names or BENCHMARKS:
        with at_size(tiny=tiny), tempfile.TemporaryDirectory(prefix="liability-bench-") as folder:
            BENCHMARKS[name](Path(folder))


if __name__ == "__main__":
    main()
