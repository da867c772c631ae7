"""Writing to S3. A large file goes in parts, and exists only once its upload is completed.

Another process can complete it later. So a result's large files are uploaded under their final
names, where nobody sees them until they are published. Publishing then copies only the small files,
which wait in the work folder.
"""

from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

from liability_jobs.storage.blocks import BlockCutter
from liability_jobs.storage.location import Location

# S3 takes 10,000 parts, of at least 5 MB each but the last.
PART_BYTES = 1 << 24


@dataclass(frozen=True)
class OpenUpload:
    """An upload whose parts are all there."""

    id: str
    # What S3 answered for each part, and wants to hear again.
    parts: list[dict[str, Any]]

    def is_there(self, target: Location) -> bool | None:
        """Return whether the store still has the upload, or `None` if the role may not look.

        A bucket's rules may have cleared it.
        """
        try:
            _call(target, "list_parts", UploadId=self.id, MaxParts=1)
        except FileNotFoundError:
            return False
        except PermissionError:
            return None
        return True

    def complete(self, target: Location) -> None:
        """Make the file appear at `target`.

        This raises `OSError` if the upload has been cleared, and may do so if it is already
        complete.
        """
        parts = {"Parts": self.parts}
        _call(target, "complete_multipart_upload", UploadId=self.id, MultipartUpload=parts)


class Upload:
    """A file being written, which is given up if its `with` block fails.

    Each part is sent while the next is made.
    """

    def __init__(self, if_small: Location, if_large: Location) -> None:
        self._if_small = if_small
        self._if_large = if_large
        self._cutter = BlockCutter(PART_BYTES)
        # The upload's id, once its first part is on its way.
        self._id = ""
        self._sender = ThreadPoolExecutor(1)
        self._parts: list[Future[dict[str, Any]]] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        if failure:
            self._abandon()

    def write(self, data: Any) -> None:
        for part in self._cutter.add(data):
            self._start_sending(part)

    def finish(self) -> OpenUpload | None:
        """Store a small file whole, or return a large one's upload for the caller to complete."""
        with self._sender:
            if not self._parts:
                _call(self._if_small, "put_object", Body=self._cutter.last_block)
                return None
            self._start_sending(self._cutter.last_block)
        return OpenUpload(self._id, [part.result() for part in self._parts])

    def _abandon(self) -> None:
        self._sender.shutdown()
        if self._id:
            with suppress(Exception):  # The failure that led here matters more.
                abort(self._if_large, self._id)

    def _start_sending(self, content: bytearray) -> None:
        if self._parts:
            # Waiting for the previous part bounds the memory, and brings its failure to light.
            self._parts[-1].result()
        self._parts.append(self._sender.submit(self._send, len(self._parts) + 1, content))

    def _send(self, number: int, content: bytearray) -> dict[str, Any]:
        if not self._id:
            self._id = _call(self._if_large, "create_multipart_upload")["UploadId"]
        answer = _call(
            self._if_large, "upload_part", UploadId=self._id, PartNumber=number, Body=content
        )
        proofs = {name: answer[name] for name in ("ETag", "ChecksumSHA256") if name in answer}
        return {"PartNumber": number, **proofs}


def open_uploads(folder: Location) -> list[tuple[str, str]]:
    """List the uploads in a folder that are neither completed nor aborted.

    Each is given by its path within the folder and its id. MinIO names none, and clears them itself
    after a day.
    """
    bucket, key, _ = folder.fs.split_path(folder.key)
    prefix = f"{key}/" if key else ""
    uploads = []
    after: dict[str, str] = {}
    while True:
        page = folder.fs.call_s3("list_multipart_uploads", Bucket=bucket, Prefix=prefix, **after)
        for upload in page.get("Uploads", ()):
            uploads.append((upload["Key"].removeprefix(prefix), upload["UploadId"]))
        if not page.get("IsTruncated"):
            return uploads
        after = {"KeyMarker": page["NextKeyMarker"], "UploadIdMarker": page["NextUploadIdMarker"]}


def abort(target: Location, upload_id: str) -> None:
    _call(target, "abort_multipart_upload", UploadId=upload_id)


def _call(target: Location, method: str, **details: Any) -> Any:
    bucket, key, _ = target.fs.split_path(target.key)
    return target.fs.call_s3(method, Bucket=bucket, Key=key, **details)
