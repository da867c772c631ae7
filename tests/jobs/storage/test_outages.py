"""A store that takes connections and drops them is reported early, and given up on in time."""

import os
import time
from contextlib import contextmanager
from types import SimpleNamespace

import pytest

from liability_jobs.errors import StorageError
from liability_jobs.storage import s3_client
from tests.processes import client
from tests.proxy import proxy_to
from tests.support import DEMO

RUN = "run", DEMO[0], "--out=s3://books/o"


@contextmanager
def dropping_from_the_first_copy(is_silent):
    """Yield a proxy, and the variables of a client that uses it. `failed_at` gets the moment."""
    port = int(os.environ["AWS_ENDPOINT_URL"].rpartition(":")[2])
    with proxy_to(port) as proxy:
        proxy.failed_at = None

        def drops(line):
            if line.startswith("PUT /books/o/ledger/") and proxy.failed_at is None:
                proxy.failed_at = time.monotonic()
            return proxy.failed_at is not None

        proxy.drops = drops
        proxy.is_silent = is_silent
        yield (
            proxy,
            os.environ | {"AWS_ENDPOINT_URL": f"http://127.0.0.1:{proxy.server_address[1]}"},
        )


@pytest.mark.slow
@pytest.mark.parametrize("is_silent", [False, True], ids=["closed", "silent"])
def test_publishing_warns_within_30_s_and_ends_within_two_minutes(cli, s3, is_silent):
    with (
        dropping_from_the_first_copy(is_silent) as (proxy, environment),
        client(*RUN, env=environment) as job,
    ):
        lines = [(time.monotonic(), line) for line in job.stderr]
        assert job.wait() == 1
        ended = time.monotonic()
    (warned,) = (when for when, line in lines if "trying again for up to 45 s" in line)
    assert warned - proxy.failed_at < 30
    assert ended - proxy.failed_at < 120
    log = "".join(line for _, line in lines)
    assert "the store does not answer" in log.partition("\nerror: ")[2], log
    assert "Traceback" not in log
    assert not s3.exists("books/o/_SUCCESS")
    cli(*RUN)
    cli("verify", "s3://books/o")


def test_an_outage_is_counted_from_its_first_failure_until_an_answer(monkeypatch, caplog):
    outages = s3_client.Outages()

    def attempt(second, kind="CopyObject", has_failed=True):
        monkeypatch.setattr(s3_client, "time", SimpleNamespace(monotonic=lambda: second))
        error = ConnectionError("closed") if has_failed else None
        outages.note_attempt(operation=SimpleNamespace(name=kind), caught_exception=error)

    attempt(0)
    attempt(4)
    attempt(6, has_failed=False)
    attempt(8)
    attempt(100)  # After such a pause, this is another outage.
    assert not caplog.records

    attempt(120)
    attempt(130, "GetObject", has_failed=False)
    attempt(140)
    assert len(caplog.records) == 1
    with pytest.raises(StorageError, match="has not for 46 s"):
        attempt(146)
