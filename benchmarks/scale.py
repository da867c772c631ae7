"""Memory and time at ten times the size, with 2 GB per worker, as whole commands."""

import json
import shutil
import subprocess
import sys
import time
from contextlib import suppress

import psutil

from benchmarks.commands import untimed
from benchmarks.measure import (
    judged,
    report,
    require_disk,
)
from benchmarks.samples import write_shuffled
from benchmarks.sizes import is_tiny, size
from liability_core.graph.generators import hourglass
from liability_jobs.storage.location import Location
from liability_jobs.tools.generate import generate


def watched(out, *arguments):
    """Seconds, the peak bytes of a worker and of the client and scheduler, and the manifest."""
    command = [sys.executable, "-m", "liability_jobs"]
    start, peaks = time.perf_counter(), {}
    flags = ["--out", out, "--workers=2", "--memory-limit=2GB"]
    client = psutil.Popen(
        [*command, "run", *arguments, *flags], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
    )
    while client.poll() is None:
        with suppress(psutil.Error):
            for process in (client, *client.children()):
                peaks[process.pid] = max(peaks.get(process.pid, 0), process.memory_info().rss)
        time.sleep(0.02)
    took = time.perf_counter() - start
    assert client.returncode == 0, client.stderr.read()
    of_client = peaks.pop(client.pid)
    if not is_tiny():  # The workers of a tiny job are too small to be told by their memory.
        assert sum(peak > 2e8 for peak in peaks.values()) == 2, "a worker was restarted"
    untimed("verify", out)
    manifest = json.loads((out / "_manifest.json").read_text())
    shutil.rmtree(out)
    return took, max(peaks.values()), of_client, manifest


def compare(name, small, large):
    report(f"{name} : a tenth", large[0], small[0], at_most=11)
    for who, k in (("worker", 1), ("client and scheduler", 2)):
        met = judged(1.5, large[k] < min(1.5 * small[k], 2e9))
        sizes = f"{large[k] / 1e6:,.0f} MB against {small[k] / 1e6:,.0f} MB"
        print(f"    peak memory, {who}: {sizes}, {large[k] / small[k]:.2f}x{met}")


def shuffled(folder):
    require_disk(folder, 12)
    generate(hourglass, Location.of(folder), 1, 0, 0, False)
    networks, scenarios, runs = folder / "networks.parquet", folder / "scenarios.parquet", []
    for rows in size((10**7, 10**8), tiny=(10**3, 10**4)):
        write_shuffled(networks, scenarios, rows)
        runs.append(watched(folder / "out", "--networks", networks, "--scenarios", scenarios))
    compare(f"{size('100 million', tiny='10,000')} shuffled scenario rows", *runs)


def billion(folder):
    require_disk(folder, 20)
    generate(hourglass, Location.of(folder), 1, 0, 0, False)
    given = ["--networks", folder / "networks.parquet", "--distribution=uniform:0,100"]
    counts = size((72_000, 720_000), tiny=(8, 80))
    runs = [watched(folder / "out", *given, f"--draws={draws}") for draws in counts]
    ledger = runs[1][3]["tables"]["ledger"]
    assert ledger["rows"] >= size(10**9, tiny=10**5)
    compare(f"{ledger['rows']:,} ledger rows in {ledger['files']} files", *runs)
