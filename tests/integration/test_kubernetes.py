"""The manifests on a real API server, in a namespace at the Pod Security level `restricted`."""

import time
from collections import Counter

import pytest

from tests.deploy.compose import cron_pod, read, read_all
from tests.integration.kubernetes import control_plane
from tests.processes import wait_until

pytestmark = [pytest.mark.integration, pytest.mark.servers]


def test_the_controllers_and_the_operator_create_every_pod():
    with control_plane() as api:
        settings, cron = read_all("kubernetes/cronjob.yaml")
        cron["spec"]["schedule"] = "* * * * *"
        for document in (settings, cron, read("kubernetes/daskjob.yaml")):
            api.create(document)

        def labels():
            time.sleep(0.5)
            return [pod["metadata"]["labels"] for pod in api.list("pods")]

        expected = {"scheduler": 1, "worker": 8, "job-runner": 1, None: 1}
        wait_until(lambda: Counter(pod.get("dask.org/component") for pod in labels()) == expected)
        (service,) = api.list("services")
        assert any(service["spec"]["selector"].items() <= pod.items() for pod in labels())

        # The script of the CronJob relies on this.
        (nightly,) = (pod for pod in labels() if "dask.org/component" not in pod)
        minutes = int(nightly["batch.kubernetes.io/job-name"].removeprefix("liability-nightly-"))
        assert minutes * 60 == pytest.approx(time.time(), abs=3600)

        lax = cron_pod()
        del lax["containers"][0]["securityContext"]
        with pytest.raises(RuntimeError, match="violates PodSecurity"):
            api.create({"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "a"}, "spec": lax})
