"""The agreement's workbook. It stands alone, and a spreadsheet can hold each value exactly."""

import datetime
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from functools import cached_property

import polars as pl

from liability_core.money.apportion import round_together, split
from liability_jobs.agreement.design.views import SOURCE
from liability_jobs.agreement.propose.evidence import Evidence
from liability_jobs.display import some_of
from liability_jobs.errors import InputError, JobError
from liability_jobs.present.export.workbook import SHEET_ROWS, WorkbookWriter
from liability_jobs.results.figures import Figures
from liability_jobs.results.grouping import EDGE
from liability_jobs.results.table_file import guarded
from liability_jobs.spec.agreement import DIGITS, SHEETS, FeeBasis
from liability_jobs.steps.read.agreement import sealed
from liability_jobs.steps.read.values.ids import survives_typing

_PARTY = ["network_id", "party"]
# The most contracts that the sheet about names as not covered.
_NAMED = 20
# Weights are multiplied by this to make whole numbers, far finer than the shares as written.
_SCORE_SCALE = 2**70
_BILL = {
    "designed": (
        "After a shock at a source, each agent pays its share, as written in the sheet shares, of "
        "the loss on the contracts that {who} cancelled."
    ),
    "pro-rata": (
        "After a shock, each party pays what it would have with no agreement, less the percentage "
        "that the cheapest route saves, plus any loss that it adds by leaving that route. A "
        "contract that was not cancelled has its listed loss, unless another is assessed."
    ),
}
_ROUNDING = (
    "Bills are rounded down to the decimals. What is left goes to the largest remainders, and "
    "among equal ones to the first id."
)
_FEES = {
    FeeBasis.YEAR: "Each party's fee in the sheet terms is due for each year.",
    FeeBasis.EVENT: (
        "Each party's fee in the sheet terms is due with each shock in its network that this "
        "agreement covers."
    ),
}
_CHANGES = (
    "The reference fingerprints every other value. You may sort, format and save this workbook, "
    "but one that was changed is refused."
)


@dataclass(frozen=True)
class AgreementSheets:
    """The sheets of an agreement. Some group must have terms, and those with none are left out."""

    evidence: Evidence

    @property
    def fee_basis(self) -> FeeBasis:
        return FeeBasis.YEAR if self._figures.is_yearly else FeeBasis.EVENT

    @property
    def reference(self) -> str:
        return str(self._written["about"]["value"][0])

    def content(self) -> bytes:
        created = datetime.datetime.fromisoformat(self._figures.result.manifest.completed_at)
        book = WorkbookWriter(created, "Made by liability propose")
        for name, rows in self._written.items():
            book.add_sheet(name, rows, wrap=name == "about")
        return book.finish(as_export=False)

    @cached_property
    def terms(self) -> pl.DataFrame:
        """Return the sheet terms, with fees in whole coins that still sum to 0 in each group."""
        if self.evidence.terms is None:
            return _empty("terms")
        parties = self.evidence.terms.parties.filter(pl.col("gain") >= 0)
        # A fee per event is due only with a shock that is covered, so it is divided by that chance.
        if (chances := self.evidence.main.fee_chances) is not None:
            parties = parties.join(chances, "network_id", "left")
            parties = parties.with_columns(
                (pl.col("fee") / pl.col("probability")).fill_nan(0).fill_null(0)
            )
        # No fee may have more digits than a spreadsheet keeps.
        whole_digits = len(f"{max(parties['fee'].abs()):.0f}")
        places = min(self.evidence.request.decimals, DIGITS - whole_digits)
        groups = []
        for group in parties.partition_by("group"):
            units = round_together([Fraction(fee) * Fraction(10) ** places for fee in group["fee"]])
            fees = pl.Series(
                [Decimal(count).scaleb(-places) for count in units],
                dtype=pl.Decimal(38, max(places, 0)),
            )
            groups.append(group.with_columns(fee=fees))
        return pl.concat(groups).select(SHEETS["terms"]).sort(_PARTY)

    @cached_property
    def shares(self) -> pl.DataFrame:
        """Return the sheet shares. Each source's shares sum to exactly 1, and none is 0."""
        if self.evidence.terms is None:
            return _empty("shares")
        weights = self._figures.with_party(self._figures.result.rows("weights", rule="designed"))
        sources = [_empty("shares")]
        whole = 10**DIGITS
        for rows in weights.sort(*SOURCE, "agent").partition_by(SOURCE):
            scores = [round(Fraction(weight) * _SCORE_SCALE) for weight in rows["weight"]]
            units = split(whole, scores, range(len(rows)))
            # A share of 0 is raised to one unit, which is taken from the largest share.
            units[units.index(max(units))] -= units.count(0)
            shares = pl.Series([max(count, 1) / whole for count in units])
            sources.append(rows.select(*SOURCE, "agent", "party", share=shares))
        return pl.concat(sources)

    @property
    def _figures(self) -> Figures:
        return self.evidence.main.figures

    def _covered(self, rows: pl.DataFrame, agent: str) -> pl.DataFrame:
        """Return the rows, without those whose `agent` is in a group that is left out."""
        owned = self._figures.with_party(rows, agent)
        return owned.join(
            self.evidence.left_out, ["network_id", "party"], "anti", maintain_order="left"
        ).drop("party")

    @cached_property
    def _written(self) -> dict[str, pl.DataFrame]:
        """Return every sheet as it is written, by name. The sheet about has the reference."""
        figures = self._figures
        options = self.evidence.request.options
        if figures.contracts is None:
            raise JobError(f"{options['networks']} changed while the proposal was being made")
        contracts = self._covered(figures.contracts, "from_agent")
        owners = _empty("owners")
        if "owners" in options:
            owners = self._covered(figures.result.rows("owners"), "agent")
        members = figures.result.rows("members") if "members" in options else _empty("members")
        sheets = {
            "about": self._about(),
            # The pattern selects `contract_id` only if the contracts have it.
            "networks": contracts.select(*SHEETS["networks"], pl.col("^contract_id$")),
            "owners": owners,
            "members": members,
            "terms": self.terms,
            "shares": self.shares,
        }
        sheets = {
            name: _as_cells(rows.drop("run_id", strict=False)) for name, rows in sheets.items()
        }
        for name, rows in sheets.items():
            refuse_rows(name, len(rows))
        about = sealed({name: [rows.columns, *rows.rows()] for name, rows in sheets.items()})
        return sheets | {"about": pl.DataFrame(about, SHEETS["about"], orient="row")}

    def _about(self) -> pl.DataFrame:
        request = self.evidence.request
        has_members = "members" in request.options
        bill = _BILL[request.rule].format(who="members" if has_members else "were")
        outsiders = (
            " Any other party pays for the contracts that it cancels." if has_members else ""
        )
        fees = (
            _FEES[self.fee_basis] + " One below 0 is received."
            if (self.terms["fee"] != 0).any()
            else "There are none."
        )
        items = {
            "rule": request.rule,
            "the rule in words": f"{bill}{outsiders} {_ROUNDING}",
            "currency": request.currency or "",
            "decimals": str(request.decimals),
            "cycles": str(self._figures.result.manifest.settings.cycles),
            "fees": str(self.fee_basis),
            "the fees in words": fees,
            "changes": _CHANGES,
        }
        if self._figures.result.has("cut_edges"):
            cut = self._figures.result.rows("cut_edges").sort(EDGE)
            names = [f"{tail} to {head}" for tail, head in cut["from_agent", "to_agent"].rows()]
            items["not covered, to cut cycles"] = some_of(names, _NAMED) or "No contract."
        return pl.DataFrame(list(items.items()), SHEETS["about"], orient="row")


def refuse_rows(sheet: str, rows: int) -> None:
    """Raise if a sheet of the agreement would have more rows than a workbook holds."""
    if rows > SHEET_ROWS:
        raise InputError(
            f"the agreement would need {rows:,} rows on its sheet {sheet}, and a workbook holds "
            f"{SHEET_ROWS:,}; propose for fewer networks or shocked sources at a time"
        )


def _empty(sheet: str) -> pl.DataFrame:
    numbers = ("factor", "fee", "share")
    return pl.DataFrame(
        schema={name: pl.Float64 if name in numbers else pl.String for name in SHEETS[sheet]}
    )


def _as_cells(rows: pl.DataFrame) -> pl.DataFrame:
    """Return the rows in a form that a spreadsheet keeps exactly.

    Numbers are cut to the digits that it holds, and ids are guarded so that we read them back.
    """
    for column in rows.select(pl.col(pl.Float64)):
        short = [None if x is None else float(f"{x:.{DIGITS}g}") for x in column]
        rows = rows.with_columns(pl.Series(column.name, short, pl.Float64))
    for column in rows.select(pl.col(pl.String).exclude("item", "value")):
        fragile = [text for text in column.drop_nulls().unique() if not survives_typing(text)]
        rows = rows.with_columns(
            column.replace({text: guarded(text, for_people=False) for text in fragile})
        )
    return rows
