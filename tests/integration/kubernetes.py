"""Kubernetes' control plane and the Dask operator, on loopback. With no kubelet, no pod starts."""

import json
import os
import ssl
import sys
import urllib.error
import urllib.request
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from importlib.metadata import distribution
from pathlib import Path
from uuid import uuid4

import yaml
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import rsa

from tests.processes import free_port, is_listening, program, started, wait_until

CRDS = "dask_kubernetes/operator/deployment/helm/dask-kubernetes-operator/crds"
NAMESPACE = "books"
_AUTHORITY = "certificates/apiserver.crt"


@dataclass
class Api:
    address: str
    token: str

    def request(self, path, document=None):
        """A GET, or a POST of `document`. A refusal is a `RuntimeError` with the reason."""
        headers = {"Authorization": f"Bearer {self.token}", "Content-Type": "application/json"}
        body = None if document is None else json.dumps(document).encode()
        request = urllib.request.Request(self.address + path, body, headers)
        trust = ssl.create_default_context(cafile=_AUTHORITY)
        try:
            with urllib.request.urlopen(request, timeout=30, context=trust) as answer:
                return answer.read()
        except urllib.error.HTTPError as error:
            raise RuntimeError(error.read().decode()) from None

    def answers(self, path):
        with suppress(OSError, RuntimeError):
            return self.request(path)
        return False

    def create(self, document):
        version = document["apiVersion"]
        kind = document["kind"]
        group = f"/apis/{version}" if "/" in version else f"/api/{version}"
        is_global = kind in ("Namespace", "CustomResourceDefinition")
        scope = "" if is_global else f"/namespaces/{NAMESPACE}"
        self.request(f"{group}{scope}/{kind.lower()}s?fieldValidation=Strict", document)

    def list(self, plural):
        return json.loads(self.request(f"/api/v1/namespaces/{NAMESPACE}/{plural}"))["items"]


@contextmanager
def control_plane():
    """Its files and logs go in the working folder. `NAMESPACE` is at the level `restricted`."""
    with ExitStack() as stack:

        def start(name, *command, **options):
            log = stack.enter_context(open(f"{name}.log", "w"))
            stack.enter_context(started(*command, stdout=log, stderr=log, **options))

        api = _start_api_server(start, _start_etcd(start))
        _write_kubeconfig(api)
        for definition in Path(distribution("dask-kubernetes").locate_file(CRDS)).iterdir():
            api.create(yaml.safe_load(definition.read_text()))
        labels = {"pod-security.kubernetes.io/enforce": "restricted"}
        metadata = {"name": NAMESPACE, "labels": labels}
        api.create({"apiVersion": "v1", "kind": "Namespace", "metadata": metadata})
        flags = "--kubeconfig=kubeconfig", "--secure-port=0", "--leader-elect=false"
        controllers = "--controllers=cronjob,job,deployment,replicaset,serviceaccount"
        start("controllers", program("kube-controller-manager"), *flags, controllers)
        wait_until(lambda: api.list("serviceaccounts"))
        wait_until(lambda: api.answers("/apis/kubernetes.dask.org/v1/daskjobs"))
        operator = "-m", "dask_kubernetes.operator.controller", "--all-namespaces", "--standalone"
        environment = os.environ | {"KUBECONFIG": os.path.abspath("kubeconfig")}
        start("operator", sys.executable, "-m", "kopf", "run", *operator, env=environment)
        yield api


def _start_etcd(start):
    port = free_port()
    clients = f"http://127.0.0.1:{port}"
    peers = f"http://127.0.0.1:{free_port()}"
    flags = {
        "listen-client-urls": clients,
        "advertise-client-urls": clients,
        "listen-peer-urls": peers,
        "initial-advertise-peer-urls": peers,
        "initial-cluster": f"default={peers}",
    }
    start("etcd", program("etcd"), *(f"--{name}={value}" for name, value in flags.items()))
    wait_until(lambda: is_listening(port))
    return clients


def _start_api_server(start, etcd):
    port = free_port()
    api = Api(f"https://127.0.0.1:{port}", uuid4().hex)
    Path("tokens.csv").write_text(f"{api.token},admin,admin,system:masters\n")
    key = rsa.generate_private_key(65537, 2048).private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    Path("accounts.key").write_bytes(key)
    flags = {
        "etcd-servers": etcd,
        "bind-address": "127.0.0.1",
        "advertise-address": "127.0.0.1",
        "endpoint-reconciler-type": "none",
        "secure-port": port,
        "cert-dir": "certificates",
        "token-auth-file": "tokens.csv",
        "authorization-mode": "RBAC",
        "service-account-issuer": api.address,
        "service-account-key-file": "accounts.key",
        "service-account-signing-key-file": "accounts.key",
        # Only names in etcd: nothing routes to these addresses.
        "service-cluster-ip-range": "127.1.0.0/24",
    }
    start("api", program("kube-apiserver"), *(f"--{name}={value}" for name, value in flags.items()))
    wait_until(lambda: api.answers("/readyz"))
    return api


def _write_kubeconfig(api):
    cluster = {"server": api.address, "certificate-authority": os.path.abspath(_AUTHORITY)}
    config = {
        "apiVersion": "v1",
        "kind": "Config",
        "clusters": [{"name": "test", "cluster": cluster}],
        "users": [{"name": "test", "user": {"token": api.token}}],
        "contexts": [{"name": "test", "context": {"cluster": "test", "user": "test"}}],
        "current-context": "test",
    }
    Path("kubeconfig").write_text(yaml.safe_dump(config))
