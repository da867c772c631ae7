"""A job that can be held at a known point, so that faults strike in the middle of it."""

from pathlib import Path

import psutil

from tests.processes import client, wait_until
from tests.support import assert_same_rows

GATED_RULE = """
import pathlib, time, os
from liability_core import Rule

def share(cascade):
    gate = pathlib.Path({gate!r})
    if cascade.source == "T0-{source}" and gate.exists():
        gate.with_name(f"waiting-{{os.getpid()}}").touch()
        while gate.exists():
            time.sleep(0.01)
    return {{cascade.source: cascade.total}}

gated = Rule("gated", share, ("EI",))
"""


class Gated:
    """A job of several tasks, of which the last blocks until `open` is called."""

    def __init__(self, cli, folder, on_store=False):
        """Tasks on an object store are larger, so it takes more draws to make several."""
        self.cli = cli
        self.gate = folder / "gate"
        rows = ["network_id,from,to,loss"]
        for network in range(6):
            source = f"T0-{'x' if network == 5 else 'y'}"
            rows += [f"{network},{source},m{k},1\n{network},m{k},t,1" for k in range(400)]
        Path("networks.csv").write_text("\n".join(rows))
        Path("rule.py").write_text(GATED_RULE.format(gate=str(self.gate), source="x"))
        rules = "--rule=shapley", "--rule=rule.py:gated"
        self.flags = (
            "run",
            "--networks=networks.csv",
            *rules,
            f"--draws={700 if on_store else 60}",
            "--distribution=lognormal:1",
        )

    def start(self, *flags, **options):
        self.gate.touch()
        return client(*self.flags, "--out=o", *flags, **options)

    def blocked(self):
        """The process that waits at the gate, once some other task is done."""
        wait_until(lambda: self.receipts())
        (waiting,) = wait_until(lambda: list(Path().glob("waiting-*")))
        return psutil.Process(int(waiting.name.removeprefix("waiting-")))

    def receipts(self):
        return list(Path("o").glob("_liability_work/*/solve-*.json"))

    def open(self):
        self.gate.unlink()

    def assert_resumes(self):
        assert not Path("o/_SUCCESS").exists()
        done = [f for r in self.receipts() for f in r.parent.glob(f"{r.stem}.ledger")]
        times = {path.stat().st_mtime_ns for path in done}
        assert "resumed:" in self.cli(*self.flags, "--out=o", "--workers=1", "--memory-limit=2GB")
        assert times <= {path.stat().st_mtime_ns for path in Path("o/ledger").iterdir()}
        self.assert_right()

    def assert_right(self):
        self.cli("verify", "o")
        self.cli(*self.flags, "--out=undisturbed")
        assert_same_rows("o", "undisturbed")
        assert not Path("o/_liability_work").exists()
