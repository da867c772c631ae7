"""Jobs whose inputs and outputs are on MinIO, behind a proxy that counts and delays requests.

They need `minio`: the one that `make test-servers` installs, or else one on the PATH.
"""

import os
import shutil
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import numpy as np
import s3fs

from benchmarks.commands import liability, untimed
from benchmarks.measure import each_round, judged, race, report, require_disk, warm_up
from benchmarks.samples import RULE_FLAGS, write_shuffled
from benchmarks.sizes import size
from tests.object_store import SECRET, USER, Minio
from tests.processes import scheduler, worker
from tests.proxy import proxy_to


def settings_for(proxy):
    """Return the variables with which a client or a worker uses the store behind this proxy."""
    return {
        "AWS_ACCESS_KEY_ID": USER,
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{proxy.server_address[1]}",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_DEFAULT_REGION": "us-east-1",
        "DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE": "False",
    }


@contextmanager
def cluster_on_minio(folder, delay=0.0, memory="2GB"):
    """Start MinIO behind a proxy, and a scheduler with two workers.

    Yield the proxy, a client of the store, and a function that runs a job on those workers.
    """
    minio = Minio(folder / "minio")
    with ExitStack() as stack:
        stack.callback(minio.kill)
        minio.start()
        proxy = stack.enter_context(proxy_to(minio.port, delay))
        settings = settings_for(proxy)
        address = stack.enter_context(scheduler()).address
        for _ in range(2):
            stack.enter_context(worker(address, memory=memory, env=os.environ | settings))
        endpoint = settings["AWS_ENDPOINT_URL"]
        store = s3fs.S3FileSystem(
            key=USER, secret=SECRET, endpoint_url=endpoint, use_listings_cache=False
        )
        store.mkdir("books")

        def run(inputs, out, *more):
            flags = f"--inputs={inputs}", f"--out={out}", f"--scheduler={address}", *more
            liability("run", *flags, *RULE_FLAGS, **settings)

        yield proxy, store, run


def kinds(requests):
    """Return how many requests there are of each kind, as in "9 PUT, 2 LIST"."""
    names = ("LIST" if "list-type" in line else line.split()[0] for line in requests)
    return ", ".join(f"{count} {name}" for name, count in Counter(names).most_common())


def requests(folder):
    """Count the requests of a job on many small networks."""
    networks = size(300, tiny=3)
    untimed(
        "generate", "tiered", f"--networks={networks}", "--scenarios=30", "--out", folder / "in"
    )
    with cluster_on_minio(folder) as (proxy, store, run):
        store.put(str(folder / "in"), "books/in", recursive=True)
        warm_up(lambda: run("s3://books/in", "s3://books/warm"))
        rounds = []
        for k in each_round(5):
            proxy.forget()
            run("s3://books/in", f"s3://books/out{k}")
            rounds.append(list(proxy.requests))
        megabytes = store.du("books/out0") / 1e6
    counts = sorted(map(len, rounds))
    median = counts[len(counts) // 2]
    measured = f"{median} ({counts[0]} to {counts[-1]})"
    print(f"requests for {megabytes:.0f} MB of output: {measured}{judged(200, median <= 200)}")
    print(f"    {kinds(rounds[-1])}")


def gigabyte(folder):
    """Compare a large job on a slow store to the same job on a disk, with a copy in and out."""
    require_disk(folder, 10)
    given = folder / "in"
    out = folder / "out"
    amounts = f"--networks={size(7, tiny=2)}", f"--scenarios={size(10_000, tiny=10)}"
    untimed("generate", "hourglass", *amounts, "--out", given)
    with cluster_on_minio(folder, delay=0.02) as (proxy, store, run):
        store.put(str(given), "books/in", recursive=True)
        bytes_by_round = []
        requests_by_round = []

        def on_the_store():
            proxy.forget()
            run("s3://books/in", f"s3://books/out{len(bytes_by_round)}")
            bytes_by_round.append(sum(proxy.moved))
            requests_by_round.append(list(proxy.requests))

        def upload(path):
            store.put_file(str(path), f"books/copy/{path.relative_to(out)}")

        def on_a_disk():
            """Fetch the input, run the job on the disk, and store its output."""
            for each in (given, out):
                shutil.rmtree(each, ignore_errors=True)
            store.get("books/in", str(given), recursive=True)
            run(given, out)
            files = [path for path in out.rglob("*") if path.is_file()]
            with ThreadPoolExecutor(8) as pool:
                list(pool.map(upload, files))

        warm_up(lambda: run(given, out))
        times = race(on_the_store, on_a_disk, rounds=5)
        input_bytes = store.du("books/in")
        output_bytes = store.du("books/out0")
    name = f"{output_bytes / 1e9:.1f} GB of output on MinIO : a disk and copies"
    report(name, *times, at_most=1.5)
    ratio = np.median(bytes_by_round) / (input_bytes + output_bytes)
    measured = f"{ratio:.2f} times the input of {input_bytes / 1e9:.2f} GB and the output"
    print(f"    bytes moved: {measured}{judged(2, ratio <= 2)}")
    print(f"    {len(requests_by_round[-1]):,} requests: {kinds(requests_by_round[-1])}")


def shuffled(folder):
    """Count the requests for many scenario rows in random order, and for a tenth of them.

    Small workers make small bundles, so that a few million rows stand for many more.
    """
    given = folder / "in"
    counts = []
    untimed("generate", "hourglass", "--out", given)
    with cluster_on_minio(folder, memory="520MB") as (proxy, store, run):
        for rows in size((5 * 10**6, 5 * 10**7), tiny=(5000, 50_000)):
            write_shuffled(given / "networks.parquet", given / "scenarios.parquet", rows)
            store.put(str(given), f"books/in{rows}", recursive=True)
            proxy.forget()
            run(f"s3://books/in{rows}", f"s3://books/out{rows}", "--tables=comparison")
            counts.append(len(proxy.requests))
    small, large = counts
    name = f"{size('50 million', tiny='50,000')} shuffled rows"
    print(f"requests for {name}: {large:,}, and for a tenth: {small:,}")
    print(f"    {large / small:.1f} times as many, where the square would give 100")
