"""`liability audit` searches for a case in which a rule breaks an axiom."""

import re
from pathlib import Path

import pytest

from tests.jobs.input_files import networks_flag
from tests.support import DEMO, EXAMPLES, save, table

CAPPED = """
def capped(cascade):
    others = [agent for agent in cascade.network.agents if agent != cascade.source]
    each = min(cascade.total / (len(others) + 1), {cap})
    return dict.fromkeys(others, each) | {{cascade.source: cascade.total - each * len(others)}}
"""


@pytest.mark.parametrize(
    ("scale", "cap"), [(10**10, 2 * 10**9), (1, 10**4), (10**10, 10**13)], ids=str
)
def test_the_audit_finds_a_cap_that_binds_at_or_far_above_the_networks_losses(cli, scale, cap):
    Path("rule.py").write_text(CAPPED.format(cap=cap))
    given = networks_flag(("s", "m", 1), ("m", "x", 7 * scale), ("m", "y", 4 * scale))
    said = cli("audit", given, "--rule=rule.py:capped", code=1)
    assert re.search(r"^efficient implementation +FAILS", said, re.MULTILINE)


def test_audit_reports_its_search_and_saves_what_run_replays(cli):
    passed = cli(
        "audit", DEMO[0], "--rule=custom", f"--custom-weights={EXAMPLES}/weights.csv", "--trials=30"
    )
    assert "Searched 48 loss functions" in passed  # And its own losses, at nine scales a source.
    assert "not a proof" in passed
    assert "FAILS" not in passed
    assert "Efficient implementation fails" in cli(
        "audit", DEMO[0], "--rule=local", "--save=cases", code=1
    )
    cli("run", DEMO[0], "--scenarios=cases", "--rule=local", "--out=o")
    replayed = table("o", "outcomes").filter(scenario_id="efficient implementation 1")
    assert (replayed["worst_loss"] > replayed["efficient_loss"]).any()
    weights = f"--custom-weights={save('w', {'agent': ['Mine'], 'weight': [1]})}"
    assert "Theorem 1" in cli("audit", DEMO[0], "--rule=custom", weights, code=2)
