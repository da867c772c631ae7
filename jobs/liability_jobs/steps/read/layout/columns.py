"""Which of a file's columns is which of ours."""

import difflib
import re
import unicodedata
from collections.abc import Collection, Sequence

from liability_jobs.errors import InputError
from liability_jobs.model.findings import Findings
from liability_jobs.spec.inputs import (
    EDGE_SYNONYMS,
    INPUTS,
    Confusion,
    InputColumn,
    InputTable,
)
from liability_jobs.spec.reading import Reading
from liability_jobs.spec.register import REGISTER_COLUMNS
from liability_jobs.steps.read.layout import captions

# Columns that users put in one table and that belong in another.
_HOMES = {
    ("networks", "scenarioid"): "--scenarios",
    ("scenarios", "probability"): "--shocks",
    ("shocks", "annualrate"): "a run with --annual",
    ("shocks", "commoncause"): "a run with --annual",
}
_EDGE = ("from_agent", "to_agent")
# Groups of other names for an edge's two ends, each with and without "id" at the end.
_EDGE_PAIRS = [
    [(tail + suffix, head + suffix) for tail, head in group for suffix in ("", "id")]
    for group in EDGE_SYNONYMS
]
_NAMES_SHOWN = 30
# pandas stores a frame's unnamed index under such a name.
_PANDAS_INDEX = re.compile(r"__index_level_\d+__")
# Simplified headings that say how often a shock comes, or how likely it is.
_YEARLY = r"peryear|peryr|perannum|ayear|yearly|annual"
_OFTEN = r"rate|shocks|events|incidents|failures|outages|disruptions|occurr|times"
_LIKE_A_RATE = re.compile(
    rf".*({_OFTEN}).*({_YEARLY}).*|.*({_YEARLY}).*({_OFTEN}).*|.*(freq|häufigkeit).*|rate(pa|yr|year)"
    r"|.*(shock|event|incident|failure|outage|disruption|hazard|arrival)rate.*"
)
_LIKE_A_CHANCE = re.compile(r".*(likelihood|chance|wahrscheinlich).*")
# A cell that is tried as a name may be of any length, so only this much of it is compared.
_LONGEST_NAME = 500
# A name resembles ours if it is the start of ours and has this many characters...
_SHORTEST_ABBREVIATION = 3
# ...or if the two have this share of their characters in common.
_CLOSE = 0.8


def simplify(name: str) -> str:
    """Return a column's name without its case, spacing and punctuation.

    The signs % and # are kept, so "Loss %" is not "loss".
    """
    start = name[:_LONGEST_NAME]
    return re.sub(r"[^\w%#]|_", "", unicodedata.normalize("NFKC", start).casefold())


def position_of(name: str) -> int | None:
    """Return the position, counted from 0, that a name such as "#3" stands for, or else `None`."""
    return int(name[1:]) - 1 if re.fullmatch(r"#[1-9][0-9]{0,4}", name) else None


def qualified(table: InputTable, column: str) -> str:
    """Return a column's name with its table's, as `--column` and the findings spell it."""
    return f"{table.name}.{column}"


def renames(table: InputTable, reading: Reading) -> dict[str, str]:
    """Return the user's name for each of a table's columns that `--column` maps.

    A flag that names the table wins over one that does not.
    """
    given = dict(reading.columns)
    chosen = {name: given.get(qualified(table, name), given.get(name)) for name in table.names}
    return {ours: theirs for ours, theirs in chosen.items() if theirs}


def check_renames(reading: Reading, tables: Collection[InputTable] = INPUTS.values()) -> None:
    """Raise if a `--column` flag names no column of these tables, or maps one to nothing."""
    known = {name for table in tables for name in table.names}
    scoped = {qualified(table, name) for table in tables for name in table.names}
    for ours, theirs in reading.columns:
        if ours not in known | scoped or not theirs:
            raise InputError(
                f"--column {ours}={theirs}: write OURS=YOURS, as in from_agent=Vendor, "
                f"where OURS is one of {', '.join(sorted(known))}"
            )


def candidates(names: Sequence[str], table: InputTable, reading: Reading) -> dict[str, list[int]]:
    """Return, for each of our columns that is among `names`, the positions that could be it.

    A name from `--column` comes first, then our own name, and then another name for an edge's end.
    """
    ignored = set(map(simplify, reading.ignored))
    # The positions that no column of ours has taken yet, by their simplified name.
    free: dict[str, list[int]] = {}
    for position, name in enumerate(names):
        if name and simplify(name) not in ignored:
            free.setdefault(simplify(name), []).append(position)
    positions_of = {}
    for column, theirs in renames(table, reading).items():
        numbered = position_of(theirs)
        if matches := free.pop(simplify(theirs), None):
            positions_of[column] = [p for p in matches if names[p] == theirs] or matches
        elif numbered is not None and numbered < len(names):
            positions_of[column] = [numbered]
            free.pop(simplify(names[numbered]), None)
    for column in table.names:
        if column not in positions_of and (matches := free.pop(simplify(column), None)):
            positions_of[column] = [p for p in matches if names[p] == column] or matches
    for group in _EDGE_PAIRS:
        missing = set(table.required) - set(positions_of)
        lacking = [end for end, column in enumerate(_EDGE) if column in missing]
        for end in lacking:
            fitting = {pair[end] for pair in group if all(pair[k] in free for k in lacking)}
            if fitting:
                positions_of[_EDGE[end]] = sorted(p for name in fitting for p in free[name])
    return positions_of


def match(
    file: str, names: Sequence[str], table: InputTable, reading: Reading, findings: Findings
) -> dict[str, int]:
    """Return the position of each of our columns that the file has. Raise rather than guess."""
    positions_of = candidates(names, table, reading)
    if missing := [column for column in table.required if column not in positions_of]:
        raise _missing_columns(file, names, table, missing)
    for column, positions in positions_of.items():
        if len(positions) > 1:
            raise InputError(
                f"{file}: {' and '.join(repr(names[p]) for p in positions)} could each be "
                f"{column}; remove one, or choose with --column {column}=NAME"
            )
    chosen = {column: positions[0] for column, positions in positions_of.items()}
    spare_names = [names[position] for position in spare(names, chosen, reading)]
    _check_spare(file, spare_names, table, chosen, findings)
    if table.name == "shocks" and not {"probability", "annual_rate"} & set(chosen):
        _refuse_unread_chances(file, spare_names, table)
    _record_choices(file, names, spare_names, table, reading, chosen, findings)
    return chosen


def spare(names: Sequence[str], chosen: dict[str, int], reading: Reading) -> list[int]:
    """Return the positions of the named columns that are neither read nor ignored by a flag."""
    ignored = {"", *map(simplify, reading.ignored)}
    return [
        position
        for position, name in enumerate(names)
        if position not in chosen.values()
        and simplify(name) not in ignored
        and not name.startswith("__")  # pandas' unnamed index.
    ]


def unread(names: Sequence[str], chosen: dict[str, int], reading: Reading) -> dict[int, str]:
    """Return, by position, the name of every column that is neither read nor ignored by a flag.

    Unlike `spare`, this has the columns with no name. Those, and any whose name an earlier one has,
    are called #1, #2 and so on.
    """
    ignored = set(map(simplify, reading.ignored))
    columns: dict[int, str] = {}
    for position, heading in enumerate(names):
        name = heading or f"#{position + 1}"
        is_ignored = simplify(name) in ignored if simplify(name) else name in reading.ignored
        if position in chosen.values() or is_ignored or _PANDAS_INDEX.fullmatch(name):
            continue
        if name in columns.values():
            name = f"#{position + 1}"
        if simplify(name) not in ignored - {""}:
            columns[position] = name
    return columns


def _listed(names: Sequence[str]) -> str:
    return ", ".join(repr(name[:60]) for name in names[:_NAMES_SHOWN] if name) or "none"


def _missing_columns(
    file: str, names: Sequence[str], table: InputTable, missing: list[str]
) -> InputError:
    if set(_EDGE) <= set(missing):  # Where one end has a name that we know, the other is at fault.
        present = set(map(simplify, names))
        known = {
            _EDGE[end]
            for group in _EDGE_PAIRS
            for pair in group
            for end in (0, 1)
            if pair[end] in present
        }
        if len(known) == 1:
            missing = [column for column in missing if column not in known]
    why = " (there is more than one network)" if "network_id" in missing else ""
    unnamed = ""
    if len(names) > 1 and not names[0]:
        unnamed = (
            f". The first column has no name, as R writes row names; if it is {missing[0]}, "
            f"pass --column '{table.name}.{missing[0]}=#1'"
        )
    return InputError(
        f"{file}: the {table.name} table has no column {' or '.join(missing)}{why}; its columns "
        f"are {_listed(names)}. Rename one, or map it with --column {missing[0]}=NAME{unnamed}"
        f"{other_shapes(table)}"
    )


def other_shapes(table: InputTable) -> str:
    """Return a sentence on what else an unrecognised file may be, to end a message with.

    Only the networks table has other shapes. For any other table the sentence is empty.
    """
    if table.name != "networks":
        return ""
    return (
        ". If it is a matrix or a schedule, make a networks table of it with "
        "`liability convert matrix` or `liability convert predecessors`"
    )


def match_empty(
    names: Sequence[str], table: InputTable, reading: Reading, findings: Findings
) -> None:
    """Record the `--column` flags that fit a file with no rows, which may lack any column."""
    chosen = {ours: positions[0] for ours, positions in candidates(names, table, reading).items()}
    _record_renames(names, table, reading, chosen, findings)
    for column in set(REGISTER_COLUMNS) & set(chosen):  # They add a table, even with no rows.
        findings.columns.present.setdefault(qualified(table, column), "")


def _record_renames(
    names: Sequence[str],
    table: InputTable,
    reading: Reading,
    chosen: dict[str, int],
    findings: Findings,
) -> None:
    for ours, theirs in renames(table, reading).items():
        position = chosen.get(ours)
        if position is None:
            continue
        if position == position_of(theirs) or simplify(names[position]) == simplify(theirs):
            findings.columns.renamed.add((ours, simplify(theirs)))


def _record_choices(
    file: str,
    names: Sequence[str],
    spare_names: list[str],
    table: InputTable,
    reading: Reading,
    chosen: dict[str, int],
    findings: Findings,
) -> None:
    """Say how the columns were read, and keep what `check_across_files` needs."""
    facts = findings.columns
    for column in table.optional:
        files = facts.present if column.name in chosen else facts.absent
        files.setdefault(qualified(table, column.name), file)
    _record_renames(names, table, reading, chosen, findings)
    if "loss" in table.names and "loss" not in chosen and not facts.no_loss:
        facts.no_loss = f"{file} has no column loss; its columns are {_listed(names)}"
    if "loss" in chosen:
        captions.see_heading(names[chosen["loss"]], file, table, reading, findings)
    for name in spare_names:
        captions.see_other_heading(name, file, table, reading, findings)
    if any("%" in names[chosen[c]] for c in ("probability", "annual_rate") if c in chosen):
        findings.warn_once("columns headed with % in which a bare 0.5 is read as one half", file)
    renamed = [f"{names[p]!r} as {ours}" for ours, p in chosen.items() if names[p] != ours]
    if renamed:
        findings.note(f"{table.name}: reading {', '.join(renamed)}")


def _check_spare(
    file: str, spare: list[str], table: InputTable, chosen: dict[str, int], findings: Findings
) -> None:
    """Report every column that goes unread, and raise if one may be meant as ours.

    Whether such a likeness is an error or only a warning is declared with our column.
    """
    for column in table.optional:
        if column.name in chosen:
            continue
        for name in spare:
            if not _resembles(name, column):
                continue
            hint = f"the column {name!r} looks like the optional column {column.name}"
            mapping = f"{column.name}={name}"
            fix = f"Use it with --column {mapping!r}, or pass --ignore-column {name!r}"
            if column.confusion is Confusion.REFUSE:
                raise InputError(f"{file}: {hint}. {fix}")
            findings.warn_once("columns not read", f"in {file}, {hint}. {fix}")
    for name in spare:
        if home := _HOMES.get((table.name, simplify(name))):
            findings.warn_once(f"columns not read, as they belong in {home}", f"{name!r} in {file}")
    if spare:
        findings.note(f"{table.name}: not reading {_listed(spare)}")


def _refuse_unread_chances(file: str, spare: list[str], table: InputTable) -> None:
    """Raise if shocks that would count as equally likely have a column that seems to say more."""
    for name in spare:
        plain = simplify(name)
        if (table.name, plain) in _HOMES:
            continue
        if _LIKE_A_RATE.fullmatch(plain):
            column = "annual_rate"
        elif _LIKE_A_CHANCE.fullmatch(plain):
            column = "probability"
        else:
            continue
        mapping = f"{column}={name}"
        with_annual = " (in a run, together with --annual)" if column not in table.names else ""
        raise InputError(
            f"{file}: the column {name!r} looks like the optional column {column}, and without it "
            f"all shocks are equally likely. Use it with --column {mapping!r}{with_annual}, or "
            f"pass --ignore-column {name!r}"
        )


def _resembles(name: str, column: InputColumn) -> bool:
    """Return whether the user may have meant this name for our column."""
    theirs = simplify(name)
    ours = simplify(column.name)
    stem = "prob" if column.name == "probability" else ours.removesuffix("id")
    # These words hold the stems "prob" and "source" only by chance.
    without_chance_words = theirs.replace("problem", "").replace("resource", "")
    return (
        theirs in column.synonyms
        or (len(theirs) >= _SHORTEST_ABBREVIATION and ours.startswith(theirs))
        or stem in without_chance_words
        or difflib.SequenceMatcher(None, theirs, ours).ratio() >= _CLOSE
    )
