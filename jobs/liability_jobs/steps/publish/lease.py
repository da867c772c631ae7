"""One writer per output folder, on any storage that can create a file exclusively.

Leases are numbered files, and the highest number holds. A lease is taken over by creating the next
number, so of two who try, one fails. The holder rewrites its file every few seconds; a lease is
dead when its process is known to be gone, or when it stays unchanged for a while. No clocks are
compared.
"""

import contextlib
import json
import logging
import os
import re
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from dataclasses import asdict, dataclass

import msgspec
import psutil

from liability_jobs.errors import BusyError
from liability_jobs.storage import atomic
from liability_jobs.storage.location import Location

HEARTBEAT_SECONDS = 3.0
EXPIRY_SECONDS = 30.0

_log = logging.getLogger("liability")
# The tokens of this process's leases that an outage kept it from removing.
_abandoned_tokens: set[str] = set()


@dataclass(frozen=True)
class _Holder:
    """What a lease's file says of the process that holds it."""

    machine: str = ""
    pid: int = 0
    born: int | None = None
    token: str = ""
    # When the file was written. It is only there to make each heartbeat's content differ.
    beat: float = 0.0


class Lease:
    """The right to write a folder, for as long as its file is the highest and holds our token."""

    def __init__(self, folder: Location, number: int) -> None:
        self._folder = folder
        self._number = number
        self._token = uuid.uuid4().hex
        self.file = folder / f"lease-{number}"

    def content(self) -> bytes:
        holder = _Holder(_machine(), os.getpid(), _birth(os.getpid()), self._token, time.time())
        return json.dumps(asdict(holder)).encode()

    def is_held(self) -> bool:
        has_our_token = self._token.encode() in (self.file.read() or b"")
        return has_our_token and max(_numbers(self._folder), default=0) == self._number

    def release(self) -> None:
        try:
            if self.is_held():
                self.file.remove()
            self._folder.remove_if_empty()
        except Exception:  # It lapses when this process ends.
            _abandoned_tokens.add(self._token)

    def confirm(self) -> None:
        if not self.is_held():
            raise BusyError(f"another run has taken over {self._folder}; let it finish")


@contextlib.contextmanager
def hold(folder: Location) -> Iterator[Lease]:
    """Hold a folder's lease for the block, or raise `BusyError` if a living run holds it."""
    lease = _acquire(folder)
    stop = threading.Event()

    def beat() -> None:
        while not stop.wait(HEARTBEAT_SECONDS):
            with contextlib.suppress(Exception):  # A lost lease is found by `confirm`.
                if lease.is_held():
                    atomic.write(lease.file, lease.content())

    heart = threading.Thread(target=beat, daemon=True)
    heart.start()
    try:
        yield lease
    finally:
        stop.set()
        heart.join()
        lease.release()


def _acquire(folder: Location) -> Lease:
    folder.make_folder()
    earlier = _numbers(folder)
    if earlier:
        _wait_until_dead(folder / f"lease-{max(earlier)}")
    lease = Lease(folder, max(earlier, default=0) + 1)
    try:
        folder.make_folder()
        with folder.fs.open(lease.file.key, "xb") as file:
            file.write(lease.content())
    except FileExistsError:
        raise _busy(folder, "") from None
    for number in earlier:
        (folder / f"lease-{number}").remove()
    return lease


def _wait_until_dead(file: Location) -> None:
    """Return once a lease is known to be dead, or raise `BusyError` if its holder lives."""
    content = file.read()
    if content is None:
        return
    try:
        holder = msgspec.convert(json.loads(content), _Holder)
    except (ValueError, msgspec.ValidationError):  # Its holder was killed, or is writing it now.
        holder = _Holder()
    if holder.token in _abandoned_tokens:
        return
    host = holder.machine.partition(" ")[0]
    who = f" on another machine or in another container ({host or 'name unknown'})"
    if holder.machine == _machine():
        who = f" (process {holder.pid})"
        if not _is_alive(holder.pid):
            return
        born = _birth(holder.pid)
        if born is not None and born == holder.born:
            raise _busy(file.parent, who)
        # Either the process id has been used again, or the clock was set. The heartbeat tells.
    _log.info(
        "a run%s has left its lease; if that shows no sign of life for %.0f s, this run takes over",
        who,
        EXPIRY_SECONDS,
    )
    deadline = time.monotonic() + EXPIRY_SECONDS
    while time.monotonic() < deadline:
        time.sleep(HEARTBEAT_SECONDS / 3)
        if (now := file.read()) is None:
            return
        if now != content:
            raise _busy(file.parent, who)


def _busy(folder: Location, who: str) -> BusyError:
    return BusyError(
        f"another run{who} is writing this folder, {folder.parent.short}, so this one changed "
        "nothing; let it finish, stop it, or choose another --out"
    )


def _numbers(folder: Location) -> list[int]:
    matches = (re.fullmatch(r"lease-(\d+)", name) for name in folder.children())
    return [int(match[1]) for match in matches if match]


def _machine() -> str:
    """Return a name for the space within which a process id means one process.

    The host name is not enough, as containers may share one.
    """
    try:
        with open("/proc/sys/kernel/random/boot_id") as boot:
            boot_id = boot.read().strip()
        return f"{socket.gethostname()} {boot_id} {os.readlink('/proc/self/ns/pid')}"
    except OSError:
        return f"{socket.gethostname()} {uuid.getnode()}"


def _is_alive(pid: int) -> bool:
    try:
        return bool(psutil.Process(pid).status() != psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return False
    except psutil.AccessDenied:
        return True


def _birth(pid: int) -> int | None:
    """Return when a process started, in hundredths of a second, or `None` if that is unknown."""
    try:
        started: float = psutil.Process(pid).create_time()
    except psutil.Error:
        return None
    # Linux counts from boot, and psutil adds a boot time that moves with the clock. Other systems
    # store the moment itself, and on Windows each process makes its own estimate of the boot time.
    if psutil.LINUX:
        started -= psutil.boot_time()
    return round(started * 100)
