"""A failure of the storage is told from damage to a file."""

import errno
import os
from pathlib import Path

import fsspec
import pytest
from fsspec.implementations.memory import MemoryFile

from tests.jobs.input_files import TRIANGLE_ROWS, write_sheets
from tests.jobs.json_logs import AS_JSON, error_in
from tests.jobs.steps.read.reading import read_edges
from tests.support import DEMO, TRIANGLE, first_file, save


@pytest.mark.parametrize("name", ["n.parquet", "n.xlsx", "n.csv"])
def test_a_failing_store_is_worth_a_retry_and_is_not_called_damage(cli, monkeypatch, name):
    save("n.parquet", TRIANGLE)
    write_sheets(networks=[list(TRIANGLE), *TRIANGLE_ROWS])
    Path("n.csv").write_text("from,to,loss\ns,i,1\ns,t,4\ni,t,2\n")
    store = fsspec.filesystem("memory")
    url = f"memory://expired/{name}"
    monkeypatch.setattr(type(store), "store", {})
    store.pipe(url, Path(name).read_bytes())
    assert read_edges(url) == TRIANGLE_ROWS

    def expired(self, size=-1):
        """The first look at the format succeeds. Then S3's 400 arrives, as s3fs passes it on."""
        if size == 4:
            return bytes(self.getvalue()[:4])
        raise OSError(errno.EINVAL, "Bad Request")

    monkeypatch.setattr(MemoryFile, "read", expired)
    said = cli("validate", f"--networks={url}", code=1)
    assert "storage failed" in said
    assert "damaged" not in said


def test_verify_tells_a_failing_disk_from_damage(cli):
    cli("run", DEMO[0], "--out=o")

    def fail(*_):
        raise OSError(errno.EIO, os.strerror(errno.EIO))

    for reader in ("pyarrow.parquet.ParquetFile", "liability_jobs.storage.atomic.checksum"):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(reader, fail)
            error = error_in(cli("verify", "o", AS_JSON, code=1))
        assert error["cause"] == "storage"
        assert "no sign of damage" in error["message"]
    first_file("ledger").write_bytes(b"")
    error = error_in(cli("verify", "o", AS_JSON, code=1))
    assert (error["cause"], error["exit_code"]) == ("damage", 1)
