"""The input tables, and which of a file's columns is which."""

import difflib
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace

from liability_jobs.errors import InputError
from liability_jobs.model.findings import Findings
from liability_jobs.spec.settings import Reading

NO_LOSS = "no loss column"
_HOMES = {("networks", "scenarioid"): "--scenarios", ("scenarios", "probability"): "--shocks"}
AMOUNTS = ("loss", "probability", "weight")
_EDGE = ("from_agent", "to_agent")
_EDGE_PAIRS = [
    (tail + suffix, head + suffix)
    for tail, head in (("from", "to"), ("source", "target"), ("supplier", "customer"))
    for suffix in ("", "id")
]
# Other words for optional columns, which spelling alone would not reveal.
_SYNONYMS = {
    "network_id": {"graph", "graphid", "netid"},
    "scenario_id": {"scenid"},
    "loss": {"cost", "amount", "weight"},
    "probability": {"p", "pr", "pshock", "likelihood", "chance", "weight", "frequency", "rate"},
    "source": {"src", "shock", "shocked"},
}


@dataclass(frozen=True)
class Layout:
    table: str
    required: tuple[str, ...]
    optional: tuple[str, ...]

    @property
    def columns(self) -> tuple[str, ...]:
        return (*self.required, *self.optional)

    def for_networks(self, count: int) -> "Layout":
        """With more than one network, every row must say whose it is."""
        if count <= 1:
            return self
        return replace(self, required=("network_id", *self.required), optional=self.optional[1:])


LAYOUTS = {
    layout.table: layout
    for layout in (
        Layout("networks", _EDGE, ("network_id", "loss")),
        Layout("scenarios", ("scenario_id", *_EDGE, "loss"), ("network_id",)),
        Layout("cancellations", ("scenario_id", *_EDGE, "loss"), ("network_id",)),
        Layout("shocks", ("source",), ("network_id", "scenario_id", "probability")),
        Layout("weights", ("agent", "weight"), ("network_id", "source")),
    )
}


OURS = {column for layout in LAYOUTS.values() for column in layout.columns}


def simplify(name: str) -> str:
    """A column's name without its case, spacing and punctuation; but "Loss %" is not "loss"."""
    folded = unicodedata.normalize("NFKC", name).casefold()
    return "".join(c for c in folded if c.isalnum() or c in "%#")


def renames(layout: Layout, reading: Reading) -> dict[str, str]:
    """The `--column` flags that apply to a table; one that names the table wins."""
    general = {ours: theirs for ours, theirs in reading.columns if ours in layout.columns}
    own = {
        c: t for ours, t in reading.columns for c in layout.columns if ours == f"{layout.table}.{c}"
    }
    return general | own


def check_renames(reading: Reading) -> None:
    scoped = {f"{layout.table}.{c}" for layout in LAYOUTS.values() for c in layout.columns}
    for ours, theirs in reading.columns:
        if ours not in OURS | scoped or not theirs:
            raise InputError(
                f"--column {ours}={theirs}: write OURS=YOURS, as in from_agent=Vendor, "
                f"where OURS is one of {', '.join(sorted(OURS))}"
            )


def candidates(names: Sequence[str], layout: Layout, reading: Reading) -> dict[str, list[int]]:
    """For each of our columns that is there, the positions that could be it."""
    ignored = set(map(simplify, reading.ignored))
    places: dict[str, list[int]] = {}
    for position, name in enumerate(names):
        if simplify(name) not in ignored:
            places.setdefault(simplify(name), []).append(position)
    found = {}
    for column, theirs in renames(layout, reading).items():
        if matches := places.pop(simplify(theirs), None):
            found[column] = [p for p in matches if names[p] == theirs] or matches
    for column in layout.columns:
        if column not in found and (matches := places.pop(simplify(column), None)):
            found[column] = [p for p in matches if names[p] == column] or matches
    lacking = [
        k for k, column in enumerate(_EDGE) if column in layout.required and column not in found
    ]
    for pair in (pair for pair in _EDGE_PAIRS if all(pair[k] in places for k in lacking)):
        for k in lacking:
            found.setdefault(_EDGE[k], []).extend(places[pair[k]])
    return found


def match(
    file: str, names: Sequence[str], layout: Layout, reading: Reading, findings: Findings
) -> dict[str, int]:
    """The position of each of our columns that the file has. Raises rather than guess."""
    found = candidates(names, layout, reading)
    listed = ", ".join(repr(name[:60]) for name in names[:30] if name) or "none"
    if missing := [column for column in layout.required if column not in found]:
        why = " (there is more than one network)" * ("network_id" in missing)
        raise InputError(
            f"{file}: the {layout.table} table has no column {' or '.join(missing)}{why}; its "
            f"columns are {listed}. Rename one, or map it with --column {missing[0]}=NAME"
        )
    for column, positions in found.items():
        if len(positions) > 1:
            raise InputError(
                f"{file}: {' and '.join(repr(names[p]) for p in positions)} could each be "
                f"{column}; remove one, or choose with --column {column}=NAME"
            )
    chosen = {column: positions[0] for column, positions in found.items()}
    ignored = {"", *map(simplify, reading.ignored)}
    spare = [
        n for p, n in enumerate(names) if p not in chosen.values() and simplify(n) not in ignored
    ]
    _check_spare(file, [n for n in spare if not n.startswith("__")], layout, chosen, findings)
    if "loss" in layout.optional and "loss" not in chosen:
        findings.seen.setdefault(NO_LOSS, f"{file} has no column loss; its columns are {listed}")
    if "probability" in chosen and "%" in names[chosen["probability"]]:
        findings.warn_once("columns headed with % in which a bare 0.5 is read as one half", file)
    if renamed := [
        f"{names[p]!r} as {column}" for column, p in chosen.items() if names[p] != column
    ]:
        findings.note(f"{layout.table}: reading {', '.join(renamed)}")
    return chosen


def _check_spare(
    file: str, spare: list[str], layout: Layout, chosen: dict[str, int], findings: Findings
) -> None:
    """No column goes unread in silence, and one that may be meant stops the run."""
    for column in (column for column in layout.optional if column not in chosen):
        for name in (name for name in spare if _resembles(name, column)):
            hint = f"the column {name!r} looks like the optional column {column}"
            fix = f"Use it with --column {f'{column}={name}'!r}, or pass --ignore-column {name!r}"
            if column != "loss":  # A loss that is needed and missing is an error anyway.
                raise InputError(f"{file}: {hint}. {fix}")
            findings.warn_once("columns not read", f"in {file}, {hint}. {fix}")
    for name in spare:
        if home := _HOMES.get((layout.table, simplify(name))):
            findings.warn_once(f"columns not read, as they belong in {home}", f"{name!r} in {file}")
    if spare:
        findings.note(f"{layout.table}: not reading {', '.join(repr(n[:60]) for n in spare[:30])}")


def _resembles(name: str, column: str) -> bool:
    theirs, ours = simplify(name), simplify(column)
    stem = "prob" if column == "probability" else ours.removesuffix("id")
    return (
        theirs in _SYNONYMS[column]
        or (len(theirs) >= 3 and ours.startswith(theirs))
        or stem in theirs.replace("problem", "").replace("resource", "")
        or difflib.SequenceMatcher(None, theirs, ours).ratio() >= 0.8
    )


def check_across_files(reading: Reading, findings: Findings) -> None:
    """Report what no single file shows: a `--column` that fits none, and files that disagree."""
    for ours, theirs in reading.columns:
        if f"{ours.rpartition('.')[2]}={simplify(theirs)}" not in findings.seen:
            message = (
                f"--column {ours}={theirs}: no input has a column {theirs!r}; correct the flag"
            )
            findings.problem("unused flag", message)
    for table, column in (
        ("networks", "network_id"),
        ("shocks", "scenario_id"),
        ("weights", "source"),
    ):
        having, lacking = (
            findings.seen.get(f"{table}.{column} {s}") for s in ("present", "absent")
        )
        if having and lacking:
            message = f"{having} has the column {column}, but {lacking} does not; add it there"
            findings.problem("files disagree", message)
