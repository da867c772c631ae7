#!/bin/sh
# Installs what the integration tests start. They run private copies, and no system service.
set -eu
missing=
command -v slurmctld >/dev/null || missing="$missing slurmctld slurmd slurm-client munge"
command -v ip >/dev/null || missing="$missing iproute2"
command -v java >/dev/null || missing="$missing default-jre-headless"
command -v buildah >/dev/null || missing="$missing buildah"
command -v debootstrap >/dev/null || missing="$missing debootstrap"
if [ -n "$missing" ]; then
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $missing >/dev/null
fi
