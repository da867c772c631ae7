"""The agreement's workbook. It stands alone, and a spreadsheet can hold each value exactly."""

import datetime
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from functools import cached_property

import polars as pl

from liability_core.money.amounts import BALANCE, MAX_UNITS
from liability_core.money.apportion import round_together, split
from liability_jobs.agreement.design.terms import Terms
from liability_jobs.agreement.design.views import SOURCE
from liability_jobs.agreement.propose.request import Request
from liability_jobs.display import some_of
from liability_jobs.errors import InputError, JobError
from liability_jobs.present.export.workbook import SHEET_ROWS, WorkbookWriter
from liability_jobs.results.figures import Figures
from liability_jobs.results.grouping import EDGE
from liability_jobs.results.table_file import guarded
from liability_jobs.spec.agreement import DIGITS, PLAYBOOK_SPREAD, SHEETS, FeeBasis
from liability_jobs.steps.read.agreement import sealed
from liability_jobs.steps.read.values.ids import survives_typing

_PARTY = ["network_id", "party"]
# The most contracts that the sheet about names as not covered.
_NAMED = 20
# Weights are multiplied by this to make whole numbers, far finer than the shares as written.
_SCORE_SCALE = 2**70
# A run gives a shock's chance back as a sum over its draws, which is right to so many digits.
_DIGITS_OF_A_CHANCE = 11
_BILL = {
    "designed": (
        "After a shock at a source, each agent pays its share, as written in the sheet shares, of "
        "the loss on the contracts that {who} cancelled."
    ),
    "robust": (
        "After a shock at a source, an agent pays alone for a contract that it cancelled if the "
        "sheet kept lists it for that source. Each agent also pays its share, as written in the "
        "sheet shares, of the loss on the other contracts that {who} cancelled."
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
_PLAYBOOK = (
    "A signer that is hit adds each customer's knock_on, from the sheet playbook, to the loss of "
    "the contract with it, and cancels the one with the least sum. The playbook changes no bill."
)
_CHANGES = (
    "The reference fingerprints every other value. You may sort, format and save this workbook, "
    "but one that was changed is refused."
)


@dataclass(frozen=True)
class AgreementSheets:
    """The sheets of an agreement. Some group must have terms, and those with none are left out."""

    request: Request
    # Those of a run on the proposal's own inputs.
    figures: Figures
    # The `network_id` and `party` of those in a group that has no terms.
    left_out: pl.DataFrame
    # Under fixed weights: the terms, and each `agent`'s `weight` under them, by `source`.
    designed: Terms | None = None
    weights: pl.DataFrame | None = None
    # Each agent's unrounded `knock_on`, if the agreement has a playbook.
    knock_ons: pl.DataFrame | None = None

    @property
    def fee_basis(self) -> FeeBasis:
        return FeeBasis.YEAR if self.figures.is_yearly else FeeBasis.EVENT

    @property
    def reference(self) -> str:
        return str(self._written["about"]["value"][0])

    @cached_property
    def content(self) -> bytes:
        created = datetime.datetime.fromisoformat(self.figures.result.manifest.completed_at)
        book = WorkbookWriter(created, "Made by liability propose")
        for name, rows in self._written.items():
            book.add_sheet(name, rows, wrap=name == "about")
        return book.finish(as_export=False)

    @cached_property
    def terms(self) -> pl.DataFrame:
        """Return the sheet terms, with fees in whole coins that still sum to 0 in each group."""
        if self.designed is None:
            return _empty("terms")
        parties = self.designed.parties.filter(pl.col("gain") >= 0)
        # A fee per event is due only with a shock that is covered, so it is divided by that chance.
        if self.fee_basis is FeeBasis.EVENT:
            chances = chances_of(covered_shocks(self.figures, self.left_out))
            parties = parties.join(chances, "network_id", "left", maintain_order="left")
            parties = parties.with_columns(
                (pl.col("fee") / pl.col("probability")).fill_nan(0).fill_null(0)
            )
        # No fee may have more digits than a spreadsheet keeps.
        whole_digits = len(f"{max(parties['fee'].abs()):.0f}")
        places = min(self.request.decimals, DIGITS - whole_digits)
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
        if self.weights is None:
            return _empty("shares")
        sources = [_empty("shares")]
        whole = 10**DIGITS
        for rows in (
            self._covered(self.weights, "source").sort(*SOURCE, "agent").partition_by(SOURCE)
        ):
            scores = [round(Fraction(weight) * _SCORE_SCALE) for weight in rows["weight"]]
            units = split(whole, scores, range(len(rows)))
            # A share of 0 is raised to one unit, which is taken from the largest share.
            units[units.index(max(units))] -= units.count(0)
            shares = pl.Series([max(count, 1) / whole for count in units])
            sources.append(rows.select(*SOURCE, "agent", "party", share=shares))
        return pl.concat(sources)

    @cached_property
    def kept(self) -> pl.DataFrame:
        """Return the sheet kept. It is written only under the rule robust."""
        if self.designed is None or self.designed.kept is None:
            return _empty("kept")
        return self._covered(self.designed.kept, "source")

    @cached_property
    def playbook(self) -> pl.DataFrame:
        """Return the sheet playbook, in whole coins. It is not written if it has no rows."""
        if self.knock_ons is None:
            return _empty("playbook")
        rows = self._covered(self.knock_ons, "agent")
        # No route that loses more can be booked, but a larger figure would stop every settlement.
        decimals = self.request.decimals
        most = (MAX_UNITS - MAX_UNITS // 10**DIGITS) / 10**decimals
        return rows.with_columns(pl.col("knock_on").round(decimals).clip(upper_bound=most))

    @cached_property
    def contracts(self) -> pl.DataFrame:
        """Return the sheet networks."""
        if self.figures.contracts is None:
            path = self.request.options["networks"]
            raise JobError(f"{path} changed while the proposal was being made")
        contracts = self._covered(self.figures.contracts, "from_agent")
        # The pattern selects `contract_id` only if the contracts have it.
        return contracts.select(*SHEETS["networks"], pl.col("^contract_id$"))

    def _covered(self, rows: pl.DataFrame, agent: str) -> pl.DataFrame:
        """Return the rows, without those whose `agent` is in a group that is left out."""
        keys = ["network_id", agent]
        agents = self.figures.with_party(rows.select(keys).unique(), agent)
        uncovered = agents.join(self.left_out, _PARTY, "semi")
        return rows.join(uncovered, keys, "anti", maintain_order="left")

    @cached_property
    def _written(self) -> dict[str, pl.DataFrame]:
        """Return every sheet as it is written, by name. The sheet about has the reference."""
        figures = self.figures
        options = self.request.options
        owners = _empty("owners")
        if "owners" in options:
            owners = self._covered(figures.result.rows("owners"), "agent")
        members = _empty("members")
        if "members" in options:
            members = figures.result.rows("members").join(self.left_out, _PARTY, "anti")
        sheets = {
            "about": self._about(),
            "networks": self.contracts,
            "owners": owners,
            "members": members,
            "terms": self.terms,
            "shares": self.shares,
        }
        if len(self.playbook):
            sheets["playbook"] = self.playbook
        if self.request.rule == "robust":
            sheets["kept"] = self.kept
        sheets = {
            name: _as_cells(rows.drop("run_id", strict=False)) for name, rows in sheets.items()
        }
        for name, rows in sheets.items():
            refuse_rows(name, len(rows))
        about = sealed({name: [rows.columns, *rows.rows()] for name, rows in sheets.items()})
        return sheets | {"about": pl.DataFrame(about, SHEETS["about"], orient="row")}

    def _about(self) -> pl.DataFrame:
        request = self.request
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
            "cycles": str(self.figures.result.manifest.settings.cycles),
            "fees": str(self.fee_basis),
            "the fees in words": fees,
            "changes": _CHANGES,
        }
        if len(self.playbook):
            items[PLAYBOOK_SPREAD] = repr(request.spreads[0]).removesuffix(".0")
            items["the playbook in words"] = _PLAYBOOK
        if self.figures.result.has("cut_edges"):
            cut = self.figures.result.rows("cut_edges").sort(EDGE)
            names = [f"{tail} to {head}" for tail, head in cut["from_agent", "to_agent"].rows()]
            items["not covered, to cut cycles"] = some_of(names, _NAMED) or "No contract."
        return pl.DataFrame(list(items.items()), SHEETS["about"], orient="row")


def covered_shocks(figures: Figures, left_out: pl.DataFrame) -> pl.DataFrame:
    """Return the `probability` of a shock at each `source` that is not left out.

    If the run has years, that is its yearly rate.
    """
    assert figures.sources is not None
    sources = figures.with_party(figures.sources.filter(rule=figures.result.baseline), "source")
    return sources.join(left_out, _PARTY, "anti").select(*SOURCE, "probability").sort(SOURCE)


def with_causes(shocks: pl.DataFrame, figures: Figures) -> pl.DataFrame:
    """Divide each source's `probability` into a row for each `common_cause`, and one for none."""
    struck = figures.struck.join(shocks, SOURCE, "semi")
    of_causes = struck.select(*SOURCE, probability="annual_rate", common_cause="common_cause")
    shares = struck.group_by(SOURCE).agg(pl.col("share").sum())
    alone = 1 - pl.col("share").fill_null(0)
    lone = shocks.join(shares, SOURCE, "left").filter(alone > BALANCE)
    lone = lone.select(*SOURCE, (pl.col("probability") * alone).round_sig_figs(_DIGITS_OF_A_CHANCE))
    return pl.concat([lone, of_causes], how="diagonal").sort(*SOURCE, "common_cause")


def chances_of(shocks: pl.DataFrame) -> pl.DataFrame:
    return shocks.group_by("network_id").agg(pl.col("probability").sum())


def refuse_rows(sheet: str, rows: int) -> None:
    """Raise if a sheet of the agreement would have more rows than a workbook holds."""
    if rows > SHEET_ROWS:
        raise InputError(
            f"the agreement would need {rows:,} rows on its sheet {sheet}, and a workbook holds "
            f"{SHEET_ROWS:,}; propose for fewer networks or shocked sources at a time"
        )


def _empty(sheet: str) -> pl.DataFrame:
    numbers = ("factor", "fee", "share", "knock_on")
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
