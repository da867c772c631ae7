"""Losses are not booked in another currency than their file shows."""

import pytest

from liability_jobs import InputError, propose
from liability_jobs.steps.read.values.currencies import codes_of, named_in
from tests.jobs.steps.read.quarry import (
    FROST,
    HEADER,
    NETWORKS,
    booked,
    frame,
    settle,
    warnings_of,
    with_column,
    write_book,
    write_csv,
)

CLAIMS = [HEADER, *FROST]


@pytest.fixture(scope="module")
def in_euros(tmp_path_factory):
    out = tmp_path_factory.mktemp("euros")
    proposal = propose(frame(NETWORKS), out, currency="EUR", draws=200, spreads=[0.5])
    return f"--agreement={proposal.agreement}"


def in_a_format(mark):
    def change(book):
        for row in (2, 3):
            book.active.cell(row, 4).number_format = f"[${mark}] #,##0.00"

    return [write_book("c.xlsx", {"Sheet": CLAIMS}, change)]


SHOWN = {
    "the column 'Ccy'": lambda mark: [write_csv("c.csv", with_column(CLAIMS, "Ccy", [mark] * 2))],
    "an amount in c.csv": lambda mark: [
        write_csv("c.csv", [HEADER, *((*row[:3], f"{mark} {row[3]}") for row in FROST)])
    ],
    "the number format": in_a_format,
    "the heading": lambda mark: [
        write_csv("c.csv", [(*HEADER[:3], f"Amount ({mark})"), *FROST]),
        f"--column=loss=Amount ({mark})",
    ],
    "the title": lambda mark: [write_csv("c.csv", [(f"All amounts in {mark}",), *CLAIMS])],
    "the name of": lambda mark: [write_book("c.xlsx", {f"Claims ({mark})": CLAIMS})],
    "the remark": lambda mark: [
        write_csv("c.csv", with_column(CLAIMS, f"All amounts in {mark}", ["", ""]))
    ],
    "the column 'currency'": lambda mark: [write_csv(f"c/currency={mark}/0.csv", CLAIMS)[:1]],
}


@pytest.mark.parametrize("where", SHOWN)
@pytest.mark.parametrize("mark", ["USD", "£"])
def test_claims_in_another_currency_are_refused_wherever_it_shows(cli, in_euros, where, mark):
    claims, *flags = SHOWN[where](mark)
    command = "settle", in_euros, f"--cancellations={claims}", *flags, "--out=o"
    printed = cli(*command, code=2)
    assert where in printed
    assert f"shows the losses in {mark}, but they would be booked as EUR" in printed
    cli(*command, "--assume=same-currency")
    assert booked() == 2700


@pytest.mark.parametrize("where", sorted(set(SHOWN) - {"the title"}))
def test_claims_in_the_agreed_currency_get_no_warning(cli, in_euros, where):
    claims, *flags = SHOWN[where]("€")
    cli("settle", in_euros, f"--cancellations={claims}", *flags, "--out=o", "--strict")
    assert booked() == 2700


def test_a_currency_that_cannot_be_compared_gets_a_warning(cli, in_euros):
    write_csv("c.csv", with_column(CLAIMS, "currency", [978, 978]))
    cli("settle", in_euros, "--cancellations=c.csv", "--out=o")
    assert "booked as EUR; check that" in warnings_of()[0]


def test_an_unknown_currency_in_a_number_format_gets_a_warning(cli, in_euros):
    cli("settle", in_euros, f"--cancellations={in_a_format('R-1C09')[0]}", "--out=o")
    assert "shows the losses in R, but they would be booked as EUR" in warnings_of()[0]


@pytest.mark.parametrize(
    "title",
    ["Dollar General account", "CAD parts, March", "Claims (ALL plants)", "Converted from USD"],
)
def test_a_title_that_only_mentions_a_currency_is_not_refused(cli, in_euros, title):
    write_csv("c.csv", [(f'"{title}"',), *CLAIMS])
    cli("settle", in_euros, "--cancellations=c.csv", "--out=o")
    assert booked() == 2700


def test_the_heading_of_converted_amounts_overrules_the_invoices_currency(cli, in_euros):
    rows = with_column([(*HEADER[:3], "Amount (EUR)"), *FROST], "Invoice currency", ["USD"] * 2)
    claims = f"--cancellations={write_csv('c.csv', rows)}"
    cli("settle", in_euros, claims, "--column=loss=Amount (EUR)", "--out=o")
    (warning,) = warnings_of()
    assert "2,700.00 under 'USD'" in warning


def test_with_no_agreement_a_column_of_one_currency_gets_no_warning(cli):
    settle(cli, write_csv("c.csv", with_column(CLAIMS, "Currency", ["EUR", "€"])), "--strict")
    assert booked() == 2700


@pytest.mark.parametrize(
    ("heading", "is_scaled"),
    [("kEUR", True), ("EUR '000", True), ("€m", True), ("EUR", False), ("over 1,000", False)],
)
def test_claims_in_thousands_get_a_warning(cli, heading, is_scaled):
    write_csv("c.csv", [(*HEADER[:3], f'"Claim ({heading})"'), *FROST])
    settle(cli, "c.csv", f"--column=cancellations.loss=Claim ({heading})")
    assert ["thousands or millions" in each for each in warnings_of()] == [True] * is_scaled


@pytest.mark.parametrize(("shown", "label"), [("USD", "EUR"), ("USD", "CAD"), ("$", "euros")])
def test_a_proposal_does_not_relabel_its_losses(shown, label):
    networks = frame(with_column(NETWORKS, "currency", [shown] * 5))
    with pytest.raises(InputError, match=f"would be booked as {label}"):
        propose(networks, "p", currency=label)


def test_a_dollar_sign_suits_any_dollar():
    networks = frame(with_column(NETWORKS, "currency", ["$"] * 5))
    assert propose(networks, "p", currency="CAD", draws=200, spreads=[0.5], strict=True).reference


def test_with_no_agreement_files_that_differ_in_their_currency_get_a_warning(cli):
    write_csv("assessed.csv", [(*HEADER[:3], "Loss (€)"), ("frost", "Quarry", "Paver", 1200)])
    settle(cli, *in_a_format("USD"), "--rule=pro-rata", "--scenarios=assessed.csv")
    (warning,) = warnings_of()
    assert "several currencies" in warning


@pytest.mark.parametrize(
    ("text", "codes"),
    [
        ("loss_usd", {"USD"}),
        ("Loss in kEUR", {"EUR"}),
        ("Amount (THB)", {"THB"}),
        ("Claims in US$ (USD)", {"USD"}),
        ("Loss, R$", {"BRL"}),
        ("LossUSD", {"USD"}),
        ("loss_ron", {"RON"}),
        ("Loss (yen)", {"JPY"}),
        ("loss_all", set()),
        ("TOP LOSSES OF ALL SITES", set()),
        ("Converted from USD to EUR", set()),
        ("Europe", set()),
    ],
)
def test_which_currency_a_heading_names(text, codes):
    assert codes_of(named_in(text) or "") == codes
