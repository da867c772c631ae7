import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

from liability_jobs.cli import main
from tests.databases import POSTGRES_RELEASES, Warehouse, new_database, postgres
from tests.object_store import use_s3_at
from tests.processes import free_port, is_listening, started, wait_until


@pytest.fixture
def cli():
    """Run a command in this process, check its exit code, and return all that it printed."""

    def invoke(*arguments, code=0, env=None):
        result = CliRunner().invoke(
            main, list(map(str, arguments)), env=env, catch_exceptions=False
        )
        assert result.exit_code == code, result.output
        assert "Traceback" not in result.output
        return result.output

    return invoke


@pytest.fixture
def s3(monkeypatch):
    """A client of moto's server, which has the bucket `books` and takes parts of any size."""
    import s3fs

    port = free_port()
    use_s3_at(port, monkeypatch)
    monkeypatch.setenv("S3_UPLOAD_PART_MIN_SIZE", "1")
    with started(sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", port):
        wait_until(lambda: is_listening(port))
        s3fs.S3FileSystem.clear_instance_cache()
        fs = s3fs.S3FileSystem(use_listings_cache=False)
        fs.mkdir("books")
        yield fs
    s3fs.S3FileSystem.clear_instance_cache()


@pytest.fixture(scope="module")
def server():
    if not POSTGRES_RELEASES:
        pytest.skip("PostgreSQL is not installed")
    with postgres() as address:
        yield address


@pytest.fixture(params=["duckdb", "postgresql"])
def warehouse(request):
    if request.param == "duckdb":
        return Warehouse("w.duckdb")
    return new_database(request.getfixturevalue("server"))


@pytest.fixture
def catalog(monkeypatch):
    from tests.lakes import set_up_catalog

    with set_up_catalog(monkeypatch) as opened:
        yield opened


@pytest.fixture(params=["delta", "iceberg"])
def lake(request):
    from tests.lakes import Lakehouse

    if request.param == "delta":
        return Lakehouse(f"delta:{Path.cwd()}/lake")
    request.getfixturevalue("catalog")
    return Lakehouse("iceberg:lake/books")
