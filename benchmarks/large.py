"""Measure the memory and the disk of large runs. It needs 50 GB of disk.

python -m benchmarks.large DATA [agreement] [disk] [forecast] [tenfold] [scan]
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import nibabel
import numpy as np
import psutil
from folds import crumpled
from shapes import METHODS, in_cells, waves

import chunkcpm as cpm
from benchmarks.files import make_scan
from benchmarks.torus import warm_up
from chunkcpm import io
from chunkcpm.runtime.disk import used_bytes
from chunkcpm.storage.folder import Folder
from chunkcpm.surfaces.sites import Sites

GIB = 1 << 30


class Usage(NamedTuple):
    seconds: float
    memory: int
    disk: int

    def __str__(self) -> str:
        return (
            f"{self.seconds:.1f} s, {self.memory / GIB:.2f} GiB resident, {self.disk / GIB:.3f} GiB of disk"
        )


def command(*arguments: object) -> list[str]:
    return [sys.executable, "-m", "chunkcpm", "filter", *map(str, arguments)]


def watched(folder: Path, *arguments: object) -> Usage:
    """Run `filter` in an empty folder, and sample the resident memory of all its processes, and its files."""
    started, memory, disk = time.perf_counter(), 0, 0
    env = os.environ | {"TMPDIR": str(folder)}
    process = psutil.Popen(command(*arguments, "--quiet"), cwd=folder, env=env)
    while process.poll() is None:
        with suppress(psutil.Error):
            family = process, *process.children(recursive=True)
            memory = max(memory, sum(each.memory_info().rss for each in family))
        counting = time.perf_counter()
        with suppress(OSError):
            disk = max(disk, used_bytes(Folder.at(folder)))
        with suppress(psutil.TimeoutExpired):
            process.wait(max(0.1, 30 * (time.perf_counter() - counting)))
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, arguments)
    return Usage(time.perf_counter() - started, memory, disk)


def measured(*arguments: object, folder: Path | None = None) -> None:
    """Print a run's forecast, and what it really takes."""
    with tempfile.TemporaryDirectory() as name:
        folder, arguments = folder or Path(name), (*arguments, "--store", "run.zarr")
        plan = subprocess.check_output(command(*arguments, "--dry-run"), cwd=folder, text=True)
        usage, nodes = watched(folder, *arguments), cpm.Band.open(folder / "run.zarr").nodes
    print(*(getattr(argument, "name", argument) for argument in arguments))
    print(f"  {nodes:,} nodes: {usage}, {usage.disk / nodes:.0f} bytes a node")
    print(
        "  forecast:",
        *re.findall(r"(?:^time|^disk|^sweeps) +(.*)", plan, re.MULTILINE),
        sep=" | ",
        flush=True,
    )


def panorama(given: argparse.Namespace, h: float) -> tuple[object, ...]:
    return given.data / "images" / "jupiter.jpg", "out.png", "--surface", "sphere", "--h", h


def agreement(given: argparse.Namespace) -> None:
    def compare(label: str, band: cpm.Band, u0: np.ndarray, names: tuple[str, ...], pixel: float) -> None:
        for name in names:
            options = {"method": in_cells(name, pixel), "time": 7.7 * pixel**2}
            exact = cpm.diffuse(band, u0, **options).values
            wide = cpm.diffuse(band, u0, ghosts="wide", **options).values
            print(f"{label}, {name}: {np.abs(wide - exact).max() / np.ptp(u0):.1e} of the range", flush=True)

    def noisy(band: cpm.Band, size: float) -> np.ndarray:
        return cpm.add_noise(band.sample(lambda points: waves(3)(points / size)), 0.1).values

    cortex = cpm.Mesh(*nibabel.load(given.data / "cortex" / "pial_left.gii").agg_data())
    for label, surface, h, pixel, size in (
        ("sphere", cpm.Sphere(), 0.01, 0.01, 1),
        ("cortex", cortex, 3.0, 3.0, 100),
        ("a quarter of the pixel", cpm.Sphere(0.6), 0.01, 0.04, 2),
    ):
        band = cpm.Band.build(surface, h, chunk_nodes=100_000)
        compare(label, band, noisy(band, size), METHODS if h == pixel else METHODS[2:], pixel)
    head = io.read(given.data / "head" / "head.obj")
    band = cpm.Band.build(head.surface, head.pixel_size)
    picture = head.picture(band.h)
    compare("head", band, band.sample(lambda at: picture(Sites(at))).values, ("edge",), band.h)


def disk(given: argparse.Namespace) -> None:
    for job in (panorama(given, 0.0034), (given.data / "head" / "head.obj", "out/head.obj")):
        for ghosts in ("exact", "wide"):
            measured(*job, "--memory", "2GiB", "--ghosts", ghosts)


def forecast(given: argparse.Namespace) -> None:
    with tempfile.TemporaryDirectory() as name:
        mesh, surface, series = (
            crumpled(32_000, noise=0.02),
            Path(name, "cortex.obj"),
            Path(name, "series.npy"),
        )
        lines = [f"v {x} {y} {z}" for x, y, z in mesh.vertices]
        surface.write_text("\n".join(lines + [f"f {a} {b} {c}" for a, b, c in mesh.faces + 1]))
        np.save(series, np.random.default_rng(0).normal(size=(32_000, 300)).astype(np.float32))
        measured(surface, "out.npy", "--data", series, "--method", "gaussian", "--fwhm", 3)


def tenfold(given: argparse.Namespace) -> None:
    h = io.read(given.data / "head" / "head.obj").pixel_size / 10**0.5
    options = "--h", h, "--steps", 52, "--sigma", 0.64 * h * h, "--rho", 2.56 * h * h
    measured(
        given.data / "head" / "head.obj", "out/head.obj", *options, "--memory", "2GiB", "--ghosts", "wide"
    )


def scan(given: argparse.Namespace) -> None:
    """It leaves the scan, the store and the result in the folder "scan"."""
    source = make_scan(Path("scan", "in").resolve(), 2_000_000, 8192)
    (folder := Path("scan", "run").resolve()).mkdir()
    measured(source, "out/scan.obj", "--memory", "4GiB", "--ghosts", "wide", folder=folder)


SECTIONS = {section.__name__: section for section in (agreement, disk, forecast, tenfold, scan)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=lambda name: Path(name).resolve())
    parser.add_argument("sections", nargs="+", choices=SECTIONS)
    given = parser.parse_args()
    warm_up(3)
    for section in given.sections:
        print(f"== {section}", flush=True)
        SECTIONS[section](given)
