"""`liability design`: write the terms, and say plainly whether they are worth signing."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import polars as pl

from liability_core.money.amounts import BALANCE
from liability_jobs.agreement.design.cautions import BadCases, bad_cases, doubtful_networks
from liability_jobs.agreement.design.command import trial_command
from liability_jobs.agreement.design.rebook import Rebooking
from liability_jobs.agreement.design.terms import COLUMNS, WEAK_FACTOR, Terms, find_terms
from liability_jobs.agreement.design.views import PARTY, Views
from liability_jobs.display import (
    Grid,
    Section,
    as_text,
    counted,
    estimate,
    listed,
    percent,
    some_of,
)
from liability_jobs.results.assumptions import losses_assumed
from liability_jobs.results.destination import make_room, outside
from liability_jobs.results.figures import Figures
from liability_jobs.results.result import Published
from liability_jobs.results.table_file import check_ending, table_bytes
from liability_jobs.storage import atomic

# The most parties that a sentence names, and that a grid lists.
_NAMED = 5
_LISTED = 100


@dataclass(frozen=True)
class Design:
    """The terms, with a row for each network and party. Print it for the verdict."""

    terms: pl.DataFrame
    sections: list[Section] = field(repr=False)
    # The verdict's figures, for a program.
    facts: dict[str, Any] = field(repr=False)

    @property
    def is_found(self) -> bool:
        """Return whether every group has terms under which all gain. If not, do not sign."""
        return not self.facts["without_terms"]

    def __str__(self) -> str:
        return as_text(self.sections)


def design(
    results: Sequence[Published],
    out: str | os.PathLike[str] | None,
    min_gain: float | None,
    overwrite: bool,
) -> Design:
    """Find terms that hold in all the results, write them to any `out`, and give the verdict."""
    first = results[0]
    target = None
    if out is not None:
        for result in results:
            target = outside(result, str(out))
            check_ending(target)
    terms = find_terms(Views.of(results), min_gain)
    if target:
        make_room(target, "a file of terms", _holds_terms, overwrite)
        decimal_comma = first.manifest.settings.reading.decimal_mark == "comma"
        atomic.write(target, table_bytes(terms.table, target, decimal_comma))
    verdict = _Verdict(terms, doubtful_networks(terms.views), bad_cases(terms))
    command = trial_command(first, target.short if target else "terms.csv")
    sections = list(verdict.sections())
    if target:
        sections.append(f"Terms: {target.short}")
    trial = "on fresh draws" if first.manifest.settings.draws else "on the same losses"
    if command:
        sections += [f"To try them {trial}:", f"  {command}"]
    else:
        sections.append(
            f"To try them {trial}, call run_tables again with terms= and "
            f'rules=["designed", "{first.baseline}"].'
        )
    facts = verdict.facts._asdict() | {"command": command, "out": target and str(target)}
    return Design(terms.table, sections, facts)


def _holds_terms(content: bytes) -> bool:
    is_parquet = content.startswith(b"PAR1") and b"mean_designed" in content
    header = "[,;]".join(COLUMNS) + "([,;]least_gain)?\n"
    return is_parquet or bool(re.match(header.encode(), content))


class _Facts(NamedTuple):
    """The verdict's figures. These names, in this order, are the keys of the printed JSON."""

    baseline: str
    loss_local: float
    loss_efficient: float
    saving: float
    would_have_lost: int
    shares_moved: float
    fees: float
    groups: list[dict[str, Any]]
    without_terms: list[dict[str, Any]]
    losers: list[dict[str, Any]]
    weak_parties: list[dict[str, Any]]
    within_noise: list[str]
    worse_bad_cases: list[dict[str, Any]] | None


@dataclass(frozen=True)
class _Verdict:
    """Puts words to the terms. Its amounts are those of the first view."""

    terms: Terms
    doubtful: list[str]
    bad_cases: BadCases | None

    @property
    def _figures(self) -> Figures:
        return self.terms.views.first

    @cached_property
    def _parties(self) -> pl.DataFrame:
        return self.terms.parties

    @cached_property
    def _would_have_lost(self) -> pl.DataFrame:
        """Return the parties that pay more under shapley than today, the worst off first."""
        rise = pl.col("mean_shapley") - pl.col("mean_local")
        return self._parties.filter(rise > BALANCE * pl.col("mean_local")).sort(-rise, "party")

    @cached_property
    def _weak(self) -> pl.DataFrame:
        return self.terms.weak

    @cached_property
    def facts(self) -> _Facts:
        parties = self._parties
        names = [view.result.root.short for view in self.terms.views.figures]
        before = float(parties["mean_local"].sum())
        after = float(parties["mean_shapley"].sum())
        has_changed = before > 0 and abs(before - after) > BALANCE * before
        # What one party is spared another pays, so the sum of the changes counts it twice.
        moved = float((parties["mean_designed"] - parties["mean_shapley"]).abs().sum()) / 2
        groups = parties.group_by("group", "network_id", "gain", maintain_order=True).agg(
            parties="party"
        )
        losers = self.terms.losers.with_columns(
            pl.col("view").replace_strict(dict(enumerate(names)))
        )
        return _Facts(
            baseline=self._figures.result.baseline,
            loss_local=before,
            loss_efficient=after,
            saving=1 - after / before if has_changed else 0.0,
            would_have_lost=len(self._would_have_lost),
            shares_moved=moved / after if after else 0.0,
            fees=float(parties["fee"].clip(0).sum()),
            groups=groups.drop("group").to_dicts(),
            without_terms=groups.filter(pl.col("gain") < 0).drop("group").to_dicts(),
            losers=losers.to_dicts(),
            weak_parties=self._weak.select(*PARTY, "factor").to_dicts(),
            within_noise=self.doubtful,
            worse_bad_cases=self.bad_cases.parties.to_dicts() if self.bad_cases else None,
        )

    def sections(self) -> Iterator[Section]:
        yield from self._saving()
        if self.facts.without_terms:
            yield from self._no_terms()
        if len(self.facts.without_terms) == len(self.facts.groups):
            return
        yield from self._promise()
        yield (
            f"The factors move {percent(self.facts.shares_moved)} of the loss to other parties "
            "than shapley would."
        )
        yield self._fees()
        if len(self._weak):
            yield (
                f"Caution: with a factor of {WEAK_FACTOR:g} or less, a party has next to no reason "
                f"to choose well. That is so for {self._some(self._weak)}."
            )
        yield from self._noise()
        yield from self._bad_cases()

    def _saving(self) -> Iterator[str]:
        facts = self.facts
        figures = self._figures
        before = facts.loss_local
        after = facts.loss_efficient
        baseline = facts.baseline
        loss = "the loss" if figures.members is None else "what the members pay"
        amounts = f"from {estimate(before)} under {baseline} to {estimate(after)} {figures.basis}"
        if facts.saving < 0 or (after and not before):
            yield f"There is no saving: {loss} rises {amounts}."
        else:
            yield f"The saving: {loss} falls {amounts}, by {percent(facts.saving)}."
        if figures.members is not None:
            outsiders = figures.parties.join(figures.members, ["network_id", "party"], "anti")
            no_pool = float(outsiders.filter(rule=pl.lit(baseline))["bears"].sum())
            pooled = float(outsiders.filter(rule="shapley")["bears"].sum())
            yield f"Outsiders pay {estimate(pooled)}, against {estimate(no_pool)} with no pool."
        if caution := figures.baseline_caution:
            yield f"Caution: {caution[0].lower()}{caution[1:]}"
        paying = len(self._parties.filter(pl.col("mean_local") + pl.col("mean_shapley") > 0))
        losers = self._would_have_lost
        names = f", most of all {listed(self._names(losers.head(_NAMED)))}" if len(losers) else ""
        yield (
            f"Under shapley alone, {len(losers):,} of the {paying:,} parties who pay would have "
            f"lost{names}."
        )

    def _no_terms(self) -> Iterator[Section]:
        failed = self._parties.filter(pl.col("gain") < 0)
        where = "" if len(failed) == len(self._parties) else f" for {self._some(failed)}"
        yield (
            f"No terms were found{where}. Do not sign: even under the best that were tried, these "
            "lose."
        )
        losers = self.facts.losers[:_LISTED]
        names = self._names(self.terms.losers.head(_LISTED))
        rows = [
            [name, row["view"], estimate(row["before"]), estimate(row["after"])]
            for name, row in zip(names, losers, strict=True)
        ]
        yield Grid(["party", "view", f">under {self.facts.baseline}", ">under the terms"], rows)
        everyone = "" if self._figures.members is None else "all must join, and "
        yield (
            "Under the rule pro-rata no firm pays more than its baseline, whatever the losses are. "
            f"But {everyone}the contracts that were not cancelled must be assessed."
        )

    def _promise(self) -> Iterator[str]:
        views = self.terms.views.figures
        signing = self._parties.filter(pl.col("gain") >= 0)
        in_paying_groups = signing.filter(pl.col("mean_local").sum().over("group") > 0)
        gains = in_paying_groups["gain"].to_list()
        least = percent(min(gains, default=0))
        most = percent(max(gains, default=0))
        unit = "network" if len(views) == 1 else "group"
        promise = least if least == most else f"{least} to {most}, by {unit},"
        who = "the other parties each save" if self.facts.without_terms else "each saves"
        which = "this view" if len(views) == 1 else "any one of these views"
        yield (
            f"If {which} is right, then on average {who} at least {promise} of its bill under "
            f"{self.facts.baseline}, fees included:"
        )
        for view in views:
            yield f"  {view.result.root.short}: {losses_assumed(view.result)}"
        joining = "all parties" if self._figures.members is None else "just these members"
        yield (
            f"That assumes the shocks given, that {joining} sign, and that each cancels the "
            "contract that costs it least."
        )
        if len(views) == 1:
            yield (
                "Under other losses or spreads a party may lose. To guard against that, give "
                "several results."
            )
        if any(v.result.decimals is not None and not Rebooking.is_possible(v) for v in views):
            yield (
                "Caution: without the tables of events, the means leave out rounding. It can add "
                "up to one unit of --decimals to each bill of each site."
            )

    def _names(self, parties: pl.DataFrame) -> list[str]:
        if self._parties["network_id"].n_unique() == 1 or "network_id" not in parties.columns:
            return parties["party"].to_list()
        return [f"{party} of {network}" for network, party in parties.select(PARTY).rows()]

    def _some(self, parties: pl.DataFrame) -> str:
        return some_of(self._names(parties), _NAMED)

    def _fees(self) -> str:
        fees = self.facts.fees
        loss = self.facts.loss_efficient
        if fees <= BALANCE * loss:
            return "No fees are needed."
        receiving = counted(int((self._parties["fee"] < 0).sum()), "party", "parties")
        share = f", or {percent(fees / loss)} of the loss" if loss else ""
        return f"Fees cover the rest: {estimate(fees)}{share}, paid in advance to {receiving}."

    def _noise(self) -> Iterator[str]:
        if not self.doubtful:
            return
        has_one_network = self._parties["network_id"].n_unique() == 1
        where = "" if has_one_network else f" in {some_of(self.doubtful, _NAMED)}"
        if self._figures.result.manifest.settings.draws:
            yield (
                f"Caution: the saving is too small to tell from noise{where}. On this evidence the "
                "contract gains nothing there; more --draws would show whether it does."
            )
        else:
            yield f"Caution: there is no saving{where}, so the contract gains nothing there."

    def _bad_cases(self) -> Iterator[Section]:
        what = "years" if self._figures.is_yearly else "cases"
        if self.bad_cases is None:
            yield f"Bad {what} were not compared, as --tables left out the table that has them."
            return
        worse = self.bad_cases.parties
        measure = self.bad_cases.measure
        if len(self.terms.views.figures) > 1:
            measure += " in the first view"
        if worse.is_empty():
            yield f"Nobody's bad {what} get worse, by the {measure}."
            return
        is_exact = worse["is_likely"].all()
        yield (
            f"Caution: for {counted(len(worse), 'party', 'parties')}, bad {what} "
            f"{'get' if is_exact else 'may get'} worse. This is the {measure}, with fees:"
        )
        shown = worse.head(_LISTED)
        rows = [
            [name, estimate(before), estimate(after)]
            for name, before, after in zip(
                self._names(shown), shown["before"], shown["after"], strict=True
            )
        ]
        after = ">under the terms" if is_exact else ">under the terms, at most"
        yield Grid(["party", f">under {self.facts.baseline}", after], rows)
        if len(worse) > len(shown):
            yield f"--log-format json names the other {len(worse) - len(shown):,}."
