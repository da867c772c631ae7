"""What changed between two results, and which of their inputs and settings differ."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from typing import Any

import msgspec
import polars as pl

from liability_core.money.amounts import TIE
from liability_jobs.display import (
    Grid,
    Heading,
    Section,
    as_text,
    cell,
    counted,
    percent,
    places_for,
)
from liability_jobs.errors import InputError
from liability_jobs.model.manifest import InputRecord
from liability_jobs.results.figures import BY_FIRM, BY_RULE, Figures
from liability_jobs.results.result import Published

_SHOWN = 20


@dataclass(frozen=True)
class Changes:
    """Only what changed, the largest first. `before` or `after` is null where one lacks the row."""

    networks: pl.DataFrame
    firms: pl.DataFrame
    differences: list[str]
    # Each rule's whole loss, changed or not.
    totals: pl.DataFrame
    introduction: list[str] = field(repr=False)

    def __str__(self) -> str:
        return as_text(self.sections())

    def sections(self) -> Iterator[Section]:
        yield from self.introduction
        yield _grid(self.totals)
        yield Heading("What differs")
        yield from self.differences or ["Nothing: the inputs and settings are the same."]
        for title, rows in (("network", self.networks), ("firm", self.firms)):
            yield Heading(f"By {title}")
            if rows.is_empty():
                yield f"No {title} changed."
                continue
            yield _grid(rows.head(_SHOWN))
            if len(rows) > _SHOWN:
                yield (
                    f"And {counted(len(rows) - _SHOWN, 'smaller change')}; --log-format json has "
                    f"all."
                )

    def facts(self) -> dict[str, Any]:
        frames = {"totals": self.totals, "networks": self.networks, "firms": self.firms}
        plain = {name: own.cast({pl.Decimal: pl.String}).to_dicts() for name, own in frames.items()}
        return plain | {"differences": self.differences}


def compare(before: Published, after: Published) -> Changes:
    sides = Figures(before), Figures(after)
    for side in sides:
        side.require("compare")
    if before.is_settlement != after.is_settlement:
        raise InputError(
            "one result is a run and the other a settlement, and an expected loss is not a real "
            "one; compare two runs, or two settlements"
        )
    # By the name that a pair of rules is shown under. With none in common, the first of each.
    shared = {rule: (rule, rule) for rule in before.rules if rule in after.rules}
    if before.rules[0] not in shared and after.rules[0] not in shared:
        pair = before.rules[0], after.rules[0]
        shared = {" -> ".join(pair): pair} | shared
    introduction = [f"From {before.root.short} to {after.root.short}.", _note(*sides)]
    introduction += _left_out(before, "before", {earlier for earlier, _ in shared.values()})
    introduction += _left_out(after, "after", {later for _, later in shared.values()})
    rejected = [*_rejected(before), *_rejected(after)]

    def changes(frames: list[pl.DataFrame], keys: list[str], amount: str) -> pl.DataFrame:
        named = []
        for k, (frame, side) in enumerate(zip(frames, ("before", "after"), strict=True)):
            names = {pair[k]: name for name, pair in shared.items()}
            own = frame.with_columns(pl.col("rule").replace_strict(names, default=None)).drop_nulls(
                "rule"
            )
            own = own.filter(~pl.col("network_id").is_in(rejected))
            named.append(own.group_by(keys).agg(pl.col(amount).sum().alias(side)))
        return _with_change(named[0].join(named[1], keys, "full", coalesce=True), keys)

    networks = [side.networks for side in sides]
    # An owner is one firm in all her networks. A mere agent may have a namesake in another.
    by_firm = ["rule", "firm"] if before.has_owners and after.has_owners else BY_FIRM
    return Changes(
        _changed(changes(networks, BY_RULE, "loss")),
        _changed(changes([side.firms for side in sides], by_firm, "bears")),
        [*_input_differences(before, after), *_setting_differences(before, after)],
        changes(networks, ["rule"], "loss"),
        introduction,
    )


def _note(before: Figures, after: Figures) -> str:
    if before.note == after.note:
        return before.note
    return f"Caution: the two differ in kind. Before: {before.note} After: {after.note}"


def _left_out(result: Published, when: str, compared_rules: set[str]) -> Iterator[str]:
    """Says which of one side's rules and networks are not in the comparison."""
    if alone := [rule for rule in result.rules if rule not in compared_rules]:
        yield f"Not compared, as only {when} has it: {', '.join(alone)}."
    if rejected := _rejected(result):
        yield (
            f"Caution: {counted(len(rejected), 'network')} rejected {when}, such as "
            f"{rejected[0]!r}, and so left out of both sides."
        )


def _rejected(result: Published) -> list[str]:
    """A network that was not booked has saved nothing."""
    if not result.has("rejects"):
        return []
    return result.rows("rejects")["network_id"].drop_nulls().sort().to_list()


def _with_change(both: pl.DataFrame, keys: list[str]) -> pl.DataFrame:
    if both.schema["before"] != both.schema["after"]:
        both = both.cast({"before": pl.Float64, "after": pl.Float64})
    change = pl.col("after").fill_null(0) - pl.col("before").fill_null(0)
    return both.with_columns(change=change).sort(-pl.col("change").abs(), *keys)


def _changed(rows: pl.DataFrame) -> pl.DataFrame:
    is_moved = pl.col("change") != 0
    if rows.schema["change"] == pl.Float64:
        is_moved = pl.col("change").abs() > TIE * pl.col("before").abs()
    return rows.filter(is_moved | pl.col("before").is_null() | pl.col("after").is_null())


def _grid(rows: pl.DataFrame) -> Grid:
    keys = rows.columns[:-3]
    places = max(places_for([*rows["before"], *rows["after"]]), places_for(rows["change"]))
    lines = []
    for *ids, before, after, change in rows.rows():
        if before is None or after is None:
            note = "new" if before is None else "gone"
        else:
            note = percent(float(change / before)) if before else ""
        lines.append(
            [
                *ids,
                cell(before, places),
                cell(after, places),
                cell(change, places, signed=True),
                note,
            ]
        )
    return Grid(
        [*(key.removesuffix("_id") for key in keys), ">before", ">after", ">change", ">"], lines
    )


def _input_differences(before: Published, after: Published) -> Iterator[str]:
    def contents(files: list[InputRecord]) -> dict[str, str]:
        return {repr((file.sha256, file.sheet, file.partitions)): file.path for file in files}

    earlier, later = before.manifest.inputs, after.manifest.inputs
    for table in dict.fromkeys([*earlier, *later]):
        if table not in earlier or table not in later:
            yield f"The {table} table is given only {'before' if table in earlier else 'after'}."
            continue
        old, new = contents(earlier[table]), contents(later[table])
        if fresh := sorted(new[key] for key in new.keys() - old.keys()):
            yield (
                f"The {table} table differs: {counted(len(fresh), 'new or changed file')}, such "
                f"as {fresh[0]}."
            )
        elif gone := sorted(old[key] for key in old.keys() - new.keys()):
            yield (
                f"The {table} table differs: it lost {counted(len(gone), 'file')}, such as "
                f"{gone[0]}."
            )


def _setting_differences(before: Published, after: Published) -> Iterator[str]:
    def flat(result: Published) -> dict[str, Any]:
        settings: dict[str, Any] = msgspec.structs.asdict(result.manifest.settings)
        draws, reading = settings.pop("draws"), settings.pop("reading")
        if draws:
            distribution = f"{draws.family}:{','.join(f'{own:.15g}' for own in draws.parameters)}"
            settings |= {"draws": draws.count, "seed": draws.seed, "distribution": distribution}
        settings["python_rules"] = [
            f"{name} {own.sha256[:8]}" for name, own in settings["python_rules"].items()
        ]
        return {**settings, **asdict(reading), "release": result.manifest.product_version}

    def shown(value: Any) -> str:
        if isinstance(value, list | tuple):
            return ",".join(map(str, value)) or "none"
        return "none" if value is None else str(value)

    old, new = flat(before), flat(after)
    for name in dict.fromkeys([*old, *new]):
        if old.get(name) != new.get(name):
            yield (
                f"{name.replace('_', '-')}: {shown(old.get(name))} before, {shown(new.get(name))} "
                f"after."
            )
