"""Several hosts on one machine: network namespaces, joined by a switch in the first of them.

No link or address is made outside these namespaces.
"""

import os
import subprocess
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass


@dataclass(frozen=True)
class Host:
    """One namespace. Host 0 has the switch, and each other one has a cable to it."""

    number: int

    @property
    def name(self):
        return f"liability-{os.getpid()}-{self.number}"

    @property
    def address(self):
        return f"192.0.2.{self.number + 1}"

    @property
    def prefix(self):
        """Return what must stand before a command for it to run on this host."""
        return "ip", "netns", "exec", self.name

    def ip(self, arguments):
        subprocess.run(["ip", "-netns", self.name, *arguments.split()], check=True)

    def plug(self, is_in):
        Host(0).ip(f"link set port{self.number} {'up' if is_in else 'down'}")


@contextmanager
def hosts(count):
    """Yield this many hosts that can reach each other, and nothing else."""
    made = [Host(number) for number in range(count)]
    first, *others = made
    with ExitStack() as stack:
        for host in made:
            subprocess.run(["ip", "netns", "add", host.name], check=True)
            stack.callback(subprocess.run, ["ip", "netns", "delete", host.name], check=True)
            host.ip("link set lo up")
        first.ip("link add wire type bridge")
        for host in others:
            port = f"port{host.number}"
            first.ip(f"link add {port} type veth peer name wire netns {host.name}")
            first.ip(f"link set {port} master wire up")
        for host in made:
            host.ip(f"address add {host.address}/24 dev wire")
            host.ip("link set wire up")
        yield made
