"""This checkout beside release 1.0.0, on the work that both can do. Ours should be no slower."""

import pickle
import tempfile

import numpy as np

from benchmarks.job import sample
from benchmarks.kernels import SCALING, layered, network_of
from benchmarks.measure import (
    DEMO,
    RULE_FLAGS,
    first_release,
    fresh_run,
    python,
    race,
    report,
    require_disk,
)
from liability_core.graph.generators import hourglass, tiered

# Each side runs this with its own package. It stores the median time of one public function.
TIME_KERNEL = """
import pathlib, pickle, statistics, sys, timeit, liability_core as core
given, answer = map(pathlib.Path, sys.argv[1:])
name, edges, arguments = pickle.loads(given.read_bytes())
network, function = core.Network.from_edges(edges), getattr(core, name)
times = []
while len(times) < 20 or sum(times[1:]) < 2:  # Long enough to outlast a busy spell.
    times.append(timeit.timeit(lambda: function(network, *arguments), number=1))
answer.write_text(str(statistics.median(times[1:])))
"""


def kernels(folder):
    release, generator = first_release(folder), np.random.default_rng(0)
    glass = network_of(hourglass(generator))
    losses = generator.uniform(0, 100, (10_000, len(glass.heads)))
    works = {
        "w*, 1,000 agents": ("shapley_weights", layered(), ()),
        "equilibria, 10,000 scenarios": ("equilibria", glass, (losses,)),
    }
    for depth, ((width, link), _) in SCALING.items():
        large = network_of(tiered([1, *[width] * depth], generator, link, 0))
        works[f"w*, depth {depth:,}, {len(large.heads):,} edges"] = "shapley_weights", large, ()

    def timed(code):
        python("-c", TIME_KERNEL, folder / "given", folder / "answer", release=code)
        return float((folder / "answer").read_text())

    for title, (name, network, arguments) in works.items():
        (folder / "given").write_bytes(pickle.dumps((name, list(network.edges), arguments)))
        ours, theirs = np.transpose([(timed(None), timed(release)) for _ in range(3)])
        report(f"{title} : 1.0.0", ours, theirs, at_most=1)


def commands(folder):
    """Whole commands, start-up included. Ours also write the default tables that are newer."""
    require_disk(folder, 8)
    release, out = first_release(folder), folder / "out"

    def compare(title, *arguments, rounds):
        runs = [fresh_run(out, *arguments, release=code) for code in (None, release)]
        report(f"{title} : 1.0.0", *race(*runs, rounds=rounds), at_most=1)

    def flags(name, *shape):
        return [f"--{table}={path}" for table, path in sample(folder / name, *shape).items()]

    def first_run(code):
        return lambda: fresh_run(
            out, *DEMO, release=code, NUMBA_CACHE_DIR=tempfile.mkdtemp(dir=folder)
        )()

    compare("the demo", *DEMO, rounds=7)
    cold = race(first_run(None), first_run(release), rounds=3)
    report("the demo, with no kernels compiled : 1.0.0", *cold, at_most=1)
    small = flags("small", lambda generator: tiered([6, 8, 8, 8], generator), 10_000, 10)
    compare("10,000 small networks", *small, *RULE_FLAGS, rounds=4)
    full = flags("full", hourglass, 4, 10_000)
    compare("4 x 10,000 scenarios, 2 workers", *full, *RULE_FLAGS, "--workers=2", rounds=4)
