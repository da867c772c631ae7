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
    counted,
    percent,
)
from liability_jobs.errors import InputError
from liability_jobs.model.manifest import InputRecord
from liability_jobs.present.compare.contracts import changed_contracts
from liability_jobs.present.report.elements import Money
from liability_jobs.results.figures import Figures
from liability_jobs.results.grouping import BY_PARTY, BY_RULE
from liability_jobs.results.result import Published

_SHOWN = 20


@dataclass(frozen=True)
class Changes:
    """What changed between two results, with the largest change first.

    In each frame, `before` or `after` is null where that result lacks the row.
    """

    networks: pl.DataFrame
    # The public name of the parties' changes. Its column of parties is `firm` too.
    firms: pl.DataFrame
    differences: list[str]
    # Each rule's whole loss, changed or not.
    totals: pl.DataFrame
    introduction: list[str] = field(repr=False)
    money: Money = field(repr=False)
    # A sentence for each contract that changed.
    contracts: list[str] = field(repr=False)

    def __str__(self) -> str:
        return as_text(self.sections())

    def sections(self) -> Iterator[Section]:
        yield from self.introduction
        yield _grid(self.totals, self.money)
        yield Heading("What differs")
        yield from self.differences or ["Nothing: the inputs and settings are the same."]
        if self.contracts:
            yield Heading("Contracts")
            yield from self.contracts
        for title, rows in (("network", self.networks), ("firm", self.firms)):
            yield Heading(f"By {title}")
            if rows.is_empty():
                yield f"No {title} changed."
                continue
            yield _grid(rows.head(_SHOWN), self.money)
            if len(rows) > _SHOWN:
                rest = counted(len(rows) - _SHOWN, "smaller change")
                yield f"And {rest}; --log-format json has all."

    def facts(self) -> dict[str, Any]:
        frames = {"totals": self.totals, "networks": self.networks, "firms": self.firms}
        plain = {
            name: rows.cast({pl.Decimal: pl.String}).to_dicts() for name, rows in frames.items()
        }
        return plain | {"differences": self.differences, "contracts": self.contracts}


def compare(before: Published, after: Published) -> Changes:
    sides = Figures.of(before), Figures.of(after)
    for side in sides:
        side.require("compare")
    if before.is_settlement != after.is_settlement:
        raise InputError(
            "one result is a run and the other a settlement, and an expected loss is not a real "
            "one; compare two runs, or two settlements"
        )
    # The rules to compare, by the name that each pair is shown under. The two leading rules are
    # paired too, if neither result has the other's.
    pairs = {rule: (rule, rule) for rule in before.rules if rule in after.rules}
    if before.rules[0] not in pairs and after.rules[0] not in pairs:
        pair = before.rules[0], after.rules[0]
        pairs = {" -> ".join(pair): pair} | pairs
    introduction = [f"From {before.root.short} to {after.root.short}.", _note(*sides)]
    names_before = {earlier: name for name, (earlier, _) in pairs.items()}
    names_after = {later: name for name, (_, later) in pairs.items()}
    introduction += _left_out(before, "before", set(names_before))
    introduction += _left_out(after, "after", set(names_after))
    rejected = [*_rejected(before), *_rejected(after)]

    def changes(frames: list[pl.DataFrame], keys: list[str], amount: str) -> pl.DataFrame:
        """Return the sums of `amount` by `keys` in the two frames, and the change between them."""
        sums = []
        rule_names = names_before, names_after
        for frame, when, names in zip(frames, ("before", "after"), rule_names, strict=True):
            rows = frame.with_columns(pl.col("rule").replace_strict(names, default=None))
            rows = rows.drop_nulls("rule").filter(~pl.col("network_id").is_in(rejected))
            sums.append(rows.group_by(keys).agg(pl.col(amount).sum().alias(when)))
        return _with_change(sums[0].join(sums[1], keys, "full", coalesce=True), keys)

    networks = [side.networks for side in sides]
    positions = [side.positions(side.fees) for side in sides]
    # An owner is one party in all its networks. A mere agent may have a namesake in another.
    by_party = ["rule", "party"] if before.has_owners and after.has_owners else BY_PARTY
    return Changes(
        _changed(changes(networks, BY_RULE, "loss")),
        _changed(changes(positions, by_party, "bears")).rename({"party": "firm"}),
        [
            *_input_differences(before, after),
            *_setting_differences(before, after),
        ],
        changes(networks, ["rule"], "loss"),
        introduction,
        Money.of(after, None),
        list(changed_contracts(*sides)),
    )


def _note(before: Figures, after: Figures) -> str:
    if before.note == after.note:
        return before.note
    return f"Caution: the two differ in kind. Before: {before.note} After: {after.note}"


def _left_out(result: Published, when: str, compared_rules: set[str]) -> Iterator[str]:
    """Yield sentences that name the rules and networks of one side that are not compared."""
    if alone := [rule for rule in result.rules if rule not in compared_rules]:
        yield f"Not compared, as only {when} has it: {', '.join(alone)}."
    if rejected := _rejected(result):
        yield (
            f"Caution: {counted(len(rejected), 'network')} rejected {when}, such as "
            f"{rejected[0]!r}, and so left out of both sides."
        )


def _rejected(result: Published) -> list[str]:
    """Return the ids of the rejected networks, whose missing loss must not pass for a saving."""
    if not result.has("rejects"):
        return []
    return result.rows("rejects")["network_id"].drop_nulls().sort().to_list()


def _with_change(both: pl.DataFrame, keys: list[str]) -> pl.DataFrame:
    if both.schema["before"] != both.schema["after"]:
        both = both.cast({"before": pl.Float64, "after": pl.Float64})
    change = pl.col("after").fill_null(0) - pl.col("before").fill_null(0)
    return both.with_columns(change=change).sort(-pl.col("change").abs(), *keys)


def _changed(rows: pl.DataFrame) -> pl.DataFrame:
    """Return the rows that are new or gone, or that changed by more than a rounding error."""
    is_moved = pl.col("change") != 0
    if rows.schema["change"] == pl.Float64:
        is_moved = pl.col("change").abs() > TIE * pl.col("before").abs()
    return rows.filter(is_moved | pl.col("before").is_null() | pl.col("after").is_null())


def _grid(rows: pl.DataFrame, money: Money) -> Grid:
    headers = [key.removesuffix("_id") for key in rows.drop("before", "after", "change").columns]

    lines = []
    for *ids, before, after, change in rows.rows():
        if before is None or after is None:
            note = "new" if before is None else "gone"
        else:
            note = percent(float(change / before)) if before else ""
        amounts = money.plain(before), money.plain(after), money.plain(change, signed=True)
        lines.append([*ids, *amounts, note])
    return Grid([*headers, ">before", ">after", ">change", ">"], lines)


def _input_differences(before: Published, after: Published) -> Iterator[str]:
    def contents(files: list[InputRecord]) -> dict[str, str]:
        """Return the path of each file, by a text that stands for what was read from it."""
        return {repr((file.sha256, file.sheet, file.partitions)): file.path for file in files}

    earlier, later = before.manifest.inputs, after.manifest.inputs
    for table in dict.fromkeys([*earlier, *later]):
        if table not in earlier or table not in later:
            yield f"The {table} table is given only {'before' if table in earlier else 'after'}."
            continue
        old, new = contents(earlier[table]), contents(later[table])
        if fresh := sorted(new[key] for key in new.keys() - old.keys()):
            files = counted(len(fresh), "new or changed file")
            yield f"The {table} table differs: {files}, such as {fresh[0]}."
        elif gone := sorted(old[key] for key in old.keys() - new.keys()):
            files = counted(len(gone), "file")
            yield f"The {table} table differs: it lost {files}, such as {gone[0]}."


def _setting_differences(before: Published, after: Published) -> Iterator[str]:
    def flat(result: Published) -> dict[str, Any]:
        """Return each of a result's settings, by the name that a user knows it under."""
        settings: dict[str, Any] = msgspec.structs.asdict(result.manifest.settings)
        draws = settings.pop("draws")
        reading = settings.pop("reading")
        if agreement := settings.pop("agreement"):
            settings |= {"agreement": agreement.reference, "years": f"{agreement.years:g}"}
        if since := settings.pop("since"):
            settings["since"] = since.run_id
        if draws:
            settings |= {"draws": draws.count, "seed": draws.seed}
            settings["distribution"] = draws.distribution
        settings["python_rules"] = [
            f"{name} {code.sha256[:8]}" for name, code in settings["python_rules"].items()
        ]
        return {**settings, **asdict(reading), "release": result.manifest.product_version}

    def shown(value: Any) -> str:
        if isinstance(value, list | tuple):
            return ",".join(map(str, value)) or "none"
        return "none" if value is None else str(value)

    old, new = flat(before), flat(after)
    for name in dict.fromkeys([*old, *new]):
        if old.get(name) != new.get(name):
            flag = name.replace("_", "-")
            yield f"{flag}: {shown(old.get(name))} before, {shown(new.get(name))} after."
