"""Time the paper's torus, beside the paper's scheme in sparse matrices. Run it on an idle machine.

python -m benchmarks.torus [torus] [kernels] [build] [halving] [threads] [help]
"""

import argparse
import logging
import multiprocessing
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import dask
import numpy as np

import chunkcpm as cpm
from twins.paper import SparseSolver, find_band

TORUS_H, TORUS_TIME, TORUS_STEPS, BASELINE_STEPS = 0.0125, 1.2e-3, 52, 3
EDGE = {"sigma": 1e-4, "rho": 4e-4, "lambda_rel": 4e-2}
EAR, EAR_TIME = {"sigma": 1e-4, "rho": 5e-4, "alpha": 1e-3, "b_rel": 1e-6}, 1.1e-4


def timed(work: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The best time, and the result."""
    seconds = []
    for _ in range(repeats):
        started = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - started)
    return min(seconds), result


def in_new_process(work: Callable[..., dict[str, float]], *arguments: Any) -> dict[str, float]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def peak_mib() -> float:
    with Path("/proc/self/status").open() as status:
        return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 1024


class KernelClock(logging.Handler):
    """Adds up what the engine logs of each round."""

    def __enter__(self) -> "KernelClock":
        self.seconds, self.rounds = 0.0, 0
        logging.getLogger("chunkcpm.engine").addHandler(self)
        logging.getLogger("chunkcpm.engine").setLevel(logging.DEBUG)
        return self

    def __exit__(self, *_: object) -> None:
        logging.getLogger("chunkcpm.engine").removeHandler(self)

    def emit(self, record: logging.LogRecord) -> None:
        self.seconds += record.kernel_seconds
        self.rounds += 1


def stripes(points: np.ndarray, channels: int = 1) -> np.ndarray:
    x, y, z = points.T
    phase = 12 * np.arctan2(x, -y) + 3 * np.arctan2(z, np.hypot(x, y) - 1)
    return np.where(np.sin(phase[:, None] + np.arange(channels)) > 0, 0.8, 0.2)


def noisy_torus(h: float = TORUS_H, channels: int = 1) -> tuple[cpm.Band, Any]:
    band = cpm.Band.build(cpm.Torus(), h)
    return band, cpm.add_noise(band.sample(lambda points: stripes(points, channels)), 0.2).persist()


def warm_up(channels: int) -> None:
    """Load the compiled code, or compile it."""
    band, u0 = noisy_torus(0.05, channels)
    for scheme in ("classic", "auto"):
        cpm.diffuse(band, u0, cpm.EdgeEnhancing(1e-2, 1e-2), steps=1, scheme=scheme)


def run_baseline(channels: int) -> dict[str, float]:
    solver = SparseSolver(TORUS_H, *find_band(cpm.Torus(), TORUS_H))
    u0 = stripes(solver.closest, channels) + np.random.default_rng(0).normal(
        0, 0.2, (len(solver.closest), channels)
    )
    seconds, _ = timed(lambda: solver.diffuse(u0, cpm.EdgeEnhancing(**EDGE), TORUS_TIME, BASELINE_STEPS))
    return {"seconds": seconds * TORUS_STEPS / BASELINE_STEPS, "peak": peak_mib()}


def run_torus(channels: int, scheme: str) -> dict[str, float]:
    warm_up(channels)
    band, u0 = noisy_torus(channels=channels)
    with KernelClock() as clock:
        run = partial(cpm.diffuse, band, u0, cpm.EdgeEnhancing(**EDGE), time=TORUS_TIME, scheme=scheme)
        seconds = [timed(lambda: run().values)[0] for _ in range(5)]
    share = clock.seconds / sum(seconds) / dask.system.CPU_COUNT
    return {"seconds": float(np.median(seconds)), "peak": peak_mib(), "share": share}


def torus() -> None:
    for channels in (1, 3):
        warm_up(channels)
        baseline = in_new_process(run_baseline, channels)
        print(f"{channels} channels: baseline {baseline['seconds']:.0f} s", end=" ")
        print(f"({BASELINE_STEPS} steps, scaled to {TORUS_STEPS}), {baseline['peak']:.0f} MiB")
        for scheme in ("classic", "auto"):
            ours = in_new_process(run_torus, channels, scheme)
            print(
                f"  {scheme}: {ours['seconds']:.2f} s, {baseline['seconds'] / ours['seconds']:.1f} times; "
                f"{ours['peak']:.0f} MiB, {ours['peak'] / baseline['peak']:.2f} of the baseline's; "
                f"{ours['share']:.0%} of the time in kernels"
            )


def kernels() -> None:
    from benchmarks.kernels import report

    report(timed)


def ear_plans(band: cpm.Band) -> None:
    from chunkcpm.band import stored_band
    from chunkcpm.band.budget import Chunking
    from chunkcpm.engine.engine import Engine
    from chunkcpm.engine.plan import MemoryPlan, Size

    layout = stored_band(band).layout
    size = Size(Chunking.of(layout), channels=3, live_channels=40)
    with (
        stored_band(band).context() as context,
        Engine(context, layout, MemoryPlan.exact(context, size), True),
    ):
        pass


def build() -> None:
    from chunkcpm.experiments.ear import ear_mesh

    mesh = ear_mesh()
    ear_plans(cpm.Band.build(mesh, 0.05))
    search, nodes = timed(lambda: find_band(mesh, 0.008))
    assembly, _ = timed(lambda: SparseSolver(0.008, *nodes))
    print(f"{mesh}; baseline at h = 0.008: {search:.2f} s to find the band, {assembly:.2f} s to assemble")
    for h in (0.008, 0.004, 0.002):
        building, band = timed(lambda h=h: cpm.Band.build(mesh, h))
        planning, _ = timed(lambda band=band: ear_plans(band))
        per_node = (building + planning) / band.nodes * 1e9
        print(f"h = {h}: {band.nodes:,} nodes, {building:.2f} + {planning:.2f} s, {per_node:.0f} ns a node")


def halving() -> None:
    from chunkcpm.experiments.ear import ear_mesh, rough_painting

    warm_up(3)
    mesh, previous = ear_mesh(), None
    for h in (0.008, 0.004, 0.002):
        band = cpm.Band.build(mesh, h)
        u0 = cpm.replace_nodes(
            band.sample(rough_painting), 0.67, [[0.05, 0.1, 0.3], [0.1, 0.2, 0.5]]
        ).persist()
        seconds, _ = timed(
            lambda band=band, u0=u0: cpm.diffuse(band, u0, cpm.CoherenceEnhancing(**EAR), time=EAR_TIME)
        )
        print(
            f"h = {h}: {band.nodes:,} nodes, {seconds:.1f} s",
            f"({seconds / previous:.1f} times)" if previous else "",
        )
        previous = seconds


def threads() -> None:
    warm_up(3)
    band, u0 = noisy_torus(0.006, 3)
    method, seconds = cpm.EdgeEnhancing(0.64 * band.h**2, 2.56 * band.h**2), {1: [], 2: []}
    for count in (1, 2, 1, 2):
        with dask.config.set(num_workers=count):
            seconds[count].append(timed(lambda: cpm.diffuse(band, u0, method, steps=26))[0])
    one, two = min(seconds[1]), min(seconds[2])
    print(f"{band.nodes:,} nodes: one thread {one:.1f} s, two {two:.1f} s, {one / two:.2f} times as fast")


def help_page() -> None:
    def python(*arguments: str) -> float:
        return timed(
            lambda: subprocess.run([sys.executable, *arguments], check=True, capture_output=True), 10
        )[0]

    ours, typer = python("-m", "chunkcpm", "--help"), python("-c", "import typer")
    print(f"chunkcpm --help {ours * 1e3:.0f} ms, import typer {typer * 1e3:.0f} ms: {ours / typer:.1f} times")


SECTIONS = {section.__name__: section for section in (torus, kernels, build, halving, threads)}
SECTIONS["help"] = help_page

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; by default all")
    for name in parser.parse_args().sections or SECTIONS:
        print(f"== {name}", flush=True)
        SECTIONS[name]()
