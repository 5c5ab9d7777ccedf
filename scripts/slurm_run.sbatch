#!/usr/bin/env bash
# From the checkout: sbatch scripts/slurm_run.sbatch --jobs 8 -- scan.obj out/scan.obj --store run.zarr
# Five minutes before its wall time, this job stops the run and queues itself again to resume it.
# The run has two of them to stop in, or CHUNKCPM_GRACE_SECONDS.
# After three turns in a row without progress, the run fails and the job is not queued again.
#SBATCH --job-name=chunkcpm
#SBATCH --time=04:00:00
#SBATCH --cpus-per-task=2
#SBATCH --mem=8G
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=B:USR1@300
set -u

requeue() {
    kill -TERM "$driver"
    # A kill loses no checkpoint, and the next run removes what this one leaves.
    (
        for _ in $(seq "${CHUNKCPM_GRACE_SECONDS:-120}"); do
            kill -0 "$driver" || exit
            sleep 1
        done
        kill -KILL "$driver"
    ) 2>/dev/null &
    wait "$driver" || scontrol requeue "$SLURM_JOB_ID"
    exit
}
trap requeue USR1

python scripts/slurm_run.py "$@" &
driver=$!
wait "$driver"
