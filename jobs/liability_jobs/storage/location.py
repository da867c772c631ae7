"""A file or folder, local or behind an fsspec URL."""

import contextlib
import os
import re
from dataclasses import dataclass
from typing import Any, BinaryIO

import fsspec

from liability_jobs.errors import InputError, missing_extra

_URL = re.compile(r"^[A-Za-z][A-Za-z0-9+.:-]*://")


def redact(text: str) -> str:
    """Text with the passwords and query strings of its URLs taken out."""
    text = re.sub(r"(://)[^/\s:@]*:\S*@", r"\1***@", text)
    return re.sub(r"(://[^\s?]+)\?[^\s=/]+=[^\s'\"]*", r"\1", text)


@dataclass(frozen=True)
class Location:
    """Holds no connection, so it can be sent to a worker, who uses her own credentials."""

    # Empty for a local path, which is absolute; else such as "s3://".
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
        """For messages: relative to the working directory where that is possible."""
        return str(self).removeprefix(os.getcwd().replace(os.sep, "/") + "/")

    @property
    def is_local(self) -> bool:
        return not self.scheme

    @property
    def fs(self) -> Any:
        return self._resolved[0]

    @property
    def key(self) -> str:
        """The path as `fs` spells it."""
        return self._resolved[1]

    @property
    def _resolved(self) -> tuple[Any, str]:
        if self.is_local:
            return fsspec.filesystem("file"), self.path
        # Other processes change these folders, so a remembered listing would be wrong.
        options = {"use_listings_cache": False} if self.is_object_store else {}
        fs, key = fsspec.core.url_to_fs(str(self), **options)
        return fs, key

    def open(self) -> BinaryIO:
        file: BinaryIO = open(self.path, "rb") if self.is_local else self.fs.open(self.key, "rb")  # noqa: SIM115
        return file

    def read(self) -> bytes | None:
        """The whole file, or `None` if there is none."""
        try:
            content: bytes = self.fs.cat_file(self.key)
        except (FileNotFoundError, NotADirectoryError):
            return None
        return content

    def info(self) -> dict[str, Any] | None:
        try:
            found: dict[str, Any] = self.fs.info(self.key)
        except (FileNotFoundError, NotADirectoryError):
            return None
        return found

    def files(self) -> dict[str, dict[str, Any]]:
        """Every file below this folder, by relative path."""
        prefix = self.key.rstrip("/") + "/"
        found = self.fs.find(self.key, detail=True)
        return {
            path.removeprefix(prefix): info
            for path, info in sorted(found.items())
            if path.startswith(prefix) and not path.endswith("/")
        }

    def make_folder(self) -> None:
        if not self.is_object_store:
            self.fs.makedirs(self.key, exist_ok=True)

    @property
    def is_object_store(self) -> bool:
        """Whether folders are implicit, and a file appears only when it is closed."""
        return self.scheme.startswith(("s3", "gs", "gcs", "abfs", "az"))

    def remove(self) -> None:
        with contextlib.suppress(FileNotFoundError):
            self.fs.rm_file(self.key)

    def remove_if_empty(self) -> None:
        if not self.is_object_store:
            with contextlib.suppress(OSError):
                self.fs.rmdir(self.key)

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
