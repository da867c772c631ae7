"""Where a command may put a file, and how it knows its own, so that no user's file is lost."""

import hashlib
import os
from collections.abc import Callable
from dataclasses import dataclass

from liability_jobs.errors import InputError
from liability_jobs.results.result import Published
from liability_jobs.storage.location import Location


def outside(result: Published, out: str | os.PathLike[str]) -> Location:
    """Return the location of `out`, or refuse it if it lies inside the result's folder."""
    target = Location.of(out)
    if f"{target}/".startswith(f"{result.root}/"):
        raise InputError(
            f"{result.root.short} may hold only the result; choose an --out outside it"
        )
    return target


def make_room(
    target: Location, what: str, is_ours: Callable[[bytes], bool], overwrite: bool | None
) -> None:
    """Prepare for writing `target`, or refuse if that would replace a user's own file.

    A file may be replaced if `is_ours` knows its content, or with `overwrite`. That is `None` for a
    command that has no --overwrite, so that the message does not suggest it.
    """
    info = target.info()
    if info and info["type"] == "directory":
        raise InputError(f"{target.short} is a folder, and is not {what}; name a file")
    if info and not overwrite and not is_ours(target.read() or b""):
        force = "" if overwrite is None else ", or add --overwrite"
        raise InputError(f"{target.short} exists and is not {what}; choose another --out{force}")
    target.parent.make_folder()


@dataclass(frozen=True)
class Seal:
    """A checksum at the end of a file, which shows whether the file was edited.

    `wording` is the text to append, with {} in place of the checksum.
    """

    wording: str

    @property
    def size(self) -> int:
        return len(self.applied_to(b""))

    def applied_to(self, content: bytes) -> bytes:
        return content + self.wording.format(hashlib.sha256(content).hexdigest()).encode()

    def is_intact(self, content: bytes) -> bool:
        return self.applied_to(content[: -self.size]) == content
