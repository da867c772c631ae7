"""Memory and time at ten times the size, with 2 GB per worker, as whole commands."""

import shutil
import subprocess
import sys
import time
from contextlib import suppress
from typing import NamedTuple

import psutil

from benchmarks.commands import untimed
from benchmarks.measure import judged, report, require_disk
from benchmarks.samples import UNIFORM, manifest_of, write_shuffled
from benchmarks.sizes import is_tiny, size
from liability_core.graph.generators import hourglass
from liability_jobs.storage.location import Location
from liability_jobs.tools.generate import generate

_WORKERS = 2
_WORKER_LIMIT_BYTES = 2e9
# Of the client's children, only a worker grows past this.
_SMALLEST_WORKER_BYTES = 2e8
_POLL_SECONDS = 0.02


class Watched(NamedTuple):
    """What one run took and wrote. The client's process also holds the scheduler."""

    seconds: float
    worker_bytes: int
    client_bytes: int
    manifest: dict


def watched(out, *arguments):
    """Run a job while watching its processes' peak memory, then verify and delete its result."""
    flags = "--out", out, f"--workers={_WORKERS}", "--memory-limit=2GB"
    command = [sys.executable, "-m", "liability_jobs", "run", *arguments, *flags]
    peaks = {}
    start = time.perf_counter()
    client = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE)
    while client.poll() is None:
        with suppress(psutil.Error):
            for process in (client, *client.children()):
                peaks[process.pid] = max(peaks.get(process.pid, 0), process.memory_info().rss)
        time.sleep(_POLL_SECONDS)
    took = time.perf_counter() - start
    assert client.returncode == 0, client.stderr.read()
    of_client = peaks.pop(client.pid)
    if not is_tiny():  # The workers of a tiny job are too small to be told by their memory.
        workers = sum(peak > _SMALLEST_WORKER_BYTES for peak in peaks.values())
        assert workers == _WORKERS, "a worker was restarted"
    untimed("verify", out)
    manifest = manifest_of(out)
    shutil.rmtree(out)
    return Watched(took, max(peaks.values()), of_client, manifest)


def compare(name, small, large):
    """Print the time and memory of a large run against those of one a tenth of its size."""
    report(f"{name} : a tenth", large.seconds, small.seconds, at_most=11)
    _compare_memory("worker", small.worker_bytes, large.worker_bytes)
    _compare_memory("client and scheduler", small.client_bytes, large.client_bytes)


def _compare_memory(who, small, large):
    target = 1.5
    verdict = judged(target, large < min(target * small, _WORKER_LIMIT_BYTES))
    sizes = f"{large / 1e6:,.0f} MB against {small / 1e6:,.0f} MB"
    print(f"    peak memory, {who}: {sizes}, {large / small:.2f}x{verdict}")


def shuffled(folder):
    """Compare a run on many scenario rows in random order to one on a tenth of them."""
    require_disk(folder, 12)
    networks = _one_hourglass(folder)
    scenarios = folder / "scenarios.parquet"
    runs = []
    for rows in size((10**7, 10**8), tiny=(10**3, 10**4)):
        write_shuffled(networks, scenarios, rows)
        runs.append(watched(folder / "out", "--networks", networks, "--scenarios", scenarios))
    compare(f"{size('100 million', tiny='10,000')} shuffled scenario rows", *runs)


def billion(folder):
    """Compare a run that writes a billion ledger rows to one that writes a tenth of them."""
    require_disk(folder, 20)
    given = "--networks", _one_hourglass(folder), f"--distribution={UNIFORM}"
    counts = size((72_000, 720_000), tiny=(8, 80))
    small, large = (watched(folder / "out", *given, f"--draws={draws}") for draws in counts)
    ledger = large.manifest["tables"]["ledger"]
    assert ledger["rows"] >= size(10**9, tiny=10**5)
    compare(f"{ledger['rows']:,} ledger rows in {ledger['files']} files", small, large)


def _one_hourglass(folder):
    """Write one hourglass whose losses have two decimals, and return its file."""
    generate(hourglass, Location.of(folder), networks=1, scenarios=0, seed=0, overwrite=False)
    return folder / "networks.parquet"
