"""The advice on whether to sign, and the cautions that go with it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import polars as pl

from liability_core.money.amounts import BALANCE
from liability_jobs.agreement.design.views import PARTY, SOURCE
from liability_jobs.agreement.propose.evidence import Evidence
from liability_jobs.agreement.propose.means import kept_losses
from liability_jobs.display import counted, listed, percent, some_of
from liability_jobs.present.report import answers
from liability_jobs.present.report.elements import Money
from liability_jobs.results.standings import STANDARD_ERRORS, Standings

# If the playbook alone keeps less than this share of the saving, it rests on reporting.
_ENOUGH_LEFT = 0.5
_NEXT_TO_NONE = 0.01
# Rounding matters to a party if it moves its bill by this share of what it pays today.
_ROUNDING_MATTERS = 0.01
# A sentence names this many of those who lose by the playbook.
_NAMED_LOSERS = 4


def spreads_in_words(evidence: Evidence) -> str:
    spreads = sorted(evidence.trials)
    if len(spreads) == 1:
        return f"at a spread of {spreads[0]:g}"
    return f"at spreads of {listed([f'{spread:g}' for spread in spreads])}"


@dataclass(frozen=True)
class Judgement:
    """What a proposal's evidence means for somebody who must decide on it."""

    evidence: Evidence
    money: Money

    def advice(self) -> str:
        """Return the advice on whether to sign."""
        evidence = self.evidence
        if evidence.sheets is None:
            if evidence.pro_rata is None:
                instead = "You could try --rule pro-rata instead, but all firms must then sign."
            else:
                instead = "Try --rule pro-rata instead."
            return (
                "Do not sign these terms. No terms were found under which every firm gains "
                f"{spreads_in_words(evidence)}. {instead}"
            )
        if not self._saves:
            return (
                "Not worth signing: on these losses, the agreement saves nothing that can be told "
                "from noise."
            )
        if evidence.terms is None:
            return (
                "Worth signing if somebody can assess the contracts that were not cancelled, and "
                "the firms downstream report their losses when a shock comes: a firm that takes "
                "the cheapest route then never pays more than it would today."
            )
        return self._advice_on_terms()

    def _advice_on_terms(self) -> str:
        evidence = self.evidence
        main = evidence.main
        on_trial = pl.concat([self._with_a_stake(trial) for trial in evidence.trials.values()])
        losers = on_trial.filter(pl.col("gain") < 0).unique(main.keys)
        left = self.saving_left
        needs_reporting = left is not None and left < _ENOUGH_LEFT
        without = ""
        if left is not None and needs_reporting:
            how_much = percent(left) if left > _NEXT_TO_NONE else "next to none"
            without = (
                " If each firm sees only its own contracts and goes by the playbook, "
                f"{how_much} of the saving is left."
            )
        if len(losers):
            mend = "more --decimals" if len(self._rounded) else "more --draws or pro-rata"
            if needs_reporting:
                without = f" The agreement is worth it only with reporting.{without}"
            return (
                f"Look closely before signing: on fresh draws, {counted(len(losers), 'firm')} paid "
                f"more than today at some spread, so the margin is thin; {mend} may mend that."
                f"{without}"
            )
        who = "every firm that pays" if main.figures.members is None else "every signer that pays"
        if len(self._with_nothing_to_save):
            who = "every firm with anything to save"
        least = on_trial.filter(pl.col("today") > 0)["share"].min()
        assert isinstance(least, float)
        verdict = "Worth signing"
        if needs_reporting:
            verdict = "The agreement is worth it only with reporting"
        return (
            f"{verdict}: if the listed losses and shocks are about right, and the firms downstream "
            f"report when a shock comes, {who} saved at least {percent(least)} on average in "
            f"trials {spreads_in_words(evidence)}, fees included.{without}"
        )

    @cached_property
    def _saves(self) -> bool:
        main = self.evidence.main
        return main.saving > STANDARD_ERRORS * (answers.sampling_error(main) or 0)

    def _with_a_stake(self, trial: Standings) -> pl.DataFrame:
        """Return a trial's signers, without those whose gain or loss can only be noise."""
        assert self.evidence.terms is not None
        rows = trial.signing.select(*trial.keys, "share", "gain", "today", "bears")
        gaining = self.evidence.terms.parties.filter(pl.col("gain") > 0)
        return rows.join(gaining, trial.keys, "semi") if len(gaining) else rows

    @cached_property
    def saving_left(self) -> float | None:
        """Return the share of the saving that the playbook alone keeps, where there is one."""
        by_playbook = self.evidence.by_playbook
        if by_playbook is None:
            return None
        figures = self.evidence.main.figures
        parties = figures.parties.join(by_playbook.figures.networks, "network_id", "semi")
        if figures.members is not None:
            parties = parties.join(figures.members, PARTY, "semi")
        today = parties.filter(rule=pl.lit(figures.result.baseline))["bears"].sum()
        saved = float(today) - float(
            parties.filter(rule=pl.lit(self.evidence.main.rule))["bears"].sum()
        )
        return by_playbook.saving / saved if saved > 0 else None

    @cached_property
    def losers_by_playbook(self) -> pl.DataFrame | None:
        """Return the signers that pay more than today if nobody reports, the worst off first."""
        trial = self.evidence.by_playbook
        if trial is None:
            return None
        return self._with_a_stake(trial).filter(pl.col("gain") < 0).sort("gain", *trial.keys)

    def cautions(self) -> Iterator[str]:
        evidence = self.evidence
        if evidence.terms is None:
            return
        if len(losers := evidence.terms.losers):
            names = some_of(evidence.names(losers.unique(PARTY, maintain_order=True)), 2)
            spread = evidence.request.spreads[losers["view"][0]]
            yield (
                f"Even under the best terms that were tried, {names} would lose; the first at a "
                f"spread of {spread:g}."
            )
        if evidence.sheets is None:
            yield "The figures on this page are for those terms."
            return
        if len(evidence.left_out):
            yield (
                f"So {some_of(evidence.names(evidence.left_out), 2)} are left out of the "
                "agreement. For them, consider pro-rata."
            )
        if self._saves:
            yield from self._without_reporting()
        if len(idle := self._with_nothing_to_save):
            yield (
                f"Where {some_of(evidence.names(idle), 2)} trade, there is nothing to save. They "
                "gain nothing by signing, and chance in the draws may show them a little better or "
                "worse off."
            )
        if len(self._rounded):
            yield (
                f"Rounding to {evidence.request.decimals} decimal places changes what "
                f"{some_of(evidence.names(self._rounded), 2)} would pay by over "
                f"{percent(_ROUNDING_MATTERS)}. The figures count that; to avoid it, raise "
                "--decimals."
            )
        if len(weak := evidence.terms.weak):
            yield (
                f"The share of {some_of(evidence.names(weak), 2)} is cut so far that there is "
                "next to no reason to choose well, which the saving depends on."
            )

    def _without_reporting(self) -> Iterator[str]:
        """Yield what to know of the case that each firm sees only its own contracts."""
        trial = self.evidence.by_playbook
        losers = self.losers_by_playbook
        untried = "saving was tried only with the firms downstream reporting."
        if self.evidence.is_of_release_1_2:
            yield f"This proposal has no playbook, so its {untried}"
        elif trial is None or trial.figures.result.manifest.totals.rejected:
            yield f"A network with a cycle has no playbook, so its {untried}"
        if trial is not None and losers is not None and len(losers):
            names = trial.names(losers)
            worst = losers.row(0, named=True)
            yield (
                f"By the playbook alone, {some_of(names, _NAMED_LOSERS)} would pay more than "
                f"today. {names[0]} would pay {self.money(worst['bears'])}, against "
                f"{self.money(worst['today'])} today."
            )

    @cached_property
    def _with_nothing_to_save(self) -> pl.DataFrame:
        assert self.evidence.terms is not None
        return self.evidence.terms.parties.filter(pl.col("gain") == 0, pl.col("mean_local") > 0)

    @cached_property
    def _rounded(self) -> pl.DataFrame:
        """Return the signers to whom it matters that losses, bills and fees are whole coins."""
        evidence = self.evidence
        sheets = evidence.sheets
        figures = evidence.main.figures
        assert evidence.terms is not None
        assert sheets is not None
        assert figures.sources is not None
        rule = pl.lit(evidence.main.rule)
        shares = sheets.shares.join(figures.sources.filter(rule=rule), SOURCE)
        unrounded = shares.group_by(PARTY).agg(bill=(pl.col("share") * pl.col("shared")).sum())
        written = figures.positions(figures.fees).filter(rule=rule).select(*PARTY, "bears")
        if len(sheets.kept):  # What a party keeps is not rounded again, so it is left out of both.
            kept = kept_losses(figures, evidence.main.rule, sheets.kept, sheets.contracts)
            kept = kept.group_by(PARTY).agg(pl.col("kept").sum())
            written = written.join(kept, PARTY, "left").fill_null(0)
            written = written.with_columns(pl.col("bears") - pl.col("kept"))
        loss = pl.col("loss")
        moved = (loss.round(evidence.request.decimals) - loss).abs()
        coarse = figures.with_party(sheets.contracts, "from_agent").group_by(PARTY)
        coarse_losses = coarse.agg(is_coarse=moved.sum() > _ROUNDING_MATTERS * loss.sum())
        rows = evidence.terms.parties.join(unrounded, PARTY).join(written, PARTY)
        rows = rows.join(coarse_losses, PARTY)
        change = (pl.col("bears") - pl.col("bill") - pl.col("fee")).abs()
        today = pl.col("mean_local")
        matters = change > _ROUNDING_MATTERS * today + BALANCE * pl.col("bill")
        rows = rows.filter(matters | (pl.col("is_coarse") & (today > 0)))
        return rows.sort(-change / today, *PARTY)
