"""A network has one currency, and a magnitude or a unit is not taken for one."""

import pytest

from tests.jobs.input_files import HEADER, write_lines


def test_a_network_has_one_currency_across_files(cli):
    write_lines("n/1.csv", f"{HEADER},currency", "a,b,900,EUR")
    write_lines("n/2.csv", f"{HEADER},Währung", "a,c,15000,JPY")
    assert "EUR (n/1.csv, line 2) and in JPY" in cli("validate", "--networks=n", code=2)
    cli("validate", "--networks=n", "--ignore-column=currency", "--ignore-column=Währung")


def test_a_network_has_one_currency_across_tables(validate):
    write_lines("s/currency=USD/1.csv", f"scenario_id,{HEADER}", "x,a,b,5")
    log = validate(f"{HEADER},currency", "a,b,9,EUR", flags=["--scenarios=s"], code=2)
    assert "has losses in EUR" in log


def test_two_networks_in_two_currencies_are_warned_of(validate):
    log = validate(f"network_id,{HEADER},ccy", "x,a,b,9,EUR", "x,b,c,9,€", "y,a,b,9,JPY")
    assert "several currencies" in log


@pytest.mark.parametrize("amount", ["5 BIL", "5 KGS", "M$ 5", "5 PCS"])
def test_a_magnitude_or_a_unit_is_refused(validate, amount):
    assert "--assume currency-codes" in validate(HEADER, f"a,b,{amount}", code=2)
    validate(HEADER, f"a,b,{amount}", flags=["--assume=currency-codes"])
    validate(HEADER, "a,b,5 RMB")
