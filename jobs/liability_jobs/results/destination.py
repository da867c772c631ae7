"""Where a command may put a file, and how it knows its own, so that no user's file is lost."""

import hashlib
import os
from collections.abc import Callable
from dataclasses import dataclass

from liability_jobs.errors import InputError
from liability_jobs.results.result import Published
from liability_jobs.storage.location import Location


def outside(result: Published, out: str | os.PathLike[str]) -> Location:
    target = Location.of(out)
    if f"{target}/".startswith(f"{result.root}/"):
        raise InputError(
            f"{result.root.short} may hold only the result; choose an --out outside it"
        )
    return target


def make_room(
    target: Location, what: str, is_ours: Callable[[bytes], bool], overwrite: bool | None
) -> None:
    """A file is replaced only if `is_ours` knows its content. With `None`, nothing can force it."""
    info = target.info()
    if info and info["type"] == "directory":
        raise InputError(f"{target.short} is a folder, and is not {what}; name a file")
    if info and not overwrite and not is_ours(target.read() or b""):
        force = "" if overwrite is None else ", or add --overwrite"
        raise InputError(f"{target.short} exists and is not {what}; choose another --out{force}")
    target.parent.make_folder()


@dataclass(frozen=True)
class Seal:
    """A file's last words, which show whether it was edited. `wording` has {} for the checksum."""

    wording: str

    @property
    def size(self) -> int:
        return len(self.applied_to(b""))

    def applied_to(self, content: bytes) -> bytes:
        return content + self.wording.format(hashlib.sha256(content).hexdigest()).encode()

    def is_intact(self, content: bytes) -> bool:
        return self.applied_to(content[: -self.size]) == content
