#!/bin/bash
# Starts a one-node Slurm in the current folder, runs `sbatch --wait "$@"`, and stops it.
# Slurm listens on every interface, so run this in a network namespace that has only loopback.
set -euo pipefail
ip link set lo up
ip address add 127.0.0.2/8 dev lo  # With 127.0.0.1 alone, getaddrinfo says there is no IPv4.
mkdir state spool
cat > slurm.conf <<CONF
ClusterName=test
SlurmctldHost=$(hostname -s)(127.0.0.1)
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket=$PWD/munge.socket
StateSaveLocation=$PWD/state
SlurmdSpoolDir=$PWD/spool
SlurmctldPidFile=$PWD/slurmctld.pid
SlurmdPidFile=$PWD/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SlurmdParameters=config_overrides
NodeName=$(hostname -s) NodeAddr=127.0.0.1 CPUs=2 RealMemory=5000
PartitionName=main Nodes=ALL Default=YES State=UP
CONF
export SLURM_CONF=$PWD/slurm.conf

trap 'kill $(jobs -p)' EXIT
mungekey --create --keyfile munge.key
munged --foreground --force --key-file munge.key --socket "$PWD/munge.socket" \
    --pid-file munge.pid --seed-file munge.seed &
until [ -S munge.socket ]; do sleep 0.1; done
slurmctld -D &
slurmd -D &
until sinfo --noheader --format %t 2>/dev/null | grep -qx idle; do sleep 0.5; done
sbatch --wait "$@"
