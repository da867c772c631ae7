"""What a proposal's runs show, as the words and tables that its report adds to that of a run."""

from collections.abc import Iterator
from dataclasses import replace

import polars as pl

from liability_jobs.agreement.design.verdict import WEAK_FACTOR
from liability_jobs.agreement.design.views import PARTY
from liability_jobs.agreement.propose.evidence import Evidence
from liability_jobs.agreement.propose.folder import NO_AGREEMENT
from liability_jobs.display import counted, listed, percent, some_of
from liability_jobs.present.report import answers
from liability_jobs.present.report.elements import Field, Headline, Money, Page, Style
from liability_jobs.present.report.overview import Trials, overview
from liability_jobs.present.report.warnings import with_warnings
from liability_jobs.results.assumptions import explain_rule
from liability_jobs.results.standings import STANDARD_ERRORS, Standings


def proposal_page(evidence: Evidence, money: Money, reference: str | None) -> Page:
    main = evidence.main
    request = evidence.request
    page = overview(
        main,
        money,
        Trials(_cases(evidence), evidence.correlated, list(_certainty(evidence, money))),
    )
    if len(evidence.left_out) and evidence.has_agreement and "members" not in request.options:
        parties = main.signing
        gaining = f"{(parties['gain'] > 0).sum():,} of {len(parties):,}"
        page.headlines[-1] = Headline(
            "Signers better off", gaining, f"{len(evidence.left_out):,} firms left out"
        )
    signed = f"Agreement {reference}" if reference else NO_AGREEMENT
    rules = dict(page.rules)
    if evidence.pro_rata:
        rules["pro-rata"] = explain_rule(main.figures.result, "pro-rata")
    page = replace(
        page,
        title="A proposal to share the cost of disruptions",
        subtitle=f"{signed} · {page.subtitle}",
        advice=advice(evidence),
        cautions=list(cautions(evidence)),
        rules=rules | {"spread": SPREAD},
    )
    return with_warnings(page, evidence.warnings, is_binding=True)


SPREAD = (
    "How far a real loss may lie from the listed one. At 0.25, about two in three are within a "
    "quarter of it; at 0.5, from half to one and a half times; at 1, from a fifth to 1.6 times."
)


def spreads_in_words(evidence: Evidence) -> str:
    spreads = sorted(evidence.trials)
    if len(spreads) == 1:
        return f"at a spread of {spreads[0]:g}"
    return f"at spreads of {listed([f'{spread:g}' for spread in spreads])}"


def advice(evidence: Evidence) -> str:
    """Return the advice on whether to sign."""
    main = evidence.main
    if not evidence.has_agreement:
        if evidence.pro_rata is None:
            instead = "You could try --rule pro-rata instead, but all firms must then sign."
        else:
            instead = "Try --rule pro-rata instead."
        return (
            "Do not sign these terms. No terms were found under which every firm gains "
            f"{spreads_in_words(evidence)}. {instead}"
        )
    saved = main.saving
    error = answers.sampling_error(main) or 0
    if saved <= STANDARD_ERRORS * error:
        return (
            "Not worth signing: on these losses, the agreement saves nothing that can be told "
            "from noise."
        )
    if evidence.terms is None:
        return (
            "Worth signing if somebody can assess the contracts that were not cancelled: a firm "
            "that takes the cheapest route then never pays more than it would today."
        )
    on_trial = pl.concat(
        [
            trial.signing.select(*main.keys, "share", "gain", "today")
            for trial in evidence.trials.values()
        ]
    )
    gaining = evidence.terms.parties.filter(pl.col("gain") > 0)
    on_trial = on_trial.join(gaining, main.keys, "semi") if len(gaining) else on_trial
    losers = on_trial.filter(pl.col("gain") < 0).unique(main.keys)
    if len(losers):
        return (
            f"Look closely before signing: on fresh draws, {counted(len(losers), 'firm')} paid "
            "more than today at some spread, so the margin is thin; more --draws or pro-rata may "
            "mend that."
        )
    who = "every firm that pays" if main.figures.members is None else "every signer that pays"
    if len(_with_nothing_to_save(evidence)):
        who = "every firm with anything to save"
    least = on_trial.filter(pl.col("today") > 0)["share"].min()
    assert isinstance(least, float)
    return (
        f"Worth signing: if the listed losses and shocks are about right, {who} saved at least "
        f"{percent(least)} on average in trials {spreads_in_words(evidence)}, fees included."
    )


def cautions(evidence: Evidence) -> Iterator[str]:
    main = evidence.main
    if evidence.terms is None:
        return
    if len(losers := evidence.terms.losers):
        names = some_of(main.names(losers.unique(PARTY, maintain_order=True), "party"), 2)
        spread = evidence.request.spreads[losers["view"][0]]
        yield (
            f"Even under the best terms that were tried, {names} would lose; the first at a "
            f"spread of {spread:g}."
        )
    if not evidence.has_agreement:
        yield "The figures on this page are for those terms."
        return
    if len(evidence.left_out):
        yield (
            f"So {some_of(main.names(evidence.left_out), 2)} are left out of the agreement. For "
            "them, consider pro-rata."
        )
    if len(idle := _with_nothing_to_save(evidence)):
        yield (
            f"Where {some_of(main.names(idle, 'party'), 2)} trade, there is nothing to save. They "
            "gain nothing by signing, and chance in the draws may show them a little better or "
            "worse off."
        )
    weak = evidence.terms.parties.filter(pl.col("factor") <= WEAK_FACTOR, pl.col("gain") >= 0)
    weak = weak.sort("factor", *PARTY)
    if len(weak):
        yield (
            f"The share of {some_of(main.names(weak, 'party'), 2)} is cut so far that there is "
            "next to no reason to choose well, which the saving depends on."
        )


def _with_nothing_to_save(evidence: Evidence) -> pl.DataFrame:
    assert evidence.terms is not None
    return evidence.terms.parties.filter(pl.col("gain") == 0, pl.col("mean_local") > 0)


def _cases(evidence: Evidence) -> dict[Field, Standings]:
    """Return the trials that the report compares, by the column that shows each."""
    cases = {
        Field(f"spread {k}", f"Spread {spread:g}", Style.GAIN): trial
        for k, (spread, trial) in enumerate(sorted(evidence.trials.items()))
    }
    as_listed = Field(
        "listed", "Listed losses", Style.GAIN, "If every loss were exactly as listed."
    )
    cases[as_listed] = evidence.listed
    if evidence.pro_rata:
        meaning = (
            f"Under the rule pro-rata instead, at a spread of {evidence.request.spreads[0]:g}."
        )
        cases[Field("pro-rata", "Under pro-rata", Style.GAIN, meaning)] = evidence.pro_rata
    return cases


def _certainty(evidence: Evidence, money: Money) -> Iterator[str]:
    """Yield the sentences that say how far the figures depend on the spread."""
    savings = [trial.saving for trial in evidence.trials.values()]
    sentence = (
        "Nobody knows how far real losses will lie from the listed ones. The figures above are "
        f"for a spread of {evidence.request.spreads[0]:g}."
    )
    if len(savings) > 1:
        sentence += (
            f" Over all the spreads, the saving is from {money(min(savings))} to "
            f"{money(max(savings))} {evidence.main.figures.basis}."
        )
    yield sentence
    if evidence.terms is not None:
        losers = evidence.listed.signing.filter(pl.col("gain") < 0)
        outcome = (
            f"{counted(len(losers), 'firm')} would pay more"
            if len(losers)
            else "no firm would pay more either"
        )
        yield (
            f"The terms were fitted {spreads_in_words(evidence)}, and these figures are from fresh "
            "draws. They were not fitted to losses that are exactly as listed, under which "
            f"{outcome}."
        )
