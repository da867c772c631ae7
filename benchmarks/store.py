"""Jobs whose inputs and outputs are on MinIO, behind a proxy that counts and delays requests.

They need `minio` on the PATH, as from conda-forge's minio-server.
"""

import os
import re
import shutil
import socket
import socketserver
import sys
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress

import numpy as np
import s3fs

from benchmarks.measure import RULE_FLAGS, liability, race, report, require_disk
from benchmarks.scale import write_shuffled
from tests.support import free_port, is_listening, scheduler, started, wait_until, worker

KEYS = {"AWS_ACCESS_KEY_ID": "benchmark", "AWS_SECRET_ACCESS_KEY": "benchmark"}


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
            while left and (size := source.recv_into(room, int(min(left, len(room))))):
                target.sendall(room[:size])
                self.server.moved.append(size)
                left -= size


@contextmanager
def cluster_on_minio(folder, delay=0.0, memory="2GB"):
    """The proxy, a client of the store, and a function that runs a job on 2 workers."""
    if not shutil.which("minio"):
        sys.exit("this needs minio on the PATH")
    port = free_port()
    secrets = {"MINIO_ROOT_USER": "benchmark", "MINIO_ROOT_PASSWORD": "benchmark"}
    quiet = {"MINIO_BROWSER": "off", "MINIO_UPDATE": "off"}
    command = "minio", "server", folder / "minio", f"--address=127.0.0.1:{port}"
    with ExitStack() as stack:
        stack.enter_context(started(*command, env=os.environ | secrets | quiet))
        wait_until(lambda: is_listening(port))
        proxy = stack.enter_context(Proxy(port, delay))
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
            key="benchmark", secret="benchmark", endpoint_url=endpoint, use_listings_cache=False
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
    liability("generate", "tiered", "--networks=300", "--scenarios=30", "--out", folder / "in")
    with cluster_on_minio(folder) as (proxy, store, run):
        store.put(str(folder / "in"), "books/in", recursive=True)
        run("s3://books/in", "s3://books/warm")
        rounds = []
        for k in range(5):
            proxy.forget()
            run("s3://books/in", f"s3://books/out{k}")
            rounds.append(list(proxy.requests))
        counts, size = sorted(map(len, rounds)), store.du("books/out0")
    verdict = "met" if counts[2] <= 200 else "MISSED"
    print(
        f"requests for {size / 1e6:.0f} MB of output: {counts[2]} ({counts[0]} to {counts[-1]})",
        end=" ",
    )
    print(f"(target 200) {verdict}\n    {kinds(rounds[-1])}")


def gigabyte(folder):
    require_disk(folder, 10)
    given, out = folder / "in", folder / "out"
    liability("generate", "hourglass", "--networks=7", "--scenarios=10000", "--out", given)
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

        run(given, out)
        ours, theirs = race(on_the_store, on_a_disk, rounds=5)
        sizes = store.du("books/in"), store.du("books/out0")
    report(
        f"{sizes[1] / 1e9:.1f} GB of output on MinIO : a disk and copies", ours, theirs, at_most=1.5
    )
    ratio = np.median([size for size, _ in moved]) / sum(sizes)
    print(
        f"    bytes moved: {ratio:.2f} times the input of {sizes[0] / 1e9:.2f} GB and the output",
        end=" ",
    )
    print(f"(target 2) {'met' if ratio <= 2 else 'MISSED'}")
    print(f"    {len(moved[-1][1]):,} requests: {kinds(moved[-1][1])}")


def shuffled(folder):
    """Small workers make small bundles, so that a few million rows stand for many more."""
    given, counts = folder / "in", []
    liability("generate", "hourglass", "--out", given)
    with cluster_on_minio(folder, memory="520MB") as (proxy, store, run):
        for rows in (5 * 10**6, 5 * 10**7):
            write_shuffled(given / "networks.parquet", given / "scenarios.parquet", rows)
            store.put(str(given), f"books/in{rows}", recursive=True)
            proxy.forget()
            run(f"s3://books/in{rows}", f"s3://books/out{rows}", "--tables=comparison")
            counts.append(len(proxy.requests))
    print(f"requests for 50 million shuffled rows: {counts[1]:,}, and for a tenth: {counts[0]:,}")
    print(f"    {counts[1] / counts[0]:.1f} times as many, where the square would give 100")
