"""The advice on whether to sign, and the cautions that go with it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import polars as pl

from liability_core.money.amounts import BALANCE
from liability_jobs.agreement.design.views import PARTY, SOURCE
from liability_jobs.agreement.propose.dangers import Dangers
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
_LOOK_CLOSELY = "Look closely before signing"
_ONLY_WITH_REPORTING = "The agreement is worth it only with reporting"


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

    @cached_property
    def dangers(self) -> Dangers:
        return Dangers(self.evidence, self.money)

    def advice(self) -> str:
        """Return the advice on whether to sign."""
        evidence = self.evidence
        if evidence.sheets is None:
            return (
                "Do not sign these terms. No terms were found under which every firm gains "
                f"{spreads_in_words(evidence)}. {self._instead}"
            )
        if not self._saves:
            return (
                "Not worth signing: on these losses, the agreement saves nothing that can be told "
                "from noise."
            )
        sentences = [self._verdict(), self.dangers.if_wrong(), self.dangers.if_unlucky()]
        if self._needs_reporting:
            sentences.append(self._left_without_reporting())
        if self._is_doubtful and evidence.request.rule == "designed":
            sentences.append("Try --rule robust, which is fitted to wrong inputs too.")
        return " ".join(filter(None, sentences))

    @property
    def _instead(self) -> str:
        """Return what to try where no terms were found."""
        is_robust = self.evidence.request.rule == "robust"
        if self.evidence.pro_rata is not None:
            return f"Try {'' if is_robust else '--rule robust or '}--rule pro-rata instead."
        if is_robust:
            return "You could try --rule pro-rata instead, but all firms must then sign."
        return "Try --rule robust instead, or --rule pro-rata if all firms would sign."

    def _verdict(self) -> str:
        """Return the advice's first sentence, for an agreement that saves something."""
        evidence = self.evidence
        if evidence.terms is None:
            return (
                "Worth signing if somebody can assess the contracts that were not cancelled, and "
                "the firms downstream report their losses when a shock comes: a firm that takes "
                "the cheapest route then never pays more than it would today."
            )
        if len(self._losers):
            mend = "more --decimals" if len(self._rounded) else "more --draws or pro-rata"
            return (
                f"{_LOOK_CLOSELY}: on fresh draws, {counted(len(self._losers), 'firm')} paid more "
                f"than today at some spread, so the margin is thin; {mend} may mend that."
            )
        who = "every firm that pays"
        if len(self._with_nothing_to_save):
            who = "every firm with anything to save"
        elif evidence.main.figures.members is not None:
            who = "every signer that pays"
        least = self._on_trial.filter(pl.col("today") > 0)["share"].min()
        assert isinstance(least, float)
        verdict = "Worth signing"
        if self._is_doubtful:
            verdict = _LOOK_CLOSELY
        elif self._needs_reporting:
            verdict = _ONLY_WITH_REPORTING
        return (
            f"{verdict}: on the listed losses and shocks, and if the firms downstream report when "
            f"a shock comes, {who} saved at least {percent(least)} on average in trials "
            f"{spreads_in_words(evidence)}, fees included."
        )

    @property
    def _is_doubtful(self) -> bool:
        """Return whether terms let firms lose on fresh draws, or too often in wrong worlds."""
        has_terms = self.evidence.terms is not None
        return has_terms and (len(self._losers) > 0 or self.dangers.is_fragile)

    @property
    def _needs_reporting(self) -> bool:
        return self.saving_left is not None and self.saving_left < _ENOUGH_LEFT

    def _left_without_reporting(self) -> str:
        left = self.saving_left
        assert left is not None
        how_much = percent(left) if left > _NEXT_TO_NONE else "next to none"
        sentence = (
            "If each firm sees only its own contracts and goes by the playbook, "
            f"{how_much} of the saving is left."
        )
        return f"{_ONLY_WITH_REPORTING}. {sentence}" if self._is_doubtful else sentence

    @cached_property
    def _on_trial(self) -> pl.DataFrame:
        """Return the signers with a stake, once for each spread."""
        return pl.concat([self._with_a_stake(trial) for trial in self.evidence.trials.values()])

    @cached_property
    def _losers(self) -> pl.DataFrame:
        """Return the signers that paid more than today at some spread."""
        return self._on_trial.filter(pl.col("gain") < 0).unique(self.evidence.main.keys)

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
            others = "pro-rata" if evidence.request.rule == "robust" else "robust or pro-rata"
            yield (
                f"So {some_of(evidence.names(evidence.left_out), 2)} are left out of the "
                f"agreement. For them, consider {others}."
            )
        if self._saves:
            yield from self._without_reporting()
        if len(idle := self._with_nothing_to_save):
            yield self._gaining_nothing(some_of(evidence.names(idle), 2))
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

    def _gaining_nothing(self, names: str) -> str:
        if self.evidence.request.rule == "robust":
            return f"{names} would neither gain nor lose by signing, but pay as today."
        return (
            f"Where {names} trade, there is nothing to save. They gain nothing by signing, and "
            "chance in the draws may show them a little better or worse off."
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
