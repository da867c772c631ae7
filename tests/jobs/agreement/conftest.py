"""Proposals that are made once, and that no test may change."""

import pytest

from liability_jobs import propose
from tests.jobs.agreement.propose.proposals import BIKES, FEW, STEEP
from tests.jobs.brute_force import frame


@pytest.fixture(scope="session")
def bikes(tmp_path_factory):
    return propose(BIKES, tmp_path_factory.mktemp("bikes") / "p", draws=2000, currency="EUR")


@pytest.fixture(scope="session")
def steep(tmp_path_factory):
    tables = {"networks": STEEP, "shocks": frame("source annual_rate", [("s", 2)])}
    return propose(tables, tmp_path_factory.mktemp("steep") / "p", **FEW)
