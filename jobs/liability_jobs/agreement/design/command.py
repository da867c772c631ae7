"""The command line that runs a result's job again under the terms."""

import shlex
from dataclasses import replace

from msgspec import structs

from liability_jobs.driver.job import is_temporary
from liability_jobs.results.result import Published
from liability_jobs.spec import limits
from liability_jobs.spec.inputs import INPUTS, RULE_INPUTS
from liability_jobs.spec.reading import Flag
from liability_jobs.spec.settings import Settings
from liability_jobs.storage.lakes import ICEBERG
from liability_jobs.storage.location import Location


def trial_command(result: Published, terms: str) -> str | None:
    """Return the command that runs a result's job again, under the terms at the path `terms`.

    If the losses were drawn, it takes the next seed. Every word is quoted for a POSIX shell. Return
    `None` if an input was a table in memory, which has no path.
    """
    manifest = result.manifest
    tables = [table for table in manifest.inputs if table not in RULE_INPUTS]
    if any(is_temporary(_path(result, table)) for table in tables):
        return None
    flags: list[Flag] = [(INPUTS[table].flag, _path(result, table)) for table in tables]
    flags += _trial_settings(manifest.settings, tables).as_flags()
    flags += [
        ("--rule", "designed"),
        ("--rule", result.baseline),
        ("--terms", terms),
        ("--out", f"{result.root.short}-designed"),
    ]
    words = ["liability", "run"]
    for flag, value in flags:
        words += [flag] if value is True else [flag, str(value)]
    return shlex.join(words)


def _trial_settings(settings: Settings, tables: list[str]) -> Settings:
    """Take the next seed, and drop the `--column` flags that are for none of these tables."""
    draws = settings.draws
    if draws:
        draws = replace(draws, seed=(draws.seed + 1) % limits.SEEDS)
    columns = tuple(pair for pair in settings.reading.columns if _is_column_of(pair[0], tables))
    reading = replace(settings.reading, columns=columns)
    return structs.replace(settings, draws=draws, reading=reading)


def _is_column_of(column: str, tables: list[str]) -> bool:
    """Return whether one of these tables has the column.

    It is named as `--column` names it: alone, or after its table and a dot.
    """
    table, _, name = column.rpartition(".")
    return any(name in INPUTS[each].names for each in tables if table in ("", each))


def _path(result: Published, table: str) -> str:
    """Return the path that was given for an input table.

    Release 1.0 recorded only the files, so there their common folder stands for what was given.
    """
    if table in result.manifest.paths:
        return _shortened(result.manifest.paths[table])
    first, *others = result.manifest.inputs[table]
    if not others:
        return _shortened(first.path) + (f"#{first.sheet}" if first.sheet else "")
    folder = first.path
    while not all(file.path.startswith(f"{folder}/") for file in others):
        folder = folder.rpartition("/")[0]
    return _shortened(folder)


def _shortened(path: str) -> str:
    return path if "://" in path or path.startswith(ICEBERG) else Location.of(path).short
