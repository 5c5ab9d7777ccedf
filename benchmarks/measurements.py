"""Measure the smoothing of measurements, beside Connectome Workbench where `wb_command` is installed.

    python -m benchmarks.measurements DATA [widths] [uneven] [accuracy] [frames] [memory] [--earlier CHECKOUT]

DATA/cortex holds fsaverage5's pial_left.gii and white_left.gii. Only `frames` measures times: the
processor's, of the whole command, and the least of three runs.
"""

import argparse
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import chdir
from pathlib import Path
from typing import Any

import folds
import nibabel
import numpy as np
import trimesh
from finite_elements import finite_element_heat, relative_error, smoothed_on_finer_mesh, smoothing_case
from globes import directions, on_grid
from nibabel.gifti import GiftiDataArray, GiftiImage
from widths import degree_for, harmonic, jittered_ball, uneven_ball, width_achieved

import chunkcpm as cpm
from benchmarks.commands import chunkcpm, cost_of

SURFACE, GIVEN, RESULT = "a.surf.gii", "a.func.gii", "b.func.gii"
WIDTHS_IN_EDGES = (1, 1.5, 2, 4, 8)
HAS_WORKBENCH = shutil.which("wb_command") is not None


def our_command(*options: str, verb: str = "filter") -> list[str]:
    return chunkcpm(verb, SURFACE, RESULT, "--data", GIVEN, *options)


def workbench_command(fwhm: float) -> list[str]:
    return ["wb_command", "-metric-smoothing", SURFACE, GIVEN, str(fwhm), RESULT, "-fwhm"]


def save(mesh: Any, frames: Any) -> None:
    shape = (
        GiftiDataArray(mesh.vertices.astype("f4"), "pointset"),
        GiftiDataArray(mesh.faces.astype("i4"), "triangle"),
    )
    nibabel.save(GiftiImage(darrays=shape), SURFACE)
    nibabel.save(GiftiImage(darrays=[GiftiDataArray(frame.astype("f4")) for frame in frames]), GIVEN)


def noise_on(mesh: Any, frames: int) -> np.ndarray:
    return np.random.default_rng(0).standard_normal((frames, len(mesh.vertices)), "f4")


def read_cortex(data: Path, name: str = "pial") -> cpm.Mesh:
    return cpm.Mesh(*nibabel.load(data / "cortex" / f"{name}_left.gii").agg_data())


def smoothed_by_each(mesh: Any, values: np.ndarray, fwhm: float) -> Iterator[tuple[str, np.ndarray]]:
    save(mesh, [values])
    cpm.filter_file(SURFACE, RESULT, "gaussian", data=GIVEN, fwhm=fwhm)
    yield "chunkcpm", nibabel.load(RESULT).agg_data()
    if HAS_WORKBENCH:
        subprocess.run(workbench_command(fwhm), check=True)
        yield "Workbench", nibabel.load(RESULT).agg_data()


def widths(arguments: argparse.Namespace) -> None:
    """Print the width achieved over the width asked for."""
    regular, rows = trimesh.creation.icosphere(5), dict[str, list[float]]()
    for edges in WIDTHS_IN_EDGES:
        for name, ball in (("regular", regular), ("irregular", jittered_ball(10_000))):
            fwhm = edges * ball.edges_unique_length.mean()
            before = harmonic(ball.vertices, degree := min(degree_for(fwhm), 20))
            for tool, after in smoothed_by_each(ball, before, fwhm):
                ratio = width_achieved(before, after, degree) / fwhm
                rows.setdefault(f"{name} vertices, {tool}", []).append(ratio)
        fwhm = edges * regular.edges_unique_length.mean()
        degree = min(degree_for(fwhm), 20)
        np.save("faces.npy", before := harmonic(regular.triangles_center, degree))
        regular.export("ball.ply")
        cpm.filter_file("ball.ply", "out.npy", "gaussian", data="faces.npy", fwhm=fwhm)
        rows.setdefault("faces", []).append(width_achieved(before, np.load("out.npy"), degree) / fwhm)
        field = on_grid(lambda lat, lon: 0 * lat, step := 2.0)
        field.data = harmonic(directions(field.lat.values[:, None], field.lon.values), degree)
        after = cpm.filter_latlon(field, "gaussian", fwhm=(fwhm := np.radians(edges * step)))
        areas = np.cos(np.radians(field.lat.values))[:, None]
        rows.setdefault("2° grid", []).append(
            width_achieved(field.values, after.values, degree, areas) / fwhm
        )
    print("Widths, in edges:", *WIDTHS_IN_EDGES)
    for name, ratios in rows.items():
        print(f"{name}:", *(f"{ratio:.3f}" for ratio in ratios), flush=True)


def uneven(arguments: argparse.Namespace) -> None:
    """Print the error on raw noise in the fine part of a mesh whose edges vary tenfold."""
    ball, fwhm = uneven_ball(), 0.05
    noise, is_fine = noise_on(ball, 1)[0], ball.vertices[:, 2] > 0.95
    references = {
        "the same mesh": finite_element_heat(ball.vertices, ball.faces, noise, cpm.time_from_fwhm(fwhm)),
        "the subdivided mesh": smoothed_on_finer_mesh(ball, noise, fwhm),
    }
    for tool, after in smoothed_by_each(ball, noise, fwhm):
        for name, expected in references.items():
            print(f"Uneven, {tool}, against {name}: {relative_error(after[is_fine], expected[is_fine]):.3f}")


def accuracy(arguments: argparse.Namespace) -> None:
    """Print the error against finite elements on the subdivided mesh, over the result's deviation."""
    pial, white = (read_cortex(arguments.data, name) for name in ("pial", "white"))
    crumpled, noise = folds.crumpled(110_000), noise_on(pial, 1)[0]
    for name, mesh, fwhm, (before, expected) in (
        ("pial", pial, 15, smoothing_case(pial, 15, 2)),
        ("white", white, 15, smoothing_case(white, 15, 2)),
        ("crumpled", crumpled, 6, smoothing_case(crumpled, 6, 1)),
        ("pial, raw noise", pial, 6, (noise, smoothed_on_finer_mesh(pial, noise, 6, 2))),
    ):
        for tool, after in smoothed_by_each(mesh, before, fwhm):
            print(f"{name}, FWHM {fwhm}, {tool}: {relative_error(after, expected):.3f}", flush=True)


def frames(arguments: argparse.Namespace) -> None:
    """Print the cost of a Gaussian of FWHM 6 on one frame and on many."""
    pial, crumpled = read_cortex(arguments.data), folds.crumpled(32_492)
    ball = trimesh.Trimesh(crumpled.vertices, crumpled.faces, process=False)
    ball.apply_scale(2.0 / ball.edges_unique_length.mean())  # As on the HCP's cortices of that many vertices.
    command = our_command("--method", "gaussian", "--fwhm", "6")
    for name, mesh, count in (("pial", pial, 1), ("pial", pial, 600), ("crumpled", ball, 1200)):
        save(mesh, noise_on(mesh, count))
        label = f"{name}, {len(mesh.vertices):,} vertices, {count:,} frames"
        print(f"{label}, chunkcpm: {cost_of(command, 3)}", flush=True)
        if HAS_WORKBENCH:
            print(f"{label}, Workbench: {cost_of(workbench_command(6), 3)}", flush=True)
        if arguments.earlier and count == 1:
            print(f"{label}, the earlier checkout: {cost_of(command, 3, arguments.earlier)}", flush=True)


def memory(arguments: argparse.Namespace) -> None:
    """Print the peak memory of the methods that need a band, as the frames grow."""
    ball = trimesh.creation.icosphere(4)
    for count in (30, 240):
        save(ball, noise_on(ball, count))
        for name, command in (
            ("edge", our_command("--steps", "8")),
            ("denoise", our_command(verb="denoise")),
        ):
            print(f"{name}, {count} frames: {cost_of(command).gib:.2f} GiB", flush=True)


def main() -> None:
    sections = {section.__name__: section for section in (widths, uneven, accuracy, frames, memory)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=lambda name: Path(name).resolve())
    parser.add_argument("sections", nargs="*")
    parser.add_argument("--earlier", type=lambda name: Path(name).resolve(), help="a checkout to time too")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for name in arguments.sections or sections:
            sections[name](arguments)


if __name__ == "__main__":
    main()
