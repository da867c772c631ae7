"""Where a command may put a file, so that nothing of the user's is lost."""

import os
from collections.abc import Callable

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
