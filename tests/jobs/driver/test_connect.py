"""Starting an embedded cluster, and connecting to one that is running."""

import copy
import datetime
import gc
import logging
import os
import subprocess
import sys
import weakref
from contextlib import ExitStack
from pathlib import Path
from unittest.mock import Mock

import dask.config
import distributed
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from distributed.comm import inproc

from liability_jobs.driver.connect import connect
from liability_jobs.spec.settings import Resources
from tests.processes import LIABILITY, client, finish, free_port, scheduler, wait_until, worker
from tests.support import DEMO


def certificate(path):
    key = ec.generate_private_key(ec.SECP256R1())
    now = datetime.datetime.now(datetime.UTC)
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "dask")])
    day = datetime.timedelta(1)
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    signed = builder.add_extension(x509.BasicConstraints(True, None), True).sign(
        key, hashes.SHA256()
    )
    pem = serialization.Encoding.PEM
    private = key.private_bytes(
        pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    Path(path).write_bytes(private + signed.public_bytes(pem))
    names = ("CA_FILE", "SCHEDULER__CERT", "WORKER__CERT", "CLIENT__CERT")
    settings = {f"DASK_DISTRIBUTED__COMM__TLS__{name}": path for name in names}
    return os.environ | settings | {"DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION": "True"}


def test_overlapping_clusters_keep_their_settings_and_then_restore_the_callers(caplog):
    caplog.set_level(logging.INFO, "liability")
    caplog.set_level(logging.INFO, "distributed")
    dask_log = logging.getLogger("distributed")
    before = copy.deepcopy(dask.config.config)
    with ExitStack() as second:
        with connect(Resources()):
            second.enter_context(connect(Resources()))
        assert dask.config.get("distributed.worker.memory.pause") is False
        assert dask_log.level == logging.CRITICAL
    assert dask.config.config == before
    assert dask_log.level == logging.INFO


def test_a_closed_cluster_is_freed():
    with connect(Resources()) as client:
        assert client.submit(abs, -1).result() == 1
        servers = weakref.WeakSet([client.cluster.scheduler, *client.cluster.workers.values()])
    del client

    def left():
        gc.collect()
        return len(servers)

    assert wait_until(lambda: left() == 0, seconds=20)


@pytest.mark.slow
def test_an_unreachable_scheduler_and_one_with_no_workers(cli):
    given = "run", *DEMO, "--out=o", "--cluster-timeout=1"
    assert "cannot reach the scheduler" in cli(
        *given, f"--scheduler=tcp://127.0.0.1:{free_port()}", code=1
    )
    with scheduler() as cluster:
        assert "no workers for 1 s" in cli(*given, f"--scheduler={cluster.address}", code=1)
    assert not Path("o").exists()


def test_the_default_cluster_never_asks_the_network_for_its_address(cli, monkeypatch):
    """Dask would find it by connecting a socket to a public host."""
    asked = []
    monkeypatch.setattr(inproc.global_manager, "_ip", None)
    monkeypatch.setattr("distributed.utils._get_ip", lambda host, *_, **__: asked.append(host))
    cli("run", *DEMO, "--out=o")
    assert asked == []


def test_the_default_cluster_starts_no_dashboard(cli, monkeypatch):
    """Jobs on two threads of one process would race to import it."""
    monkeypatch.setattr(distributed, "dashboard", Mock(), raising=False)
    monkeypatch.setitem(sys.modules, "distributed.dashboard", distributed.dashboard)
    monkeypatch.setitem(sys.modules, "distributed.dashboard.worker", distributed.dashboard.worker)
    cli("run", *DEMO, "--out=o")
    assert distributed.dashboard.worker.mock_calls == []


def test_tls_through_dasks_own_settings():
    trusted = certificate("ours.pem")
    stranger = certificate("theirs.pem")
    with (
        scheduler("tls", env=trusted) as cluster,
        worker(cluster.address, env=trusted),
    ):
        given = "run", *DEMO, f"--scheduler={cluster.address}", "--out=o"
        with client(*given, "--cluster-timeout=2", env=stranger) as refused:
            assert "cannot reach the scheduler" in finish(refused, 1)
        subprocess.run([*LIABILITY, *given], env=trusted, check=True, capture_output=True)
    assert Path("o/_SUCCESS").exists()
