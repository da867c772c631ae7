"""`liability design`: write the terms, and say plainly whether they are worth signing."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from liability_core.money.amounts import BALANCE
from liability_jobs.display import (
    Grid,
    Section,
    as_text,
    cell,
    counted,
    listed,
    percent,
    places_for,
)
from liability_jobs.results.design.cautions import BadCases, bad_cases, doubtful_networks
from liability_jobs.results.design.command import trial_command
from liability_jobs.results.design.terms import COLUMNS, Terms, find_terms
from liability_jobs.results.figures import Figures
from liability_jobs.results.result import Published
from liability_jobs.results.table_file import check_ending, table_bytes
from liability_jobs.results.targets import make_room, outside
from liability_jobs.storage import atomic

_NAMED, _LISTED = 5, 100


@dataclass(frozen=True)
class Design:
    """The terms, with a row for each network and party. Print it for the verdict."""

    terms: pl.DataFrame
    sections: list[Section] = field(repr=False)
    # The verdict's figures, for a program.
    facts: dict[str, Any] = field(repr=False)

    def __str__(self) -> str:
        return as_text(self.sections)


def design(
    result: Published, out: str | os.PathLike[str] | None, min_gain: float | None, overwrite: bool
) -> Design:
    target = None if out is None else outside(result, out)
    if target:
        check_ending(target)
    figures = Figures.of(result)
    terms = find_terms(figures, min_gain)
    table = terms.parties.select(COLUMNS)
    if target:
        make_room(target, "a file of terms", _holds_terms, overwrite)
        decimal_comma = result.manifest.settings.reading.decimal_mark == "comma"
        atomic.write(target, table_bytes(table, target, decimal_comma))

    verdict = _Verdict(figures, terms, doubtful_networks(figures, terms), bad_cases(figures, terms))
    command = trial_command(result, target.short if target else "terms.csv")
    sections = list(verdict.sections())
    if target:
        sections.append(f"Terms: {target.short}")
    trial = "on fresh draws" if result.manifest.settings.draws else "on the same losses"
    sections += [f"To try them {trial}:", f"  {command}"]
    return Design(
        table, sections, verdict.facts() | {"command": command, "out": target and str(target)}
    )


def _holds_terms(content: bytes) -> bool:
    is_parquet = content.startswith(b"PAR1") and b"mean_designed" in content
    return is_parquet or bool(re.match("[,;]".join(COLUMNS).encode() + b"\n", content))


@dataclass(frozen=True)
class _Verdict:
    """Puts words to the terms."""

    figures: Figures
    terms: Terms
    doubtful: list[str]
    bad_cases: BadCases | None

    @property
    def _losers(self) -> pl.DataFrame:
        """Those who pay more under shapley than under local, the worst off first."""
        rise = pl.col("mean_shapley") - pl.col("mean_local")
        return self.terms.parties.filter(rise > BALANCE * pl.col("mean_local")).sort(-rise, "party")

    def facts(self) -> dict[str, Any]:
        parties, networks = self.terms.parties, self.terms.networks
        local, efficient = (float(networks[name].sum()) for name in ("local", "efficient"))
        moved = float((parties["mean_designed"] - parties["mean_shapley"]).abs().sum()) / 2
        return {
            "loss_local": local,
            "loss_efficient": efficient,
            "saving": max(1 - efficient / local, 0) if local else 0.0,
            "would_have_lost": len(self._losers),
            "shares_moved": moved / efficient if efficient else 0.0,
            "fees": float(parties["fee"].clip(0).sum()),
            "within_noise": self.doubtful,
            "worse_bad_cases": self.bad_cases and self.bad_cases.parties.to_dicts(),
        }

    def sections(self) -> Iterator[Section]:
        facts, parties = self.facts(), self.terms.parties
        local, efficient = facts["loss_local"], facts["loss_efficient"]
        places = places_for([local])
        yield (
            f"The saving: the loss falls from {cell(local, places)} under local to "
            f"{cell(efficient, places)} {self.figures.basis}, by {percent(facts['saving'])}."
        )
        paying = len(parties.filter(pl.col("mean_local") + pl.col("mean_shapley") > 0))
        losers = self._losers
        names = f", most of all {listed(self._names(losers.head(_NAMED)))}" if len(losers) else ""
        yield (
            f"Under shapley alone, {len(losers):,} of the {paying:,} parties who pay would have "
            f"lost{names}."
        )
        least, most = (percent(own) for own in (min(parties["gain"]), max(parties["gain"])))
        promise = least if least == most else f"{least} to {most}, by network,"
        yield (
            f"Under these terms nobody loses: each saves at least {promise} of her mean bill "
            f"under local."
        )
        yield (
            f"The factors move {percent(facts['shares_moved'])} of the loss to other parties than "
            f"shapley would."
        )
        yield self._fees(facts["fees"], efficient, places)
        yield from self._noise()
        yield from self._bad_cases()

    def _names(self, parties: pl.DataFrame) -> list[str]:
        if len(self.terms.networks) == 1 or "network_id" not in parties.columns:
            return parties["party"].to_list()
        return [
            f"{party} of {network}"
            for party, network in parties.select("party", "network_id").rows()
        ]

    def _fees(self, fees: float, loss: float, places: int) -> str:
        if fees <= BALANCE * loss:
            return "No fees are needed."
        receiving = counted(int((self.terms.parties["fee"] < 0).sum()), "party", "parties")
        return (
            f"Fees cover the rest: {cell(fees, places)}, or {percent(fees / loss)} of the loss, "
            f"paid in advance to {receiving}."
        )

    def _noise(self) -> Iterator[str]:
        if not self.doubtful:
            return
        where, names = "", listed(self.doubtful[:_NAMED])
        if len(self.doubtful) > _NAMED:
            where = f" in {len(self.doubtful):,} networks, such as {names}"
        elif len(self.terms.networks) > 1:
            where = f" in {names}"
        if self.figures.result.manifest.settings.draws:
            yield (
                f"Caution: the saving is too small to tell from noise{where}. On this evidence the "
                "contract gains nothing there; more --draws would show whether it does."
            )
        else:
            yield f"Caution: there is no saving{where}, so the contract gains nothing there."

    def _bad_cases(self) -> Iterator[Section]:
        what = "years" if self.figures.is_yearly else "cases"
        if self.bad_cases is None:
            yield f"Bad {what} were not compared, as --tables left out the owners' measures."
            return
        found, measure = self.bad_cases.parties, self.bad_cases.measure
        if found.is_empty():
            yield f"Nobody's bad {what} get worse, by the {measure}."
            return
        yield (
            f"Caution: for {counted(len(found), 'party', 'parties')}, bad {what} get worse or may, "
            f"although the mean improves. This is the {measure}, with fees:"
        )
        shown = found.head(_LISTED)
        places = places_for([*shown["before"], *shown["after"]])
        rows = [
            [
                name,
                cell(row["before"], places),
                cell(row["after"], places),
                "worse" if row["is_likely"] else "may be worse",
            ]
            for name, row in zip(self._names(shown), shown.iter_rows(named=True), strict=True)
        ]
        yield Grid(["party", ">under local", ">under the terms, about", ""], rows)
        if len(found) > len(shown):
            yield f"--log-format json names the other {len(found) - len(shown):,}."
