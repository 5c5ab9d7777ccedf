"""Run many trials, inside namespaces that let them mount a small disk and hide their servers."""

import argparse
import os
import re
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import chunkcpm as cpm
from testbeds import chaos, forks
from testbeds.chaos.driver import Failure
from testbeds.chaos.trials import Outcome, chaos_in
from testbeds.real_servers import UNSHARE, SeaweedFS, lacking


def main() -> None:
    parser = argparse.ArgumentParser(description=chaos.__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--first", type=int, default=0, help="the seed of the first run")
    parser.add_argument("--jobs", default="", help="make only the runs whose job matches this pattern")
    parser.add_argument("--is-inside", action="store_true", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.is_inside:
        subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    elif not lacking():
        os.execvp(UNSHARE[0], [*UNSHARE, sys.executable, "-m", chaos.__name__, *sys.argv[1:], "--is-inside"])
    lack = {
        "SeaweedFS": lacking(*SeaweedFS.PROGRAMS),
        "small disk": lacking(),
        "small output disk": lacking(),
    }
    forks.processes.set_forkserver_preload([*forks.PRELOADED, "testbeds.chaos.driver", "testbeds.chaos.warm"])

    outcomes: list[Outcome] = []
    failed = skipped = 0
    with tempfile.TemporaryDirectory() as folder, chaos_in(Path(folder)) as trials:
        for seed in range(given.first, given.first + given.runs):
            started, (fault, job) = time.monotonic(), trials.drawn(seed)
            if not re.search(given.jobs, job.name):
                continue
            if reason := lack.get(fault.place):
                line, skipped = f"skipped, {fault.name}: {reason}", skipped + 1
            else:
                try:
                    outcomes.append(trials.run(seed))
                    line = ", ".join(outcomes[-1])
                except (Failure, TimeoutError, cpm.ChunkcpmError) as failure:
                    line, failed = f"FAILED, {fault.name}: {failure}", failed + 1
            print(f"{seed:4d} {line} ({time.monotonic() - started:.0f} s)", flush=True)
    for column in zip(*outcomes, strict=True):
        print(", ".join(f"{count} × {value}" for value, count in Counter(column).items()))
    print(f"{len(outcomes)} passed, {failed} failed, {skipped} skipped")
    sys.exit(bool(failed))


if __name__ == "__main__":
    main()
