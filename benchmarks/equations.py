"""Measure users' own equations, for docs/figures.md.

python -m benchmarks.equations [reaction] [halving] [meshes --data FOLDER]

FOLDER holds cortex/pial_left.gii and head/head.obj.
"""

import argparse
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
import trimesh
from finite_elements import solving_errors
from shapes import in_cells, points_on, waves

import chunkcpm as cpm
from benchmarks.torus import in_new_process, peak_mib
from chunkcpm.experiments.pattern import brusselator
from twins.paper import SparseSolver, find_band

H, DIFFUSIVITIES, STEPS, SPARSE_STEPS = 0.0122, np.array([4e-3, 4e-2]), 256, 16


def clocks(work: Callable[[], Any]) -> tuple[np.ndarray, Any]:
    """Give the seconds by the clock and of CPU time, and the result."""
    started = time.perf_counter(), time.process_time()
    result = work()
    return np.subtract((time.perf_counter(), time.process_time()), started), result


def reaction(given: argparse.Namespace) -> None:
    """The Brusselator on a torus, beside v ← E(v + τ(DLv + f)) in sparse matrices."""

    def start(points: np.ndarray) -> np.ndarray:
        return 3 + np.stack([np.sin(30 * points[:, 0]), np.cos(25 * points[:, 1] + 9 * points[:, 2])], axis=1)

    band, tau = cpm.Band.build(cpm.Torus(), H), 0.15 * H * H / DIFFUSIVITIES.max()
    u0, method = band.sample(start), cpm.Linear(DIFFUSIVITIES)
    short = cpm.diffuse(band, u0, method, steps=SPARSE_STEPS, reaction=brusselator)
    ours, _ = clocks(lambda: cpm.diffuse(band, u0, method, steps=STEPS, reaction=brusselator))
    twin = SparseSolver(H, *find_band(cpm.Torus(), H))

    def sparse() -> np.ndarray:
        v = start(twin.closest)
        for step in range(SPARSE_STEPS):
            v = twin.E @ (v + tau * (DIFFUSIVITIES * (twin.L @ v) + brusselator(v, step * tau)))
        return v

    theirs, v = clocks(sparse)
    theirs, points = theirs * STEPS / SPARSE_STEPS, points_on(cpm.Torus())
    difference = np.abs(twin.interpolation(points) @ v - band.evaluate(short, points)).max()
    print(f"{band.nodes:,} nodes, {STEPS} steps. After {SPARSE_STEPS} the two differ by {difference:.1g}.")
    for name, our, their in zip(("By the clock", "CPU time"), ours, theirs, strict=True):
        print(f"{name}: {our:.1f} s against {their:.1f} s, {their / our:.1f} times as fast")


def on_a_sphere(h: float, solves: bool) -> dict[str, float]:
    def work(band: cpm.Band, u: Any) -> Any:
        return cpm.solve(band, 2 * u) if solves else cpm.diffuse(band, u, in_cells("edge", band.h), steps=52)

    small = cpm.Band.build(cpm.Sphere(), 0.05)
    work(small, small.sample(lambda points: points[:, 2]))
    band, points = cpm.Band.build(cpm.Sphere(), h), points_on(cpm.Sphere())
    u = band.sample((lambda points: points[:, 2]) if solves else waves())
    (_, seconds), result = clocks(lambda: work(band, u))
    memory = peak_mib()
    error = np.abs(band.evaluate(result, points)[:, 0] - points[:, 2]).max()
    return {"nodes": band.nodes, "seconds": seconds, "memory": memory, "error": error}


def halving(given: argparse.Namespace) -> None:
    """Poisson's equation on a sphere, and the memory of a grey edge-enhancing filter on the finest band."""
    for h in (0.0136, 0.0068, 0.0034):
        line = "{nodes:,} nodes: {seconds:.1f} s of CPU time, {memory:.0f} MiB, largest error {error:.1e}"
        print(line.format(**in_new_process(on_a_sphere, h, True)), flush=True)
    print("The filter: {seconds:.1f} s, {memory:.0f} MiB".format(**in_new_process(on_a_sphere, h, False)))


def meshes(given: argparse.Namespace) -> None:
    """`solve` against cotangent finite elements on the mesh, subdivided once."""
    cortex = cpm.Mesh(*nibabel.load(given.data / "cortex" / "pial_left.gii").agg_data())
    scan = trimesh.load(given.data / "head" / "head.obj", process=False)
    scan = trimesh.Trimesh(scan.vertices, scan.faces)  # Welded at its seams.
    head = cpm.Mesh(scan.vertices, scan.faces)
    for name, mesh, h in (("Cortex", cortex, 2.0), ("Head", head, 0.005), ("Head", head, 0.0025)):
        errors = ", ".join(f"{case} {error:.1%}" for case, error in solving_errors(mesh, h).items())
        print(f"{name}, h = {h}: {errors}", flush=True)


if __name__ == "__main__":
    sections = {section.__name__: section for section in (reaction, halving, meshes)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="+", choices=sections)
    parser.add_argument("--data", type=Path)
    arguments = parser.parse_args()
    for section in arguments.sections:
        sections[section](arguments)
