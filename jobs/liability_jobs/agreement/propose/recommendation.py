"""What a proposal's runs show, as the words and tables that its report adds to that of a run."""

from collections.abc import Iterator
from dataclasses import replace

import polars as pl

from liability_jobs.agreement.propose.evidence import Evidence
from liability_jobs.agreement.propose.folder import NO_AGREEMENT
from liability_jobs.agreement.propose.fragility import MARGIN
from liability_jobs.agreement.propose.judgement import Judgement, spreads_in_words
from liability_jobs.display import counted, percent
from liability_jobs.present.report import answers
from liability_jobs.present.report.elements import Field, Headline, Page, Style, Table
from liability_jobs.present.report.fields import NETWORK, PARTY, one_network
from liability_jobs.present.report.overview import Trials, overview
from liability_jobs.present.report.warnings import with_warnings
from liability_jobs.results.assumptions import explain_rule
from liability_jobs.results.standings import Standings

SPREAD = (
    "How far a real loss may lie from the listed one. At 0.25, about two in three are within a "
    "quarter of it; at 0.5, from half to one and a half times; at 1, from a fifth to 1.6 times."
)
_PLAYBOOK = (
    "A table in the agreement that says, for each firm, what loss can be expected from there on "
    "once it is hit. A firm that sees only its own contracts adds its customer's amount to each "
    "contract's loss, and cancels the least."
)
_ALL_SIGN = (
    "All the firms in the agreement sign. Some may gain by staying out alone, as the others' "
    "cheaper cascades spare them too. So the agreement should bind only once all have signed."
)


def proposal_page(judgement: Judgement, reference: str | None) -> Page:
    evidence = judgement.evidence
    money = judgement.money
    main = evidence.main
    page = overview(
        main,
        money,
        Trials(
            _cases(evidence),
            evidence.correlated,
            list(_certainty(judgement)),
            _wrong_worlds(judgement),
        ),
    )
    cautions = list(judgement.cautions())
    signed = f"Agreement {reference}" if reference else NO_AGREEMENT
    words = page.rules | {"spread": SPREAD}
    if evidence.pro_rata:
        words["pro-rata"] = explain_rule(main.figures.result, "pro-rata")
    if evidence.by_playbook:
        words["playbook"] = _PLAYBOOK
    if evidence.fragility:
        words["wrong world"] = (
            f"A world in which {judgement.dangers.wrong_world}. Real losses lie around the wrong "
            "ones, and the firms downstream report them."
        )
    page = replace(
        page,
        title="A proposal to share the cost of disruptions",
        subtitle=f"{signed} · {page.subtitle}",
        headlines=list(_headlines(judgement, page.headlines)),
        advice=judgement.advice(),
        cautions=cautions,
        chart=answers.gains_chart(main, money, len(cautions)),
        assumptions=[*page.assumptions, _ALL_SIGN],
        rules=words,
    )
    return with_warnings(page, evidence.warnings, is_binding=True)


def _headlines(judgement: Judgement, of_main: list[Headline]) -> Iterator[Headline]:
    """Yield the main trial's cards, with what the other trials add to them."""
    evidence = judgement.evidence
    today, agreed, saving, last = of_main
    yield today
    yield agreed
    yield _on_condition(saving, "if firms downstream report")
    if trial := evidence.by_playbook:
        card = answers.saving_card(trial, judgement.money)
        if trial.figures.result.manifest.totals.rejected:
            left = judgement.saving_left
            share = "" if left is None else f"{percent(left)} of the saving "
            card = replace(card, note=f"{share}in the networks with no cycle")
        yield _on_condition(replace(card, label=f"{card.label} by playbook"), "if nobody reports")
    has_outsiders = "members" in evidence.request.options
    yield last if has_outsiders else _better_off(evidence)


def _on_condition(card: Headline, condition: str) -> Headline:
    return replace(card, note=f"{card.note}, {condition}" if card.note else condition)


def _better_off(evidence: Evidence) -> Headline:
    """Return the card that counts who gains, and who loses in any trial that the page shows."""
    main = evidence.main
    trials = {
        "on average": [main],
        "at another spread": list(evidence.trials.values())[1:],
        "at exactly the listed losses": [evidence.listed],
        "by the playbook alone": [evidence.by_playbook] if evidence.by_playbook else [],
    }
    losing = {
        case: len({party for trial in some for party in _losers(trial)})
        for case, some in trials.items()
    }
    counts = [f"{count:,} {case}" for case, count in losing.items() if count]
    notes = [f"worse off: {', '.join(counts)}" if counts else "none worse off in any trial"]
    label = "Firms better off"
    if len(evidence.left_out) and evidence.sheets:
        label = "Signers better off"
        notes.append(f"{len(evidence.left_out):,} firms left out")
    gaining = f"{(main.signing['gain'] > 0).sum():,} of {len(main.signing):,}"
    return Headline(label, gaining, "; ".join(notes), "bad" if losing["on average"] else "")


def _losers(trial: Standings) -> list[tuple[str, ...]]:
    return trial.signing.filter(pl.col("gain") < 0).select(trial.keys).rows()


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
    if evidence.by_playbook:
        meaning = (
            "If each firm sees only its own contracts and goes by the playbook, at a spread of "
            f"{evidence.request.spreads[0]:g}."
        )
        cases[Field("playbook", "Playbook alone", Style.GAIN, meaning)] = evidence.by_playbook
    if evidence.pro_rata:
        meaning = (
            f"Under the rule pro-rata instead, at a spread of {evidence.request.spreads[0]:g}."
        )
        cases[Field("pro-rata", "Under pro-rata", Style.GAIN, meaning)] = evidence.pro_rata
    return cases


def _wrong_worlds(judgement: Judgement) -> Table | None:
    """Return the table of how often each party loses if the inputs are wrong."""
    fragility = judgement.evidence.fragility
    if fragility is None:
        return None
    meaning = (
        f"The share of the wrong worlds in which it pays over {percent(MARGIN)} more than it would "
        "with no agreement in that same world, on average."
    )
    return Table(
        "wrong",
        "How often each firm loses if the inputs are wrong",
        one_network(judgement.evidence.main.figures, fragility.parties),
        (PARTY, NETWORK, Field("loses", "Loses in", Style.PERCENT, meaning)),
        f"Of {counted(fragility.worlds, 'wrong world')}, which the terms were not fitted to.",
    )


def _certainty(judgement: Judgement) -> Iterator[str]:
    """Yield the sentences that say how far the figures depend on the spread and the inputs."""
    evidence = judgement.evidence
    money = judgement.money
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
    if evidence.fragility:
        yield judgement.dangers.if_wrong()
