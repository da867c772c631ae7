"""A row of the owners table that misspells an agent is refused."""

from pathlib import Path

import pytest

from tests.jobs.input_files import HEADER, write_lines


@pytest.mark.parametrize("pasted", ["<b>Mine</b>&nbsp;", "\x1b[32mMine\x1b[0m", "Ｍｉｎｅ"])
def test_an_owners_row_for_an_agent_in_markup_is_a_slip(validate, pasted):
    Path("o.csv").write_text(f"agent,owner\n{pasted},Group\n", "utf-8")
    log = validate(HEADER, "Mine,Smelter,1", flags=["--owners=o.csv"], code=2)
    assert "did you mean 'Mine'" in log


def test_a_master_list_of_owners_is_read_but_a_slip_is_refused(validate):
    lines = (HEADER, "Mine,Smelter,1")
    owners = ["--owners=o.csv"]
    write_lines("o.csv", "agent,owner", "Mine,Group", "Bakery,Group")
    assert "not used: 1 ('Bakery'" in validate(*lines, flags=owners)
    write_lines("o.csv", "agent,owner", "Mine,Group", "Smeltr,Group")
    assert "did you mean 'Smelter'" in validate(*lines, flags=owners, code=2)
    validate(*lines, flags=[*owners, "--assume=literal-ids"])
