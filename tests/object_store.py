"""S3 on loopback: the settings that point every client at it, and a real MinIO."""

import os
import urllib.request
from contextlib import ExitStack, suppress

from tests.processes import free_port, program, started, wait_until

USER, SECRET = "tester", "very-secret-key"


def use_s3_at(port, monkeypatch, host="127.0.0.1"):
    """No client is left to find credentials in the user's files or at a metadata address."""
    for name in list(os.environ):
        if name.startswith("AWS_"):
            monkeypatch.delenv(name)
    settings = {
        "ENDPOINT_URL": f"http://{host}:{port}",
        "ACCESS_KEY_ID": USER,
        "SECRET_ACCESS_KEY": SECRET,
        "REGION": "us-east-1",
        "DEFAULT_REGION": "us-east-1",
        "EC2_METADATA_DISABLED": "true",
        "CONFIG_FILE": os.devnull,
        "SHARED_CREDENTIALS_FILE": os.devnull,
    }
    for name, value in settings.items():
        monkeypatch.setenv(f"AWS_{name}", value)


class Minio:
    """A server that can be killed, and started again on the same files and port."""

    def __init__(self, folder):
        self.folder = folder
        self.port = free_port()
        self._running = ExitStack()

    def start(self):
        self.launch("127.0.0.1")
        wait_until(self._is_ready)

    def launch(self, host, prefix=()):
        """Start it without waiting. `prefix` can put it into a network namespace."""
        settings = {"ROOT_USER": USER, "ROOT_PASSWORD": SECRET, "BROWSER": "off", "UPDATE": "off"}
        environment = os.environ | {f"MINIO_{name}": value for name, value in settings.items()}
        flags = f"--address={host}:{self.port}", f"--certs-dir={self.folder}/certificates"
        command = program("minio"), "server", *flags, self.folder / "data"
        self._running.enter_context(started(*prefix, *command, env=environment))

    def kill(self):
        self._running.close()

    def _is_ready(self):
        url = f"http://127.0.0.1:{self.port}/minio/health/cluster"
        with suppress(OSError), urllib.request.urlopen(url, timeout=5):
            return True
        return False
