"""The whole night, as `nightly.sh` does it: a job, `verify`, and `load` into Delta."""

import hashlib
import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.commands import liability, untimed
from benchmarks.floor import Floor
from benchmarks.measure import each_round, flush_disks, judged, report, require_disk, seconds
from benchmarks.samples import RULE_FLAGS, manifest_of
from benchmarks.sizes import size


def of_a_run(folder):
    networks = size(4, tiny=2)
    scenarios = size(10_000, tiny=10)
    given = folder / "in"
    amounts = f"--networks={networks}", f"--scenarios={scenarios}"
    untimed("generate", "hourglass", *amounts, "--out", given)
    job = "run", f"--inputs={given}", *RULE_FLAGS
    _night(f"{networks} x {scenarios:,} scenarios", job, list(given.glob("*.parquet")), folder)


def of_a_settlement(folder):
    """Settle the routes that firms take on their own in drawn scenarios, as if they were claims."""
    events = size(500_000, tiny=20)
    networks = folder / "in/networks.parquet"
    claims = folder / "claims.parquet"
    untimed("generate", "hourglass", "--out", networks.parent)
    sources = pl.read_parquet(networks)["from_agent"].head(1)
    pl.DataFrame({"source": sources}).write_parquet(folder / "shocks")
    drawn = f"--draws={events}", "--distribution=lognormal:0.5", f"--shocks={folder / 'shocks'}"
    wanted = "--rule=local", "--decimals=2", "--tables=cancellations", f"--out={folder / 'played'}"
    untimed("run", f"--networks={networks}", *drawn, *wanted)
    columns = "network_id", "scenario_id", "from_agent", "to_agent", "loss"
    pl.read_parquet(folder / "played/cancellations", columns=columns).write_parquet(claims)
    job = "settle", f"--networks={networks}", f"--cancellations={claims}"
    _night(f"settling {events:,} events", job, [networks, claims], folder)


def _night(name, job, inputs, folder):
    """Time the three commands and their floor in turns. Each command includes its start-up."""
    require_disk(folder, 6)
    out = folder / "out"
    lake = folder / "lake"
    commands = {
        "job": (*job, "--decimals=2", f"--out={out}"),
        "verify": ("verify", out),
        "load": ("load", out, f"--into=delta:{lake}"),
    }

    def night():
        for each in (out, lake):
            shutil.rmtree(each, ignore_errors=True)
        flush_disks()
        return [liability(*command) for command in commands.values()]

    night()  # This compiles the kernels, and gives the floor a result to write again.
    floor = Floor(inputs, out)
    nights = []
    floors = []
    for _ in each_round(5):
        nights.append(night())
        floors.append(floor.time(folder / "floor") + _floor_of_verify_and_load(out, lake))
    times = np.array([[cost.seconds for cost in costs] for costs in nights])
    peaks = np.median([[cost.peak_bytes for cost in costs] for costs in nights], axis=0)
    report(f"a night of {name} : its floor", times.sum(axis=1), floors)
    report("  verify : the job", times[:, 1], times[:, 0], at_most=1)
    ratio = peaks[1] / peaks[0]
    print(f"    verify has {ratio:.2f} times the job's memory{judged(2, ratio <= 2)}")
    steps = zip(commands, np.median(times, axis=0), peaks / 1e9, strict=True)
    print("    " + ", ".join(f"{step} {time:.1f} s in {peak:.2f} GB" for step, time, peak in steps))


def _floor_of_verify_and_load(out, lake):
    """Return the seconds that two threads take to hash, decode and copy each file of a result."""
    shutil.rmtree(lake)
    lake.mkdir()

    def pass_over(file):
        path = out / file["path"]
        with path.open("rb") as stream:
            assert hashlib.file_digest(stream, "sha256").hexdigest() == file["sha256"]
        ids = [field.name for field in pq.read_schema(path) if field.type == pa.string()]
        batches = pq.ParquetFile(path, read_dictionary=ids).iter_batches(use_threads=False)
        assert sum(map(len, batches)) == file["rows"]
        shutil.copy(path, lake / file["path"].replace("/", "-"))

    largest_first = sorted(manifest_of(out)["files"], key=lambda file: -file["bytes"])
    with ThreadPoolExecutor(2) as pool:
        return seconds(lambda: list(pool.map(pass_over, largest_first)))
