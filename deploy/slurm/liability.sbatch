#!/bin/bash
# One run on a Dask cluster that lives as long as the allocation, with a worker per task:
#   sbatch --ntasks=64 deploy/slurm/liability.sbatch --config nightly.toml --out /shared/books/tonight
# `liability` and `dask` must be on the PATH, and all paths on a file system that the nodes share.
# Set DASK_HOST to the address at which the other nodes reach this one, if it is not its name.
#SBATCH --job-name=liability
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=2G
#SBATCH --time=04:00:00
#SBATCH --requeue
set -euo pipefail

host=${DASK_HOST:-$(hostname)}
contact=$(mktemp -d)/scheduler.json
dask scheduler --host "$host" --port 0 --dashboard-address "$host:0" --no-dashboard \
    --scheduler-file "$contact" &
scheduler=$!
trap 'kill $scheduler ${workers:-} 2>/dev/null; rm -r "$(dirname "$contact")"' EXIT

until address=$(grep -soE '(tcp|tls)://[^"]+' "$contact"); do
    kill -0 "$scheduler"
    sleep 0.5
done
# Our tasks leave Dask nothing to spill, so a paused worker would never resume.
export DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE=False
srun dask worker "$address" --nthreads 1 --memory-limit "${SLURM_MEM_PER_CPU:-2048}MiB" \
    --no-dashboard --death-timeout 60 &
workers=$!

liability run --scheduler "$address" --cluster-timeout 300 "$@"
