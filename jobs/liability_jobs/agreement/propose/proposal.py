"""Conduct a proposal: make its runs, and write what follows from them."""

from dataclasses import dataclass, field
from typing import Any

import polars as pl

from liability_jobs.agreement.propose.evidence import Evidence, gather_evidence
from liability_jobs.agreement.propose.fit import refuse_what_cannot_fit
from liability_jobs.agreement.propose.folder import claim
from liability_jobs.agreement.propose.judgement import Judgement
from liability_jobs.agreement.propose.offers import Offers
from liability_jobs.agreement.propose.recommendation import proposal_page
from liability_jobs.agreement.propose.request import Request
from liability_jobs.agreement.propose.switch import AGREEMENT, OFFERS, REPORT
from liability_jobs.display import Grid, Section, as_text, counted
from liability_jobs.driver.connect import executor_for
from liability_jobs.driver.executor import Progress, silent
from liability_jobs.driver.inputs import Inputs
from liability_jobs.model.manifest import identities_of
from liability_jobs.present.report.elements import Money
from liability_jobs.present.report.page import file_names, render, sealed_page
from liability_jobs.spec.settings import Resources
from liability_jobs.storage.location import Location


@dataclass(frozen=True)
class Proposal:
    """The paths of what was written. Print it for the headline figures and the advice."""

    report: str
    # Both are `None` if no group has terms.
    agreement: str | None
    reference: str | None
    # The path of each party's offer, by its name.
    offers: dict[str, str] = field(repr=False)
    # The `network_id` and `party` of those who are in no agreement, as their group has no terms.
    left_out: pl.DataFrame = field(repr=False)
    sections: list[Section] = field(repr=False)
    # The main figures, for a program.
    facts: dict[str, Any] = field(repr=False)

    def __str__(self) -> str:
        return as_text(self.sections)


def propose(
    request: Request,
    out: Location,
    overwrite: bool,
    resources: Resources,
    progress: Progress = silent,
) -> Proposal:
    """Make a proposal's runs, and publish them with its agreement, offers and report."""
    with executor_for(resources, silent) as executor:
        # Every run has the same inputs, so any one job serves to find them.
        inputs = Inputs.find(request.job("proposal", request.options_for(["shapley"])))
        inputs.fingerprint(executor)
        files = [file.location for of_table in inputs.files.values() for file in of_table]
        with claim(out, _identity(request, inputs), files, overwrite) as folder:
            if folder.is_made_anew:
                refuse_what_cannot_fit(request, executor, folder.stage)
            evidence = gather_evidence(request, folder, executor, progress)
            documents, proposal = _written(evidence, out)
            folder.publish(documents, proposal.reference)
    return proposal


def _identity(request: Request, inputs: Inputs) -> dict[str, Any]:
    """Return what tells this proposal from another, which `_proposal.json` stores.

    That is every field of the request that bears on the result. But its `options` hold paths, which
    may change, so the identity of a job on those options stands in for them.
    """
    identity = dict(vars(request))
    del identity["options"], identity["scrutiny"]
    identity["inputs"] = identities_of(inputs.job, inputs.records())[0]
    return identity


def _written(evidence: Evidence, out: Location) -> tuple[dict[str, bytes], Proposal]:
    """Return the content of each document by its path in `out`, and what to say of them."""
    money = Money(None, evidence.request.currency)
    judgement = Judgement(evidence, money)
    documents = {}
    reference = None
    offers = {}
    if sheets := evidence.sheets:
        reference = sheets.reference
        documents[AGREEMENT] = sheets.content
        pages = dict(Offers(evidence, sheets, judgement.dangers).pages())
        for party, name in file_names(list(pages)).items():
            path = f"{OFFERS}/{name}.html"
            documents[path] = sealed_page(pages[party])
            offers[party] = str(out / path)
    page = proposal_page(judgement, reference)
    documents[REPORT] = sealed_page(render(page))

    sections: list[Section] = [
        Grid(["", ">", ""], [[card.label, card.value, card.note] for card in page.headlines]),
        page.advice,
        *page.cautions,
        f"Report: {(out / REPORT).short}",
    ]
    if reference:
        sections.append(
            f"Offers: {(out / OFFERS).short} ({counted(len(offers), 'party', 'parties')})"
        )
        sections.append(f"Agreement: {(out / AGREEMENT).short} (reference {reference})")
    left_out = evidence.left_out
    parties = evidence.main.signing
    losers = judgement.losers_by_playbook
    facts = {
        "out": str(out),
        "reference": reference,
        "loss_today": parties["today"].sum(),
        "loss_agreed": parties["bears"].sum(),
        "saving_by_playbook": evidence.by_playbook and evidence.by_playbook.saving,
        "losers_by_playbook": None if losers is None else losers.to_dicts(),
        "wrong_worlds": evidence.fragility and evidence.fragility.parties.to_dicts(),
        "exposed": judgement.dangers.exposed.to_dicts(),
        "is_yearly": evidence.main.figures.is_yearly,
        "offers": len(offers),
        "left_out": left_out.to_dicts(),
        "advice": page.advice,
        "warnings": evidence.warnings,
    }
    agreement = str(out / AGREEMENT) if reference else None
    proposal = Proposal(str(out / REPORT), agreement, reference, offers, left_out, sections, facts)
    return documents, proposal
