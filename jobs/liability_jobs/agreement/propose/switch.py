"""The switch from one proposal to the next, which a kill cannot leave mixed.

A journal records the switch, so that whoever next holds the folder's lease can finish it. All of
the old proposal is removed before any of the new is brought in. The agreement goes first and comes
last. So the files of two proposals never lie side by side, and a new agreement has all its offers.
"""

import errno
import hashlib
import json
import re
from collections.abc import Iterable
from functools import partial

import msgspec

from liability_jobs.errors import InputError
from liability_jobs.model.manifest import SUCCESS, WORK, to_json
from liability_jobs.storage import atomic
from liability_jobs.storage.location import Location, folders_of, side_by_side

# The parts of a proposal's folder.
REPORT = "report.html"
AGREEMENT = "agreement.xlsx"
OFFERS = "offers"
RUNS = "runs"
# The name of a folder in which a proposal waits.
STAGE = re.compile(r"proposal-[0-9a-f]+-[0-9a-f]+")
_JOURNAL = "proposal.json"
# Stands for the checksum of a file that is not there.
_ABSENT = ""


class _Journal(msgspec.Struct):
    """A switch to be made. Paths are within the proposal's folder."""

    # The folder in `_liability_work` where the new files wait.
    stage: str
    # The old files, until all of them are gone.
    stale: list[str]
    new: list[str]
    # The checksums of the old documents, which show whether one is edited before it is removed.
    checksums: dict[str, str] = {}

    def __post_init__(self) -> None:
        """Refuse to name anything but a proposal's files, as they are deleted on this word."""
        for path in (*self.stale, *self.new):
            top, *below = path.split("/")
            if top not in (REPORT, AGREEMENT, OFFERS, RUNS) or ".." in below:
                raise ValueError(f"{path!r} is not a proposal's file")
        if not STAGE.fullmatch(self.stage):
            raise ValueError(f"{self.stage!r} is not a proposal's work")


def switch(root: Location, stage: str, stale: list[str], new: list[str]) -> None:
    """Remove the `stale` files, and bring in the `new` ones, which wait in the folder `stage`."""
    documents = [path for path in stale if not path.startswith(RUNS)]
    checksums = dict(zip(documents, side_by_side(partial(_checksum, root), documents), strict=True))
    journal = _Journal(stage, stale, new, checksums)
    _write_journal(root, journal)
    _carry_out(root, journal)


def _write_journal(root: Location, journal: _Journal) -> None:
    atomic.write(root / WORK / _JOURNAL, to_json(journal), durable=True)


def finish_switch(root: Location, overwrite: bool) -> None:
    """Carry out the journal that a killed command has left, if there is one."""
    file = root / WORK / _JOURNAL
    if (content := file.read()) is None:
        return
    try:
        journal = msgspec.convert(json.loads(content), _Journal)
    except (ValueError, msgspec.ValidationError) as error:
        raise InputError(
            f"{file.short} is damaged ({error}); delete it, and propose again with --overwrite"
        ) from error
    waiting = (root / WORK / journal.stage).files()
    if journal.stale and not all(path in waiting for path in journal.new):
        file.remove()  # Somebody has cleared the work away, so what is left of the old must stay.
        return
    for path, checksum in journal.checksums.items():
        if not overwrite and _checksum(root, path) not in (checksum, _ABSENT):
            raise InputError(
                f"{(root / path).short} was edited after an interrupted `propose` began to replace "
                "it; move it away, or add --overwrite to lose it"
            )
    _carry_out(root, journal)


def _checksum(root: Location, path: str) -> str:
    content = (root / path).read()
    return _ABSENT if content is None else hashlib.sha256(content).hexdigest()


def _carry_out(root: Location, journal: _Journal) -> None:
    """Replace the old files with the new ones. Every step can be repeated."""
    if journal.stale:
        for paths in reversed(_in_rounds(journal.stale)):
            root.remove_files(paths)
        for folder in folders_of(journal.stale):
            (root / folder).remove_if_empty()
        # From here on a repeat must remove nothing, as new files take the names of old ones.
        _write_journal(root, _Journal(journal.stage, [], journal.new))
    stage = root / WORK / journal.stage
    waiting = stage.files()
    for folder in folders_of(journal.new):
        (root / folder).make_folder()
    for paths in _in_rounds(path for path in journal.new if path in waiting):
        side_by_side(lambda path: _move(stage / path, root / path), paths)
        for folder in folders_of(paths):
            (root / folder).sync()
        root.sync()
    (root / WORK / _JOURNAL).remove()
    stage.remove_tree()


def _move(source: Location, target: Location) -> None:
    try:
        source.move_or_copy_to(target)
    except OSError as error:
        if error.errno != errno.EXDEV:
            raise
        # A part of the folder is a link to another disk, to which a file cannot be moved.
        atomic.write(target, source.read() or b"", durable=True)


def _in_rounds(paths: Iterable[str]) -> list[list[str]]:
    """Return the paths in the order in which they arrive. What marks others as whole comes last."""
    first: list[str] = []
    last: dict[str, list[str]] = {SUCCESS: [], REPORT: [], AGREEMENT: []}
    for path in paths:
        name = path.rpartition("/")[2] if path.startswith(RUNS) else path
        if name in last:
            last[name].append(path)
        else:
            first.append(path)
    return [first, *last.values()]
