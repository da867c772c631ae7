"""Conduct a proposal: make its runs, and write what follows from them."""

from dataclasses import dataclass, field
from typing import Any

import polars as pl

from liability_jobs.agreement.propose.evidence import gather_evidence
from liability_jobs.agreement.propose.folder import ProposalFolder
from liability_jobs.agreement.propose.offers import Offers
from liability_jobs.agreement.propose.recommendation import proposal_page
from liability_jobs.agreement.propose.request import Request
from liability_jobs.agreement.propose.sheets import AgreementSheets
from liability_jobs.display import Grid, Section, as_text, counted
from liability_jobs.driver.connect import executor_for
from liability_jobs.driver.executor import Progress, silent
from liability_jobs.errors import InputError
from liability_jobs.present.report.elements import Money
from liability_jobs.present.report.page import file_names, render, write_page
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
    folder = ProposalFolder(out, overwrite)
    try:
        with executor_for(resources, silent) as executor:
            evidence = gather_evidence(request, folder, executor, progress)
    except InputError:
        for each in (folder.runs, out):
            each.remove_if_empty()
        raise
    money = Money(None, request.currency)
    reference = None
    offers = {}
    if evidence.has_agreement:
        sheets = AgreementSheets(evidence)
        reference = sheets.reference
        pages = dict(Offers(evidence, sheets, money).pages())
        folder.write_agreement(sheets.content(), reference)
        for party, name in file_names(list(pages)).items():
            offers[party] = folder.offers / f"{name}.html"
            write_page(offers[party], pages[party], folder.overwrite)
    else:
        folder.remove_agreement()
    folder.remove_offers_but(set(offers.values()))
    page = proposal_page(evidence, money, reference)
    write_page(folder.report, render(page), folder.overwrite)

    sections: list[Section] = [
        Grid(["", ">", ""], [[card.label, card.value, card.note] for card in page.headlines]),
        page.advice,
        *page.cautions,
        f"Report: {folder.report.short}",
    ]
    if reference:
        sections.append(
            f"Offers: {folder.offers.short} ({counted(len(offers), 'party', 'parties')})"
        )
        sections.append(f"Agreement: {folder.agreement.short} (reference {reference})")
    left_out = evidence.left_out
    parties = evidence.main.signing
    facts = {
        "out": str(out),
        "reference": reference,
        "loss_today": parties["today"].sum(),
        "loss_agreed": parties["bears"].sum(),
        "is_yearly": evidence.main.figures.is_yearly,
        "offers": len(offers),
        "left_out": left_out.to_dicts(),
        "advice": page.advice,
    }
    agreement = str(folder.agreement) if reference else None
    paths = {party: str(file) for party, file in offers.items()}
    return Proposal(str(folder.report), agreement, reference, paths, left_out, sections, facts)
