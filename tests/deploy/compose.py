"""Read the deployment files, and run the Compose file without a container engine."""

import re
import subprocess
from contextlib import ExitStack
from pathlib import Path

import yaml

from tests.processes import free_port, started
from tests.support import DEPLOY, EXAMPLES, manifest


def read(name):
    return yaml.safe_load((DEPLOY / name).read_text())


def read_all(name):
    return list(yaml.safe_load_all((DEPLOY / name).read_text()))


def cron_pod():
    _settings, cron = read_all("kubernetes/cronjob.yaml")
    return cron["spec"]["jobTemplate"]["spec"]["template"]["spec"]


def run_compose(environment):
    """Compose's commands as plain processes, with its host names and mounts made local."""
    port = free_port()
    local = {"scheduler:8786": f"127.0.0.1:{port}", "=scheduler": "=127.0.0.1", "=8786": f"={port}"}
    local |= {"=/examples": f"={EXAMPLES}", "=/data": f"={Path.cwd()}"}

    def here(text):
        return re.sub("|".join(local), lambda found: local[found[0]], text)

    services = read("compose.yaml")["services"]
    assert not any("ports" in service for service in services.values())
    with ExitStack() as stack:
        for name in ("scheduler", "worker"):
            command = *map(here, services[name]["command"]), "--dashboard-address=127.0.0.1:0"
            stack.enter_context(started(*command, env=environment))
        variables = {name: here(value) for name, value in services["job"]["environment"].items()}
        subprocess.run(
            list(map(here, services["job"]["command"])), env=environment | variables, check=True
        )
    assert manifest("books")["totals"]["events"] == 12
