#!/usr/bin/env bash
# From the checkout: sbatch scripts/slurm_run.sbatch --jobs 8 -- scan.obj out/scan.obj --store run.zarr
# Five minutes before its wall time, this job stops the run and queues itself again to resume it.
#SBATCH --job-name=chunkcpm
#SBATCH --time=04:00:00
#SBATCH --cpus-per-task=2
#SBATCH --mem=8G
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=B:USR1@300
set -u

python scripts/slurm_run.py "$@" &
driver=$!

requeue() {
    kill -TERM "$driver"
    wait "$driver" || scontrol requeue "$SLURM_JOB_ID"
    exit
}
trap requeue USR1
wait "$driver"
