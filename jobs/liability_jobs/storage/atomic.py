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
_READ_BYTES = 1 << 20


def _digest(algorithm: str) -> Any:
    return xxhash.xxh3_64() if algorithm == QUICK else hashlib.new(algorithm)


class Sink:
    """A file being written, which counts and hashes its bytes."""

    closed = False

    def __init__(self, file: Any, algorithm: str) -> None:
        self._file = file
        self.digest = _digest(algorithm)
        self.size = 0
        # Set by `create_unseen`, if the file is left for another to complete.
        self.upload: OpenUpload | None = None

    def write(self, data: Any) -> None:
        self.digest.update(data)
        self._file.write(data)
        self.size += memoryview(data).nbytes

    def close(self) -> None:
        """Do nothing. Arrow calls this, but only `create` knows whether to keep the file."""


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
    """Write a file on S3 that is not yet to be seen at `final`.

    A small one is stored as `staged`. A large one is left as an open upload to `final`, which the
    sink then holds.
    """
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
    """Read a file, and return its checksum in hex digits.

    `also` is called with each block on a second thread, so that it need not read the file again.
    """
    digest = _digest(algorithm)
    with location.open() as file, ThreadPoolExecutor(1) as beside:
        while block := file.read(_READ_BYTES):
            shown = beside.submit(also, block) if also else None
            digest.update(block)
            if shown:
                shown.result()
    return str(digest.hexdigest())
