"""What a whole command costs, in a process of its own."""

import compileall
import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

CHECKOUT = Path(__file__).resolve().parents[1]

# A child's peak memory starts at its parent's, so a small process stands between.
_METER = """
import os, sys, time
started = time.perf_counter()
_, status, used = os.wait4(os.spawnvp(os.P_NOWAIT, sys.argv[1], sys.argv[1:]), 0)
print(used.ru_utime + used.ru_stime, time.perf_counter() - started, used.ru_maxrss / 2**20)
sys.exit(status != 0)
"""


class Cost(NamedTuple):
    seconds: float
    """Of CPU time."""
    by_the_clock: float
    gib: float

    def __str__(self) -> str:
        return f"{self.seconds:.2f} CPU s, {self.by_the_clock:.2f} s by the clock, {self.gib:.2f} GiB"


def chunkcpm(*arguments: object) -> list[str]:
    """Spell a command, which runs the checkout that `cost_of` is given wherever it is started."""
    return [sys.executable, "-P", "-m", "chunkcpm", *map(str, arguments)]


def cost_of(
    command: list[str], repeats: int = 1, checkout: Path = CHECKOUT, folder: Path | None = None, **more: str
) -> Cost:
    """Run a command, with `more` in its environment, and give the cheapest of the repeats."""
    compileall.compile_dir(checkout / "chunkcpm", quiet=1)  # As pip does when it installs a release.
    costs, environment = [], os.environ | {"PYTHONPATH": str(checkout)} | more
    for _ in range(repeats):
        metered = [sys.executable, "-c", _METER, *command]
        done = subprocess.run(metered, cwd=folder, env=environment, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(done.stderr)
        costs.append(Cost(*map(float, done.stdout.split()[-3:])))
    return min(costs)
