"""A proxy on loopback, in front of a store, which counts, delays and drops requests."""

import re
import socket
import socketserver
import threading
import time
from contextlib import contextmanager, suppress

import numpy as np

_END_OF_HEAD = b"\r\n\r\n"
_LONGEST_HEAD_BYTES = 1 << 14
_BUFFER_BYTES = 1 << 20


class Proxy(socketserver.ThreadingTCPServer):
    """Passes HTTP on to a port, and keeps each request's first line and the bytes that pass."""

    daemon_threads = True
    request_queue_size = 128

    def __init__(self, port, delay):
        super().__init__(("127.0.0.1", 0), _Relay)
        self.port = port
        self.delay = delay
        # Given a request's first line, this says whether to drop it.
        self.drops = lambda _: False
        # Whether a dropped request's connection is then left open in silence, or closed.
        self.is_silent = False
        self.forget()

    def forget(self):
        """Start to count afresh."""
        self.requests = []
        self.moved = []


@contextmanager
def proxy_to(port, delay=0.0):
    with Proxy(port, delay) as proxy:
        threading.Thread(target=proxy.serve_forever, daemon=True).start()
        try:
            yield proxy
        finally:
            proxy.shutdown()


class _Relay(socketserver.BaseRequestHandler):
    """One connection through the proxy. Replies pass back on a thread of their own."""

    def handle(self):
        with socket.create_connection(("127.0.0.1", self.server.port)) as store, suppress(OSError):
            for side in (store, self.request):
                side.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            threading.Thread(
                target=self._pass, args=(store, self.request, np.inf), daemon=True
            ).start()
            while head := self._head():
                line = head.partition(b" HTTP")[0].decode()
                self.server.requests.append(line)
                if self.server.drops(line):
                    while self.server.is_silent and self.request.recv(_BUFFER_BYTES):
                        pass
                    return
                time.sleep(self.server.delay)
                store.sendall(head)
                length = re.search(rb"(?i)\ncontent-length: *(\d+)", head)
                self._pass(self.request, store, int(length[1]) if length else 0)

    def _head(self):
        """Return the next request up to the end of its headers, or nothing if the client left."""
        while seen := self.request.recv(_LONGEST_HEAD_BYTES, socket.MSG_PEEK):
            if (end := seen.find(_END_OF_HEAD)) >= 0:
                return self.request.recv(end + len(_END_OF_HEAD))
        return b""

    def _pass(self, source, target, left):
        """Copy `left` bytes from one socket to another, or fewer if either closes."""
        room = memoryview(bytearray(_BUFFER_BYTES))
        with suppress(OSError):
            while left and (received := source.recv_into(room, int(min(left, len(room))))):
                target.sendall(room[:received])
                self.server.moved.append(received)
                left -= received
