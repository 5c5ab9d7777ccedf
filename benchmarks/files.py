"""Time reading, sampling and writing a large textured scan, against the time that filtering it takes.

    python -m benchmarks.files --memory 2GiB
    python -m benchmarks.files --files-only

The scan is a torus of 2 million triangles in 64 charts, with a noisy 8192² texture. Each measurement runs
in a process of its own, after a small scan has loaded the compiled code. Times are the processor's,
summed over threads.
"""

import argparse
import math
import multiprocessing
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from PIL import Image

import chunkcpm
from chunkcpm import io
from chunkcpm.io.parsing.text import format_rows
from chunkcpm.surfaces.base import Points
from chunkcpm.surfaces.sites import Sites

CHARTS_ACROSS = 8
GUTTER = 0.02
NODES_PER_PIXEL = 9.4
BATCH = 1 << 18

Measurements = dict[str, tuple[float, int]]
"""Seconds of processor time and peak resident bytes, by stage."""


def on_torus(u: np.ndarray, v: np.ndarray) -> Points:
    radius = 1 + 0.4 * np.cos(2 * np.pi * v)
    return np.column_stack(
        [radius * np.cos(2 * np.pi * u), radius * np.sin(2 * np.pi * u), 0.4 * np.sin(2 * np.pi * v)]
    )


def make_scan(folder: Path, triangles: int, side: int) -> Path:
    cells = math.ceil(math.sqrt(triangles / 2) / CHARTS_ACROSS)  # Along one side of a chart.
    count = cells * CHARTS_ACROSS
    within = GUTTER + (1 - 2 * GUTTER) * np.arange(cells + 1) / cells
    uv_steps = ((np.arange(CHARTS_ACROSS)[:, None] + within) / CHARTS_ACROSS).ravel()
    row, column = np.indices((count, count)).reshape(2, -1, 1)
    up, right = np.array([0, 0, 1, 0, 1, 1]), np.array([0, 1, 1, 0, 1, 0])
    vertices = (row + up) % count * count + (column + right) % count
    uvs = (row + row // cells + up) * len(uv_steps) + column + column // cells + right
    folder.mkdir(parents=True)
    with (folder / "scan.obj").open("wb") as stream:
        stream.write(b"mtllib scan.mtl\nusemtl skin\n")
        stream.write(format_rows("v %.7f %.7f %.7f\n", on_torus(column.ravel() / count, row.ravel() / count)))
        stream.write(
            format_rows("vt %.7f %.7f\n", np.stack(np.meshgrid(uv_steps, uv_steps), -1).reshape(-1, 2))
        )
        stream.write(format_rows("f %d/%d %d/%d %d/%d\n", np.stack([vertices, uvs], -1).reshape(-1, 6) + 1))
    (folder / "scan.mtl").write_text("newmtl skin\nKd 1 1 1\nmap_Kd skin.png\n")
    pixels = np.random.default_rng(0).integers(40, 72, (side, side, 3), np.uint8)
    stripes = (np.arange(side) // 50 % 2).astype(np.uint8)
    pixels[..., 0] += 120 * stripes
    pixels[..., 1] += 120 * stripes[:, None]
    Image.fromarray(pixels).save(folder / "skin.png", compress_level=1)
    return folder / "scan.obj"


@contextmanager
def measuring(stage: str, measurements: Measurements) -> Iterator[None]:
    process, done, sizes = psutil.Process(), threading.Event(), []

    def watch() -> None:
        while not sizes or not done.wait(0.01):
            sizes.append(process.memory_info().rss)

    watcher = threading.Thread(target=watch)
    watcher.start()
    start = time.process_time()
    try:
        yield
    finally:
        seconds = time.process_time() - start
        done.set()
        watcher.join()
    measurements[stage] = seconds, max(sizes)


def measure_files(scan: Path, h: float | None) -> Measurements:
    """Reading, sampling at as many points as the band has nodes, and writing, on one thread."""
    measurements: Measurements = {}
    with measuring("read", measurements):
        document = io.read(scan)
    h = h or document.pixel_size
    nodes = round(NODES_PER_PIXEL * document.surface.area / h**2)
    print(f"{document.surface}, h = {h:.3g}, {nodes:,} nodes, {document.nbytes / 2**20:,.0f} MiB planned")
    with measuring("sample", measurements):
        picture, apart = document.picture(h), 0.0
        for batch in range(batches := math.ceil(nodes / BATCH)):
            start = time.process_time()
            sites = patch_of_sites(document.surface, batch, batches)
            apart += time.process_time() - start
            picture(sites)
        del picture
    measurements["sample"] = measurements["sample"][0] - apart, measurements["sample"][1]
    with measuring("write", measurements):
        document.write(scan.parent / "written" / "scan.obj", noisy_values)
    return measurements


def patch_of_sites(surface: Any, number: int, count: int) -> Sites:
    """Points on a run of triangles, in order, as a chunk of the band has them."""
    first, stop = (len(surface.faces) * n // count for n in (number, number + 1))
    faces = np.linspace(first, stop, BATCH, endpoint=False, dtype=np.int32)
    weights = np.random.default_rng(number).dirichlet((1, 1, 1), BATCH)
    return Sites(np.einsum("nc,ncx->nx", weights, surface.vertices[surface.faces[faces]]), faces)


def noisy_values(batches: Iterable[Sites]) -> Iterator[np.ndarray]:
    """Stands in for the filter, with a picture that is no easier to compress than a real one."""
    random = np.random.default_rng(0)
    for count in [len(points) for points, _ in batches]:
        yield 0.5 + 0.05 * random.random((count, 3), np.float32)


def measure_filter(scan: Path, h: float | None, memory: str | None) -> Measurements:
    measurements: Measurements = {}
    with measuring("whole run", measurements):
        chunkcpm.filter_file(scan, scan.parent / "filtered" / "scan.obj", h=h, memory=memory)
    return measurements


def after_warming(
    measure: Callable[..., Measurements], small: Path, scan: Path, *options: Any
) -> Measurements:
    measure(small, None, *options[1:])
    return measure(scan, *options)


def in_own_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--triangles", type=int, default=2_000_000)
    parser.add_argument("--texture-side", type=int, default=8192)
    parser.add_argument("--h", type=float, help="the grid spacing (default: a texel)")
    parser.add_argument("--memory", help="the filter's memory budget, such as 2GiB")
    parser.add_argument("--files-only", action="store_true", help="leave out the filtering")
    parser.add_argument("--folder", type=Path, help="where to put the temporary files")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=options.folder) as folder:
        small = make_scan(Path(folder) / "small", 2000, 64)
        scan = in_own_process(make_scan, Path(folder) / "large", options.triangles, options.texture_side)
        measurements = in_own_process(after_warming, measure_files, small, scan, options.h)
        files = sum(seconds for seconds, _ in measurements.values())
        if not options.files_only:
            measurements |= in_own_process(
                after_warming, measure_filter, small, scan, options.h, options.memory
            )
    for stage, (seconds, peak) in measurements.items():
        print(f"{stage:<10}{seconds:9.1f} s{peak / 2**20:9,.0f} MiB at the peak")
    if not options.files_only:
        filtering = measurements["whole run"][0] - files
        print(f"The files take {files:.1f} s, and the rest of the run {filtering:.1f} s.")


if __name__ == "__main__":
    main()
