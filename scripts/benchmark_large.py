"""Measure the figures of docs/large-runs.md. Run it on an idle machine with 45 GB of free disk.

python scripts/benchmark_large.py [memory] [out-of-core] [workers] [scheduler] [--image PANORAMA]
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import distributed
import numpy as np
import psutil
from benchmark import KernelClock, noisy_torus, timed, warm_up
from PIL import Image

import chunkcpm as cpm

GIB = 1 << 30


def watched(folder: Path, *arguments: object) -> str:
    """Run the command line, and sample the resident memory of all its processes and its disk."""
    disk_before, started, memory, disk = shutil.disk_usage(folder).used, time.perf_counter(), 0, 0
    command = [sys.executable, "-m", "chunkcpm", *map(str, arguments), "--quiet"]
    process = psutil.Popen(command, cwd=folder, env=os.environ | {"TMPDIR": str(folder)})
    while process.poll() is None:
        with suppress(psutil.Error):
            memory = max(
                memory, sum(each.memory_info().rss for each in (process, *process.children(recursive=True)))
            )
        disk = max(disk, shutil.disk_usage(folder).used - disk_before)
        time.sleep(0.05)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return (
        f"{time.perf_counter() - started:.0f} s, {memory / GIB:.2f} GiB resident, {disk / 1e9:.1f} GB of disk"
    )


def filter_panorama(image: Path, h: float, *options: object) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        common = ("filter", image, "out.png", "--surface", "sphere", "--store", "run.zarr")
        usage = watched(folder, *common, "--h", h, *options)
        nodes = cpm.Band.open(folder / "run.zarr").nodes
        stored = sum(file.stat().st_size for file in (folder / "run.zarr").rglob("*") if file.is_file())
        print(f"h = {h} {options}: {nodes:,} nodes, {usage}; {stored / 1e9:.1f} GB kept")


def memory(image: Path) -> None:
    for h in (0.0034, 0.001):
        filter_panorama(image, h, "--steps", 8, "--memory", "2GiB")
    filter_panorama(image, 0.0034, "--steps", 8, "--memory", "2GiB", "--workers", 2)


def out_of_core(image: Path) -> None:
    for limit in ("12GiB", "1GiB"):
        filter_panorama(image, 0.0034, "--memory", limit)


def local_cluster(workers: int) -> distributed.Client:
    return distributed.Client(
        n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )


def workers(image: Path) -> None:
    band, u0 = noisy_torus(0.006, 3)
    u0, method, seconds = u0.values, cpm.EdgeEnhancing(0.64 * band.h**2, 2.56 * band.h**2), {}
    with tempfile.TemporaryDirectory() as folder:
        cpm.diffuse(band, u0, method, steps=0, store=folder)
        for count in (1, 2):
            with local_cluster(count) as client:
                client.run(_warm_worker)
                stored = cpm.open_run(folder).snapshot()
                seconds[count], _ = timed(
                    lambda stored=stored: cpm.diffuse(band, stored, method, steps=52), 2
                )
    print(f"{band.nodes:,} nodes: one worker {seconds[1]:.1f} s, two {seconds[2]:.1f} s")


def _warm_worker() -> None:
    import chunkcpm.diffusion  # noqa: F401


def scheduler(image: Path) -> None:
    """What a round costs beyond its kernels: the scheduler's processor time, and scratch traffic."""
    method = cpm.EdgeEnhancing(0.64 * 0.006**2, 2.56 * 0.006**2)
    for chunk_nodes in (None, 16_384):
        band = cpm.Band.build(cpm.Torus(), 0.006, chunk_nodes=chunk_nodes)
        u0 = band.sample(lambda points: np.sin(30 * points))
        with local_cluster(2) as client, KernelClock() as clock:
            processes = [psutil.Process(pid) for pid in client.run(os.getpid).values()]
            before, started = [process.io_counters() for process in processes], time.process_time()
            cpm.diffuse(band, u0, method, steps=8 if chunk_nodes else 52)
            here = time.process_time() - started  # The scheduler runs in this process.
            after = [process.io_counters() for process in processes]
        read, written = (
            sum(getattr(b, name) - getattr(a, name) for a, b in zip(before, after, strict=True)) / band.nodes
            for name in ("read_chars", "write_chars")
        )
        tasks = clock.rounds * -(-band.nodes // band.chunk_nodes)
        print(
            f"chunks of {band.chunk_nodes:,}: {clock.rounds} rounds, {tasks:,} tasks in them; "
            f"{here / tasks * 1e3:.2f} ms of scheduler and client a task; "
            f"{clock.seconds / band.nodes * 1e6:.2f} µs of kernels a node; "
            f"{read / clock.rounds:.0f} bytes read and {written / clock.rounds:.0f} written a node and round"
        )


SECTIONS = {"memory": memory, "out-of-core": out_of_core, "workers": workers, "scheduler": scheduler}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; by default all")
    parser.add_argument(
        "--image", type=Path, help="an equirectangular picture; by default, 2048×1024 of noise"
    )
    given = parser.parse_args()
    warm_up(3)
    with tempfile.TemporaryDirectory() as scratch:
        noise = Path(scratch, "noise.png")
        Image.fromarray(np.random.default_rng(0).integers(0, 256, (1024, 2048, 3), np.uint8)).save(noise)
        for section in given.sections or SECTIONS:
            print(f"== {section}", flush=True)
            SECTIONS[section]((given.image or noise).resolve())
