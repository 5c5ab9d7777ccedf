"""Run a chunkcpm command on workers from SLURM, as scripts/slurm_run.sbatch does.

python scripts/slurm_run.py --jobs 8 --cores 16 -- scan.obj out/scan.obj --store run.zarr

is the same as

chunkcpm filter scan.obj out/scan.obj --store run.zarr --slurm-jobs 8 --slurm-cores 16

To run another command than filter, name it first after the two dashes.
"""

import argparse
import sys

from chunkcpm import cli

COMMANDS = ("filter", "denoise", "repair", "resume")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--jobs", default="4", help="worker jobs to keep running")
    parser.add_argument("--cores", help="in each job")
    parser.add_argument("--memory", help="of each job, such as 32GiB")
    parser.add_argument("--minutes", help="the wall time of each job")
    parser.add_argument("--queue")
    parser.add_argument("--account")
    parser.add_argument("--interface", help="the network that workers reach this machine by, such as ib0")
    parser.add_argument("arguments", nargs="+", help="after --, those of the command")
    options = vars(parser.parse_args())
    arguments = options.pop("arguments")
    command = arguments.pop(0) if arguments[0] in COMMANDS else "filter"
    flags = [part for name, value in options.items() if value for part in (f"--slurm-{name}", value)]
    sys.argv[1:] = [command, *flags, *arguments]
    cli.main()


if __name__ == "__main__":
    main()
