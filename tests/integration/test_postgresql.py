"""Loading into a real PostgreSQL server."""

import pytest

from tests.jobs.warehouse_checks import check_loading
from tests.support import new_database


@pytest.mark.slow
def test_postgresql(cli, server):
    check_loading(cli, new_database(server))
