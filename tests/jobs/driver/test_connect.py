"""An embedded cluster leaves the caller's process as it found it."""

import copy
import gc
import logging
import weakref
from contextlib import ExitStack

import dask.config

from liability_jobs.driver.connect import connect
from liability_jobs.spec.settings import Resources
from tests.processes import wait_until


def test_overlapping_clusters_keep_their_settings_and_then_restore_the_callers(caplog):
    caplog.set_level(logging.INFO, "liability")
    caplog.set_level(logging.INFO, "distributed")
    dask_log, before = logging.getLogger("distributed"), copy.deepcopy(dask.config.config)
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
