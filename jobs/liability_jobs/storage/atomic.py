"""Files that appear whole or not at all, and their checksums."""

import contextlib
import hashlib
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import xxhash

from liability_jobs.storage.location import Location
from liability_jobs.storage.upload import PART_BYTES, OpenUpload, Upload

# For files that only we read back, where SHA-256 would cost several times as much.
QUICK = "xxh3"


def _digest(algorithm: str) -> Any:
    return xxhash.xxh3_64() if algorithm == QUICK else hashlib.new(algorithm)


class Sink:
    """A file being written, which counts and hashes its bytes."""

    closed = False

    def __init__(self, file: Any, algorithm: str) -> None:
        self._file, self.digest, self.size = file, _digest(algorithm), 0
        # Set by `create_unseen`, if the file is left for another to complete.
        self.upload: OpenUpload | None = None

    def write(self, data: Any) -> None:
        self.digest.update(data)
        self._file.write(data)
        self.size += memoryview(data).nbytes

    def close(self) -> None:
        """Arrow calls this. Only `create` knows whether the file is to be kept."""


@contextlib.contextmanager
def create(
    target: Location, algorithm: str = "sha256", via: Location | None = None, durable: bool = False
) -> Iterator[Sink]:
    """Write `target`, through a temporary file beside it or in the folder `via`."""
    if target.is_s3:
        with Upload(if_small=target, if_large=target) as upload:
            yield Sink(upload, algorithm)
            waiting = upload.finish()
        if waiting:
            waiting.complete(target)
        return
    if target.is_object_store:
        remote = target.fs.open(target.key, "wb", block_size=PART_BYTES)
        try:
            yield Sink(remote, algorithm)
        except BaseException:
            with contextlib.suppress(Exception):
                remote.discard()
            remote.closed = True  # Or its finaliser would publish the part that was written.
            raise
        remote.close()
        return
    temporary = (via or target.parent) / f"tmp-{uuid.uuid4().hex}"
    try:
        with temporary.fs.open(temporary.key, "wb") as file:
            yield Sink(file, algorithm)
        if durable:
            temporary.sync()
        temporary.move_to(target)
        if durable:
            target.parent.sync()
    except BaseException:
        with contextlib.suppress(OSError):
            temporary.remove()
        raise


@contextlib.contextmanager
def create_unseen(staged: Location, final: Location, algorithm: str) -> Iterator[Sink]:
    """On S3: write a small file as `staged`, and leave a large one as an open upload to `final`."""
    with Upload(if_small=staged, if_large=final) as upload:
        sink = Sink(upload, algorithm)
        yield sink
        sink.upload = upload.finish()


def write(
    target: Location, content: bytes, via: Location | None = None, durable: bool = False
) -> None:
    with create(target, QUICK, via, durable) as sink:
        sink.write(content)


def checksum(
    location: Location, algorithm: str = "sha256", also: Callable[[bytes], None] | None = None
) -> str:
    """`also` is shown each block as well, on a second thread, and needs no reading of its own."""
    digest = _digest(algorithm)
    with location.open() as file, ThreadPoolExecutor(1) as beside:
        while block := file.read(1 << 20):
            shown = beside.submit(also, block) if also else None
            digest.update(block)
            if shown:
                shown.result()
    return str(digest.hexdigest())
