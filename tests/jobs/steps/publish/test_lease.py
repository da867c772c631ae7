"""The lease that keeps a second job out of a folder."""

import os
from pathlib import Path

import psutil
import pytest

from liability_jobs import JobError
from liability_jobs.steps.publish import lease
from liability_jobs.storage.location import Location
from tests.jobs.json_logs import AS_JSON, error_in
from tests.support import DEMO


def test_a_held_lease_names_its_holder_and_promises_no_resumption(cli):
    with lease.hold(Location.of("o/_liability_work")):
        error = error_in(cli("run", DEMO[0], "--out=o", AS_JSON, code=1))
    assert error["cause"] == "busy"
    assert f"(process {os.getpid()}) is writing this folder, o," in error["message"]
    assert "resumes" not in error["message"]


def test_a_lease_that_an_outage_left_does_not_bar_its_own_process(cli):
    def fail(_):
        raise ConnectionError

    with pytest.MonkeyPatch.context() as patch, lease.hold(Location.of("o/_liability_work")):
        patch.setattr(Location, "remove", fail)
    assert Path("o/_liability_work/lease-1").exists()
    cli("run", DEMO[0], "--out=o")


def test_a_lease_from_another_machine_holds_while_it_beats(monkeypatch):
    monkeypatch.setattr(lease, "HEARTBEAT_SECONDS", 0.05)
    monkeypatch.setattr(lease, "EXPIRY_SECONDS", 3)
    machines = (f"machine {k}" for k in range(10**6))
    monkeypatch.setattr(lease, "_machine", lambda: next(machines))
    folder = Location.of("work")
    with (
        lease.hold(folder),
        pytest.raises(JobError, match="on another machine"),
        lease.hold(folder),
    ):
        pass
    monkeypatch.setattr(lease, "EXPIRY_SECONDS", 0.2)
    silent = lease._acquire(folder)
    with lease.hold(folder) as second:
        second.confirm()
        with pytest.raises(JobError, match="taken over"):
            silent.confirm()


def test_a_living_holder_is_known_though_estimates_of_the_boot_time_differ(monkeypatch):
    """As on Windows, where a process's start is stored and the boot time is worked out."""
    estimates = iter(range(1000))
    monkeypatch.setattr(psutil, "LINUX", False)
    monkeypatch.setattr(psutil, "boot_time", lambda: next(estimates) / 10)
    folder = Location.of("work")
    lease._acquire(folder)
    with pytest.raises(JobError, match=f"process {os.getpid()}"):
        lease._acquire(folder)


def test_a_living_process_of_another_age_holds_the_lease_only_while_it_beats(monkeypatch):
    births = iter(range(10**6))
    monkeypatch.setattr(lease, "_birth", lambda _: next(births))
    monkeypatch.setattr(lease, "HEARTBEAT_SECONDS", 0.05)
    folder = Location.of("work")
    with lease.hold(folder), pytest.raises(JobError, match=f"process {os.getpid()}"):
        lease._acquire(folder)
    monkeypatch.setattr(lease, "EXPIRY_SECONDS", 0.2)
    silent = lease._acquire(folder)
    assert lease._acquire(folder).is_held()
    assert not silent.is_held()
