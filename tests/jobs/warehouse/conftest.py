"""What the tests of Delta and Iceberg warehouses share."""

import pytest

from tests.support import TRIANGLE, manifest, save


@pytest.fixture
def night(cli):
    """Makes a small result under the `run_id` "night". `loss` tells one from another."""

    def make(out, loss, *flags, tables="ledger,outcomes"):
        networks = save(f"{out}.parquet", TRIANGLE, loss=[1.0, 40.0, loss])
        given = f"--networks={networks}", f"--tables={tables}", "--run-id=night", "--decimals=2"
        cli("run", *given, f"--out={out}", *flags)
        return manifest(out)["identity"]

    return make
