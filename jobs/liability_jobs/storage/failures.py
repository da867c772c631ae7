"""What a store's failure means, and what to do about it."""

from collections.abc import Callable
from typing import TypeVar

from liability_jobs.errors import StorageError

_Answer = TypeVar("_Answer")

# botocore is an extra, so its exceptions are known by name.
_NO_CREDENTIALS = ("NoCredentialsError", "PartialCredentialsError", "ProfileNotFound")
_NO_ANSWER = (
    "EndpointConnectionError",
    "ConnectTimeoutError",
    "ReadTimeoutError",
    "ConnectionClosedError",
)
_S3_CLIENTS = ("botocore", "aiobotocore", "aiohttp")


def from_storage(name: str, request: Callable[[], _Answer]) -> _Answer:
    """Make a request about the file `name`. A missing file is the only failure that stays as it is.

    Stores report trouble with every kind of exception. S3's answer to an expired token, for one,
    arrives as "invalid argument", which a reader of zip files would take for a bad archive.
    """
    try:
        return request()
    except (FileNotFoundError, NotADirectoryError, StorageError):
        raise
    except Exception as error:
        raise StorageError(f"storage failed while reading {name}: {explained(error)}") from error


def is_from_s3_client(error: Exception) -> bool:
    return type(error).__module__.partition(".")[0] in _S3_CLIENTS


def explained(error: Exception) -> str:
    """Return a message that describes a remote store's failure, with its likely fix."""
    kind = type(error).__name__
    if kind in _NO_CREDENTIALS:
        return (
            f"there are no credentials for S3 ({error}); give the client and every worker "
            "AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, a profile or a role"
        )
    if kind in _NO_ANSWER:
        return f"the store does not answer ({error}); try again later, or check AWS_ENDPOINT_URL"
    if isinstance(error, PermissionError):
        return (
            f"access was refused ({error}); check that the credentials are right, have not "
            "expired, and allow this path"
        )
    return f"{kind}: {error}; check the connection and that the credentials have not expired"
