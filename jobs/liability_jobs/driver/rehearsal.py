"""On a machine's first run, spare cores compile the kernels that the job will come to later.

Numba compiles one kernel at a time in a process. So other processes rehearse the job's last steps
on a toy event, from the end backwards, and the job finds their machine code in the cache. If one
of them fails or is late, the job compiles those kernels itself.
"""

import gc
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

import numpy as np

from liability_core._native.compile import awaits_compilation
from liability_core.arrays import Amounts
from liability_core.games import sweep
from liability_core.games.play import EventPlayer
from liability_core.graph.network import Network
from liability_core.ledger.shares import LedgerRows, Patterns, Shares
from liability_core.ledger.weighted import share_totals
from liability_core.money.sums import Sums
from liability_core.risk.bills import Bills, Portion
from liability_core.risk.measures import Calendar, measure
from liability_core.risk.moments import moments
from liability_core.rules import RULES

if TYPE_CHECKING:
    from liability_jobs.spec.settings import Job, Resources

# The toy has one event, of one source in one scenario, and one payer.
_FIRST, _ONE_ROW = np.zeros(1, np.int32), np.arange(2)


def _measure(shares: Shares, calendar: Calendar | None = None) -> None:
    portions = [Portion(1, [Bills(_FIRST, np.ones(1), shares)])]
    measure(lambda: portions, moments(lambda: portions, 1), np.array([0.01]), calendar)


def _rehearse_years(loss: Amounts) -> None:
    _measure(LedgerRows(_ONE_ROW, _FIRST, loss), Calendar(np.ones(1), np.array([10.0])))


def _rehearse_risk(loss: Amounts) -> None:
    _measure(LedgerRows(_ONE_ROW, _FIRST, loss))


def _rehearse_weights(loss: Amounts) -> None:
    patterns = Patterns(_ONE_ROW, _FIRST, np.ones(1))
    _measure(share_totals(_FIRST, loss, patterns, lambda _: np.ones(1, np.int64)))


def _rehearse_play(loss: Amounts) -> None:
    Sums.zeros(1).merge(_ONE_ROW[:1], Sums.zeros(1).rows)
    network = Network.from_edges([("source", "sink")])
    EventPlayer(network, loss[None], 1, network.order[:1], _FIRST, _FIRST).play(RULES["local"])


_STEPS = {
    "years": _rehearse_years,
    "risk": _rehearse_risk,
    "weights": _rehearse_weights,
    "play": _rehearse_play,
}


def steps_to_rehearse(job: "Job") -> list[str]:
    """Those of `_STEPS` that a run needs, the last first."""
    # A rehearsing process starts sooner without these.
    from liability_jobs.rules.lookup import traits
    from liability_jobs.spec.outputs import Basis

    steps = ["years"] if job.uses(Basis.AGENT_YEARS, Basis.OWNER_YEARS) else []
    if job.uses(Basis.AGENT_RISK, Basis.OWNER_RISK):
        steps.append("risk")
        if any(traits(spec).has_fixed_weights for spec in job.rules):
            steps.append("weights")
    return [*steps, "play"]


@contextmanager
def rehearsing(job: "Job", resources: "Resources") -> Iterator[None]:
    """Rehearse for as long as the block lasts, if this is the first run on this machine."""
    from dask.system import CPU_COUNT

    is_first = job.command == "run" and not resources.scheduler and awaits_compilation(sweep)
    steps = steps_to_rehearse(job) if is_first else []
    count = min(len(steps), CPU_COUNT - 1)
    money = "float64" if job.decimals is None else "int64"
    processes, quiet = [], subprocess.DEVNULL
    try:
        for k in range(count):
            command = [sys.executable, "-P", "-m", __name__, money, *steps[k::count]]
            with suppress(OSError):
                processes.append(subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet))
        yield
    finally:
        for process in processes:
            process.kill()
            process.wait()


if __name__ == "__main__":
    gc.disable()  # The process is short, and compiling makes a great many objects.
    for step in sys.argv[2:]:
        _STEPS[step](np.ones(1, sys.argv[1]))
