"""A file or folder, local or behind an fsspec URL."""

import contextlib
import os
import re
import shutil
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import PurePosixPath
from typing import Any, BinaryIO, cast

import fsspec

from liability_jobs.errors import InputError, StorageError, missing_extra
from liability_jobs.storage import s3, s3_client
from liability_jobs.storage.failures import from_storage
from liability_jobs.storage.remote_file import Parts, RemoteFile

_URL = re.compile(r"^[A-Za-z][A-Za-z0-9+.:-]*://")
# The stores that can hold a lease and publish a file. HDFS cannot take the lease, and Azure's copy
# returns before it is done. memory:// serves only a cluster inside the client's process.
_WRITABLE = ("file://", "local://", "s3://", "s3a://", "gs://", "gcs://", "memory://")
_ABSENT = (FileNotFoundError, NotADirectoryError)
# Each transfer takes memory, so only requests that carry no data go many at a time.
_TRANSFERS_AT_ONCE = 8
SMALL_REQUESTS_AT_ONCE = s3_client.CONNECTIONS


def redact(text: str) -> str:
    """Return the text with the passwords and query strings of its URLs taken out."""
    text = re.sub(r"(://)[^/\s:@]*:\S*@", r"\1***@", text)
    return re.sub(r"(://[^\s?]+)\?[^\s=/]+=[^\s'\"]*", r"\1", text)


def side_by_side(
    function: Callable[[Any], Any], items: Iterable[Any], at_once: int = _TRANSFERS_AT_ONCE
) -> list[Any]:
    """Call `function` on several items at a time, and return the results in order.

    This saves time where each call is a request to remote storage.
    """
    with ThreadPoolExecutor(at_once) as pool:
        return list(pool.map(function, items))


def folders_of(paths: Iterable[str]) -> list[str]:
    """Return the folders that hold these relative paths, each before its parent."""
    folders = {str(folder) for path in paths for folder in PurePosixPath(path).parents}
    return sorted(folders - {"."}, reverse=True)


@dataclass(frozen=True)
class Location:
    """A path with its scheme.

    It holds no connection, so it can be sent to a worker, which uses its own credentials.
    """

    # Such as "s3://". It is empty for a local path, which is always absolute.
    scheme: str
    path: str

    @classmethod
    def of(cls, given: str | os.PathLike[str]) -> "Location":
        text = os.fspath(given).removeprefix("file://")
        if not text.strip():
            raise InputError("a path is empty; check that its variable is set")
        if not (match := _URL.match(text)):
            return cls("", os.path.abspath(os.path.expanduser(text)).replace(os.sep, "/"))
        if redact(text) != text:
            raise InputError(
                f"{redact(text)}: a URL must not hold credentials or a query; "
                "give them in the environment or in fsspec's configuration"
            )
        location = cls(match.group(), text[match.end() :].rstrip("/"))
        try:
            location.fs  # noqa: B018
        except (ImportError, ValueError) as error:
            if location.scheme.startswith("s3"):
                raise missing_extra(text, "s3") from error
            raise InputError(f"{text}: {error}") from error
        return location

    @classmethod
    def for_work(cls, given: str | os.PathLike[str], flag: str) -> "Location":
        """Return a folder for a job's files, or raise if its store lacks what a job relies on."""
        match = _URL.match(os.fspath(given))
        if match and match.group() not in _WRITABLE:
            raise InputError(
                f"{flag} cannot be on {match.group()}, which is not known to create a file "
                "exclusively and to finish a copy before it returns. Use a local or mounted "
                "folder, or s3://, and copy the result afterwards"
            )
        return cls.of(given)

    def __str__(self) -> str:
        return self.scheme + self.path

    def __truediv__(self, name: str) -> "Location":
        return Location(self.scheme, f"{self.path}/{name}")

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2]

    @property
    def parent(self) -> "Location":
        return Location(self.scheme, self.path.rpartition("/")[0] or "/")

    @property
    def short(self) -> str:
        """Return the path for a message: relative to the working directory, if it lies there."""
        return str(self).removeprefix(os.getcwd().replace(os.sep, "/") + "/")

    @property
    def is_local(self) -> bool:
        return not self.scheme

    @property
    def fs(self) -> Any:
        return self._resolved[0]

    @property
    def key(self) -> str:
        """Return the path as `fs` spells it."""
        return self._resolved[1]

    @property
    def _resolved(self) -> tuple[Any, str]:
        if self.is_local:
            return fsspec.filesystem("file"), self.path
        # Other processes change these folders, so a remembered listing would be wrong.
        options = {"use_listings_cache": False} if self.is_object_store else {}
        if not self.is_s3:
            return cast(tuple[Any, str], fsspec.core.url_to_fs(str(self), **options))
        fs, key = fsspec.core.url_to_fs(str(self), **options, **s3_client.options())
        s3_client.watch(fs)
        return fs, key

    def for_each(self, request: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        """Make a small request for each item: side by side, unless this location is on a disk."""
        return list(map(request, items)) if self.is_local else side_by_side(request, items)

    def open(self) -> BinaryIO:
        """Open the file for reading."""
        if self.is_local:
            return open(self.path, "rb")
        remote = RemoteFile(str(self), lambda: self.fs.open(self.key, "rb"))
        return cast(BinaryIO, remote)

    def open_parts(self, size: int, ahead_to: int = 0) -> BinaryIO:
        """Open a file of this size for reading here and there.

        Before the position `ahead_to`, it is expected to be read in order, and so is fetched ahead.
        """
        if self.is_local:
            return self.open()
        return cast(BinaryIO, RemoteFile(str(self), lambda: Parts(self.read_range, size, ahead_to)))

    def read(self) -> bytes | None:
        """Return the whole file, or `None` if there is none."""
        with contextlib.suppress(*_ABSENT):
            request = partial(s3.read, self.fs) if self.is_s3 else self.fs.cat_file
            return cast(bytes, self._ask(request))
        return None

    def read_range(self, start: int, stop: int | None = None) -> bytes:
        """Return the bytes from `start` up to `stop`.

        A negative `start` gives so many bytes from the end, or all of a shorter file.
        """
        return cast(bytes, self._ask(partial(self.fs.cat_file, start=start, end=stop)))

    def file_info(self) -> dict[str, Any] | None:
        """Return the `info` of what can only be a file. On S3, its absence takes one request."""
        with contextlib.suppress(*_ABSENT):
            request = partial(s3.head, self.fs) if self.is_s3 else self.fs.info
            return cast(dict[str, Any], self._ask(request))
        return None

    def is_folder(self) -> bool:
        """Return whether this is a folder.

        On an object store, it is one if it holds anything, which takes one request.
        """
        if self.is_s3:
            return bool(self._ask(partial(s3.has_children, self.fs)))
        return (self.info() or {}).get("type") == "directory"

    def info(self) -> dict[str, Any] | None:
        """Return its size, type and time as fsspec gives them, or `None` if nothing is there."""
        with contextlib.suppress(*_ABSENT):
            return cast(dict[str, Any], self._ask(self.fs.info))
        return None

    def _ask(self, request: Callable[[str], Any]) -> Any:
        """Call `request` with the key, and turn a remote store's failure into a `StorageError`."""
        if self.is_local:
            return request(self.key)
        return from_storage(str(self), lambda: request(self.key))

    def missing_bucket(self) -> str | None:
        """Return a message if this location's bucket does not exist, and otherwise `None`."""
        if not self.is_object_store:
            return None
        bucket = Location(self.scheme, self.path.partition("/")[0])
        with contextlib.suppress(StorageError):  # A role may be allowed only part of a bucket.
            if bucket.info() is None:
                return f"there is no bucket {bucket}; create it, or check its name and the endpoint"
        return None

    def children(self) -> dict[str, dict[str, Any]]:
        """Return the files and folders directly inside, by name. Raise if listing fails."""
        try:
            listed = self.fs.ls(self.key or "/", detail=True)
        except _ABSENT:
            return {}
        prefix = self.key.rstrip("/") + "/"
        inside = (info for info in listed if info["name"].startswith(prefix))
        by_name = {info["name"].removeprefix(prefix).rstrip("/"): info for info in inside}
        return {name: by_name[name] for name in sorted(by_name) if name}

    def files(self) -> dict[str, dict[str, Any]]:
        """Return every file below this folder, by relative path. Raise if any listing fails."""
        if self.is_object_store:  # One request lists every depth.
            prefix = self.key.rstrip("/") + "/"
            listed = sorted(self.fs.find(self.key, detail=True).items())
            return {
                path.removeprefix(prefix): info
                for path, info in listed
                if path.startswith(prefix) and not path.endswith("/")
            }
        # fsspec's own walk passes over a folder that it may not list, without a word.
        files: dict[str, dict[str, Any]] = {}
        for name, info in self.children().items():
            if info["type"] == "directory" and not info.get("islink"):
                for path, inner in (self / name).files().items():
                    files[f"{name}/{path}"] = inner
            else:
                files[name] = info
        return dict(sorted(files.items()))

    def make_folder(self) -> None:
        if not self.is_object_store:
            self.fs.makedirs(self.key, exist_ok=True)

    @property
    def is_object_store(self) -> bool:
        """Return whether folders are implicit here, and a file appears only when it is closed."""
        return self.scheme.startswith(("s3", "gs", "gcs", "abfs", "az"))

    @property
    def is_s3(self) -> bool:
        return self.scheme.startswith("s3")

    def remove_files(self, paths: Iterable[str]) -> None:
        """Delete these files of this folder, if they are there."""
        files = [self / path for path in paths]
        if not self.is_s3:
            side_by_side(Location.remove, files)
            return
        keys = [file.key for file in files]
        starts = range(0, len(keys), s3.MOST_DELETED)
        batches = [keys[start : start + s3.MOST_DELETED] for start in starts]
        try:
            side_by_side(partial(s3.delete, self.fs), batches)
        except OSError:  # Not every store takes several at once. If all refuse, this raises.
            side_by_side(Location.remove, files)

    def remove_tree(self) -> None:
        """Delete this folder with all that is in it. Use it only on a folder of our own making."""
        if self.is_local:
            with contextlib.suppress(FileNotFoundError):
                shutil.rmtree(self.path)
            return
        paths = list(self.files())
        self.remove_files(paths)
        for inner in folders_of(paths):
            (self / inner).remove_if_empty()
        self.remove_if_empty()

    def remove(self) -> None:
        with contextlib.suppress(FileNotFoundError):
            self.fs.rm_file(self.key)

    def remove_if_empty(self) -> None:
        if not self.is_object_store:
            with contextlib.suppress(OSError):
                self.fs.rmdir(self.key)

    def move_or_copy_to(self, target: "Location") -> None:
        """Move the file. S3 cannot, so there it is copied, and left to be removed later."""
        if self.is_s3:
            s3.copy(self.fs, self.key, target.key)
        else:
            self.move_to(target)

    def move_to(self, target: "Location") -> None:
        if self.is_local:
            os.replace(self.path, target.path)
        else:  # `mv` would read brackets and stars in a path as a pattern.
            self.fs.cp_file(self.key, target.key)
            self.remove()

    def sync(self) -> None:
        """Make a local file or folder survive a power cut."""
        if self.is_local and os.name == "posix":
            descriptor = os.open(self.path, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)
