"""Run `chunkcpm filter` on workers that dask-jobqueue gets from SLURM.

python scripts/slurm_run.py --jobs 8 --cores 16 -- scan.obj out/scan.obj --store run.zarr

Its ghosts are wide, unless you add --ghosts exact.
The same command goes on from the last checkpoint; scripts/slurm_run.sbatch repeats it until it is done.
"""

import argparse
import sys
from contextlib import suppress

import distributed

from chunkcpm import ChunkcpmError, cli, open_run


def store_among(arguments: list[str]) -> str | None:
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    parser.add_argument("--store")
    return parser.parse_known_args(arguments)[0].store


def default_ghosts(store: str) -> list[str]:
    """A run that has begun keeps its own."""
    with suppress(ChunkcpmError):
        open_run(store)
        return []
    return ["--ghosts", "wide"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--jobs", type=int, default=4, help="worker jobs to keep running")
    parser.add_argument("--cores", type=int, default=16, help="in each job")
    parser.add_argument("--minutes", type=int, default=240, help="the wall time of each job")
    parser.add_argument("--queue")
    parser.add_argument("--account")
    parser.add_argument("--interface", help="the network that workers reach this machine by, such as ib0")
    parser.add_argument("filter", nargs="+", help="after --, the arguments of chunkcpm filter")
    given = parser.parse_args()
    if (store := store_among(given.filter)) is None:
        parser.error("add --store with a folder on the shared file system, or the run cannot resume")
    try:
        from dask_jobqueue import SLURMCluster
    except ImportError:
        parser.error("dask-jobqueue is not installed: pip install 'chunkcpm[slurm]'")

    cluster = SLURMCluster(
        cores=given.cores,
        processes=1,  # dask replaces a job that has ended only if it held a single worker.
        memory=f"{2 * given.cores}GiB",
        walltime=str(given.minutes),
        queue=given.queue,
        account=given.account,
        interface=given.interface,
        # Workers retire before SLURM ends their job, and others take their place.
        worker_extra_args=[
            "--lifetime",
            f"{0.9 * given.minutes}m",
            "--lifetime-stagger",
            f"{given.minutes}s",
            "--dashboard-address",
            "127.0.0.1:0",
        ],
        scheduler_options={"dashboard_address": "127.0.0.1:0"},
    )
    with cluster, distributed.Client(cluster):
        cluster.adapt(minimum_jobs=given.jobs, maximum_jobs=given.jobs)
        sys.argv[1:] = ["filter", *default_ghosts(store), *given.filter]
        cli.main()


if __name__ == "__main__":
    main()
