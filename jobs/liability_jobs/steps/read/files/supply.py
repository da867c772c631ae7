"""Choose the tables from a workbook or folder by their names, and account for what is left."""

import logging
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

from liability_jobs.errors import InputError
from liability_jobs.spec.inputs import INPUTS
from liability_jobs.spec.reading import Reading
from liability_jobs.steps.read.files.parts import Part, parts_of
from liability_jobs.steps.read.files.table_names import (
    is_ignored,
    nearly_names,
    plain_name,
    table_named,
)
from liability_jobs.storage.lakes import DELTA
from liability_jobs.storage.location import Location

_log = logging.getLogger("liability")
# A job cannot do without these, so a blank one is an error, which its reader gives.
_NEVER_LEFT_OUT = ("networks", "cancellations")


@dataclass(frozen=True)
class Supplied:
    """The path of each table that was chosen, and the warnings about that choice."""

    paths: dict[str, str]
    warnings: tuple[str, ...] = ()


def supply(
    path: str, usable: Collection[str], given: Mapping[str, str], reading: Reading
) -> Supplied:
    """Choose the `usable` tables from `--inputs`, apart from those that are `given` by a flag.

    `given` also has any other file that the command reads, such as its agreement.
    """
    parts = parts_of(path, reading)
    if parts is None:
        raise InputError(
            f"--inputs {Location.of(path).short}: there is no such folder or xlsx workbook; for "
            "one table, use its own flag, such as --networks"
        )
    return _Choice(path, parts, usable, given, reading).make()


def supply_or_networks(path: str, usable: Collection[str], reading: Reading) -> Supplied:
    """Choose the tables from a path that may instead be the networks table alone."""
    parts = parts_of(path, reading)
    if parts is None:
        return Supplied({"networks": path}, tuple(_of_other_sheets(path, usable, reading)))
    if any(table_named(part.name) == "networks" for part in parts):
        return _Choice(path, parts, usable, {}, reading).make()
    if any(part.sheet is not None for part in parts):
        # The reader finds the sheet of networks by its columns. The other sheets still count.
        others = [
            part for part in parts if table_named(part.name) or not part.has_columns_of("networks")
        ]
        side_tables = [table for table in usable if table != "networks"]
        supplied = _Choice(path, others, side_tables, {}, reading).make(is_logged=False)
        return Supplied({"networks": path} | supplied.paths, supplied.warnings)
    if any(table_named(part.name) in usable for part in parts):
        supplied = _Choice(path, parts, usable, {}, reading).make()
        if "networks" not in supplied.paths:
            raise InputError(
                f"{Location.of(path).short} has no networks table; call the file of contracts "
                "networks, as in networks.csv"
            )
        return supplied
    return Supplied({"networks": path})


def _of_other_sheets(path: str, usable: Collection[str], reading: Reading) -> Iterator[str]:
    """Warn of a workbook's side tables, if the path names only one of its sheets."""
    book, _, chosen = path.rpartition("#")
    if not book.lower().endswith((".xlsx", ".xlsm")):
        return
    for part in parts_of(book, reading) or ():
        table = table_named(part.name)
        is_side_table = table in usable and table != "networks" and part.name != chosen
        if is_side_table and not is_ignored(part.name, reading):
            yield (
                f"{Location.of(book).short}: {part.title} is not used, as only the sheet "
                f"{chosen!r} was named. To use it, name the whole workbook; if it does not count, "
                f"pass --ignore-table {part.name!r}"
            )


@dataclass(frozen=True)
class _Choice:
    """The parts of one workbook or folder, and what a command wants of them."""

    path: str
    parts: list[Part]
    usable: Collection[str]
    given: Mapping[str, str]
    reading: Reading

    @property
    def _short(self) -> str:
        return Location.of(self.path).short

    def make(self, is_logged: bool = True) -> Supplied:
        parts = [part for part in self.parts if not is_ignored(part.name, self.reading)]
        used = self._by_name(parts)
        warnings = []
        for table, part in list(used.items()):
            if table not in _NEVER_LEFT_OUT and part.is_blank:
                del used[table]
                warnings.append(self._warning(part, f"is blank, so there is no {table} table"))
            elif part.is_hidden:
                warnings.append(self._warning(part, f"is hidden, but is used as the {table} table"))
        names = [part.name for part in used.values()]
        unused = [part for part in parts if part.name not in names]
        warnings += self._of_unused(unused, used)
        if is_logged or used:
            left = ", ".join(part.name for part in unused if not part.name.startswith("_"))
            not_used = f"; not using {left}" if left else ""
            _log.info("%s: using %s%s", self._short, ", ".join(names) or "nothing", not_used)
        return Supplied({table: part.path for table, part in used.items()}, tuple(warnings))

    def _by_name(self, parts: list[Part]) -> dict[str, Part]:
        """Return the part that is named like each wanted table."""
        has_networks = any(table_named(part.name) == "networks" for part in parts)
        used: dict[str, Part] = {}
        for part in parts:
            table = table_named(part.name)
            if plain_name(part.name) == "network" and not has_networks:
                table = "networks"
            if table in used:
                raise InputError(
                    f"{self._short} has both {used[table].name!r} and {part.name!r}; remove one, "
                    f"or choose with {INPUTS[table].flag}"
                )
            if table is not None and table in self.usable and table not in self.given:
                used[table] = part
        return used

    def _of_unused(self, unused: list[Part], used: dict[str, Part]) -> Iterator[str]:
        """Warn of each unused part that may have been meant as a table that the command can use.

        One that has the very name of a table is left out on purpose: a flag gives that table, or
        the command has no use for it.
        """
        # A table with more columns is tried first, as claims have the columns of networks too.
        tables = sorted(self.usable, key=lambda table: (-len(INPUTS[table].required), table))
        present = {*used, *self.given}
        for part in unused:
            if table_named(part.name) or self._is_given(part) or part.is_our_output:
                continue
            by_name = [
                table for table in tables if nearly_names(part.name, table, table not in present)
            ]
            fitting = by_name or [table for table in tables if part.has_columns_of(table)]
            if not fitting:
                continue
            table = fitting[0]
            if table == "networks" and not by_name and part.has_columns_of("cancellations"):
                continue  # It has scenarios, and so is a table that this command cannot use.
            likeness = "is named nearly like" if by_name else "has the columns of"
            fix = f"If it is that table, rename it to {table}"
            if table in present:
                # Claims whose amounts have another heading look like networks.
                may_be_claims = table == "networks" and not by_name and "cancellations" in tables
                home = "networks or the cancellations" if may_be_claims else table
                fix = f"If its rows count, add them to the {home} that are read"
            yield self._warning(part, f"is not used, but {likeness} the {table} table. {fix}")

    def _is_given(self, part: Part) -> bool:
        """Return whether a flag names this part, or a sheet or a file within it."""
        for path in self.given.values():
            named = str(Location.of(path.removeprefix(DELTA))) if "://" not in path else path
            if named == part.path or named.startswith((f"{part.path}/", f"{part.path}#")):
                return True
        return False

    def _warning(self, part: Part, what: str) -> str:
        return (
            f"{self._short}: {part.title} {what}. If it does not count, pass "
            f"--ignore-table {part.name!r}"
        )
