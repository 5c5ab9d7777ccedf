"""A large run from Python, to copy and adapt. Start it again after any interruption, and it goes on.

python scripts/large_run.py run.zarr --h 0.001 --memory 2GiB
"""

import argparse
from contextlib import nullcontext

import distributed
import numpy as np

import chunkcpm as cpm


def stripes(points: np.ndarray) -> np.ndarray:
    return 0.5 + 0.3 * np.sign(np.sin(40 * points[:, 2] + 3 * np.sin(5 * points[:, 0])))


def report(stage: str, share: float) -> None:
    print(f"{stage:20} {share:4.0%}", end="\r", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("store", help="a folder or a URL that every worker can reach")
    parser.add_argument("--h", type=float, default=0.004)
    parser.add_argument("--memory", help="for all processes on this machine, such as 2GiB")
    parser.add_argument("--scheduler", help="a dask scheduler's address; by default, local threads")
    given = parser.parse_args()

    with distributed.Client(given.scheduler) if given.scheduler else nullcontext():
        # The band lives in the run's own store, so that it is neither copied nor built twice.
        band = cpm.Band.build(cpm.Sphere(), given.h, store=given.store, memory=given.memory, progress=report)
        u0 = cpm.add_noise(band.sample(stripes, progress=report), 0.2, seed=0)
        method = cpm.EdgeEnhancing(sigma=0.64 * band.h**2, rho=2.56 * band.h**2)
        # Wide ghosts need no scratch, and each finished task is kept.
        cpm.diffuse(band, u0, method, steps=52, ghosts="wide", store=given.store, progress=report)
    print(cpm.open_run(given.store))


if __name__ == "__main__":  # dask's workers import this file.
    main()
