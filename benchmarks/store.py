"""Jobs whose inputs and outputs are on MinIO, behind a proxy that counts and delays requests.

They need `minio`, which `make test-servers` installs, or else on the PATH.
"""

import os
import re
import shutil
import socket
import socketserver
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress

import numpy as np
import s3fs

from benchmarks.commands import liability, untimed
from benchmarks.measure import (
    each_round,
    judged,
    race,
    report,
    require_disk,
    warm_up,
)
from benchmarks.samples import RULE_FLAGS, write_shuffled
from benchmarks.sizes import size
from tests.object_store import SECRET, USER, Minio
from tests.support import scheduler, worker

KEYS = {"AWS_ACCESS_KEY_ID": USER, "AWS_SECRET_ACCESS_KEY": SECRET}


class Proxy(socketserver.ThreadingTCPServer):
    """Passes HTTP on to a port, and keeps each request's first line and the bytes that pass."""

    daemon_threads, request_queue_size = True, 128

    def __init__(self, port, delay):
        super().__init__(("127.0.0.1", 0), _Relay)
        self.port, self.delay, self.requests, self.moved = port, delay, [], []

    def forget(self):
        self.requests, self.moved = [], []


class _Relay(socketserver.BaseRequestHandler):
    def handle(self):
        with socket.create_connection(("127.0.0.1", self.server.port)) as store, suppress(OSError):
            for side in (store, self.request):
                side.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            threading.Thread(
                target=self._pass, args=(store, self.request, np.inf), daemon=True
            ).start()
            while head := self._head():
                self.server.requests.append(head.partition(b" HTTP")[0].decode())
                time.sleep(self.server.delay)
                store.sendall(head)
                length = re.search(rb"(?i)\ncontent-length: *(\d+)", head)
                self._pass(self.request, store, int(length[1]) if length else 0)

    def _head(self):
        while seen := self.request.recv(1 << 14, socket.MSG_PEEK):
            if (end := seen.find(b"\r\n\r\n")) >= 0:
                return self.request.recv(end + 4)
        return b""

    def _pass(self, source, target, left):
        room = memoryview(bytearray(1 << 20))
        with suppress(OSError):
            while left and (received := source.recv_into(room, int(min(left, len(room))))):
                target.sendall(room[:received])
                self.server.moved.append(received)
                left -= received


@contextmanager
def cluster_on_minio(folder, delay=0.0, memory="2GB"):
    """The proxy, a client of the store, and a function that runs a job on 2 workers."""
    minio = Minio(folder / "minio")
    with ExitStack() as stack:
        stack.callback(minio.kill)
        minio.start()
        proxy = stack.enter_context(Proxy(minio.port, delay))
        threading.Thread(target=proxy.serve_forever, daemon=True).start()
        stack.callback(proxy.shutdown)
        endpoint = f"http://127.0.0.1:{proxy.server_address[1]}"
        settings = KEYS | {"AWS_ENDPOINT_URL": endpoint, "AWS_EC2_METADATA_DISABLED": "true"}
        settings["AWS_DEFAULT_REGION"] = "us-east-1"
        settings["DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE"] = "False"
        address = stack.enter_context(scheduler()).address
        for _ in range(2):
            stack.enter_context(worker(address, memory=memory, env=os.environ | settings))
        store = s3fs.S3FileSystem(
            key=USER, secret=SECRET, endpoint_url=endpoint, use_listings_cache=False
        )
        store.mkdir("books")

        def run(inputs, out, *more):
            flags = f"--inputs={inputs}", f"--out={out}", f"--scheduler={address}", *more
            liability("run", *flags, *RULE_FLAGS, **settings)

        yield proxy, store, run


def kinds(requests):
    names = ("LIST" if "list-type" in line else line.split()[0] for line in requests)
    return ", ".join(f"{count} {name}" for name, count in Counter(names).most_common())


def requests(folder):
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
    require_disk(folder, 10)
    given, out = folder / "in", folder / "out"
    amounts = f"--networks={size(7, tiny=2)}", f"--scenarios={size(10_000, tiny=10)}"
    untimed("generate", "hourglass", *amounts, "--out", given)
    with cluster_on_minio(folder, delay=0.02) as (proxy, store, run):
        store.put(str(given), "books/in", recursive=True)
        moved = []

        def on_the_store():
            proxy.forget()
            run("s3://books/in", f"s3://books/out{len(moved)}")
            moved.append((sum(proxy.moved), list(proxy.requests)))

        def on_a_disk():
            """With the input fetched first, and the output stored afterwards."""
            for each in (given, out):
                shutil.rmtree(each, ignore_errors=True)
            store.get("books/in", str(given), recursive=True)
            run(given, out)
            files = [path for path in out.rglob("*") if path.is_file()]
            with ThreadPoolExecutor(8) as pool:
                list(
                    pool.map(
                        lambda path: store.put_file(
                            str(path), f"books/copy/{path.relative_to(out)}"
                        ),
                        files,
                    )
                )

        warm_up(lambda: run(given, out))
        ours, theirs = race(on_the_store, on_a_disk, rounds=5)
        sizes = store.du("books/in"), store.du("books/out0")
    report(
        f"{sizes[1] / 1e9:.1f} GB of output on MinIO : a disk and copies", ours, theirs, at_most=1.5
    )
    ratio = np.median([count for count, _ in moved]) / sum(sizes)
    measured = f"{ratio:.2f} times the input of {sizes[0] / 1e9:.2f} GB and the output"
    print(f"    bytes moved: {measured}{judged(2, ratio <= 2)}")
    print(f"    {len(moved[-1][1]):,} requests: {kinds(moved[-1][1])}")


def shuffled(folder):
    """Small workers make small bundles, so that a few million rows stand for many more."""
    given, counts = folder / "in", []
    untimed("generate", "hourglass", "--out", given)
    with cluster_on_minio(folder, memory="520MB") as (proxy, store, run):
        for rows in size((5 * 10**6, 5 * 10**7), tiny=(5000, 50_000)):
            write_shuffled(given / "networks.parquet", given / "scenarios.parquet", rows)
            store.put(str(given), f"books/in{rows}", recursive=True)
            proxy.forget()
            run(f"s3://books/in{rows}", f"s3://books/out{rows}", "--tables=comparison")
            counts.append(len(proxy.requests))
    large = size("50 million", tiny="50,000")
    print(f"requests for {large} shuffled rows: {counts[1]:,}, and for a tenth: {counts[0]:,}")
    print(f"    {counts[1] / counts[0]:.1f} times as many, where the square would give 100")
