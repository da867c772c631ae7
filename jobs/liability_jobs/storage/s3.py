"""Requests to S3 that s3fs would surround with others, each of which costs time and money."""

import inspect
from collections.abc import Sequence
from typing import Any, cast

# S3's limit for one request.
MOST_DELETED = 1000


def head(fs: Any, path: str) -> dict[str, Any]:
    """Return a file's `fs.info`, without looking for a folder of that name if it is missing."""
    bucket, key, _ = fs.split_path(path)
    answer = fs.call_s3("head_object", Bucket=bucket, Key=key, **fs.req_kw)
    return {"name": path, "type": "file", "size": answer["ContentLength"], "ETag": answer["ETag"]}


def read(fs: Any, path: str) -> bytes:
    """Return a whole file, in one request.

    From 2026.3, s3fs first asks for the size, to see whether to fetch parts side by side, unless
    `max_concurrency` is 1. Earlier releases make one request anyway, and refuse that argument.
    """
    may_fetch_parts = "max_concurrency" in inspect.signature(fs.cat_file).parameters
    options = {"max_concurrency": 1} if may_fetch_parts else {}
    return cast(bytes, fs.cat_file(path, **options))


def has_children(fs: Any, path: str) -> bool:
    bucket, key, _ = fs.split_path(path)
    prefix = f"{key}/" if key else ""
    try:
        answer = fs.call_s3("list_objects_v2", Bucket=bucket, Prefix=prefix, MaxKeys=1, **fs.req_kw)
    except FileNotFoundError:  # There is no such bucket.
        return False
    return bool(answer.get("Contents"))


def copy(fs: Any, source: str, target: str) -> None:
    bucket, key, _ = fs.split_path(target)
    origin = dict(zip(("Bucket", "Key"), fs.split_path(source), strict=False))
    fs.call_s3("copy_object", Bucket=bucket, Key=key, CopySource=origin)


def delete(fs: Any, paths: Sequence[str]) -> None:
    """Delete at most `MOST_DELETED` files, which all lie in one bucket.

    `fs.rm` would read brackets and stars as a pattern, and hide a refusal.
    """
    parts = [fs.split_path(path) for path in paths]
    objects = {"Objects": [{"Key": key} for _, key, _ in parts], "Quiet": True}
    answer = fs.call_s3("delete_objects", Bucket=parts[0][0], Delete=objects)
    if errors := answer.get("Errors"):
        error = errors[0]
        raise OSError(f"{error['Key']} could not be deleted: {error['Message']}")
