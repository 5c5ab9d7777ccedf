"""Measure the figures of docs/sheets.md. Name sections to run only those.

python -m benchmarks.sheets DATA [bending] [cortex] [crumpled] [nodes] [cutting]

DATA holds the real scans that the page names. `cortex` runs Connectome Workbench too, if it is installed.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import folds
import nibabel
import numpy as np
from finite_elements import relative_error, smoothing_case
from nibabel.gifti import GiftiDataArray, GiftiImage

import chunkcpm as cpm
from benchmarks.torus import in_new_process, peak_mib, timed
from chunkcpm import io
from chunkcpm.surfaces.sheets import cut, join

SCANS = "head/head.obj", "banana/textured_simple_reoriented.obj", "gltf/tea_set_01_1k.gltf"


def bending(data: Path) -> None:
    names = "gaussian", "edge", "coherence"
    for bend in folds.BENDS:
        for options in ({}, {"sheets": False, "scheme": "classic"}):
            found = [folds.bent_against_flat(bend, seed, names, seed % 2, **options)[0] for seed in range(6)]
            print(bend, options, "at the least:", np.min(found, axis=0).round(1), "dB", flush=True)


def against_finite_elements(name: str, mesh: cpm.Mesh, fwhm: float, subdivisions: int) -> None:
    before, expected = smoothing_case(mesh, fwhm, subdivisions)
    with tempfile.TemporaryDirectory() as folder:
        surface, given, result = (f"{folder}/{file}.gii" for file in ("a.surf", "a.func", "b.func"))
        arrays = (
            GiftiDataArray(mesh.vertices.astype("f4"), "pointset"),
            GiftiDataArray(mesh.faces, "triangle"),
        )
        nibabel.save(GiftiImage(darrays=arrays), surface)
        nibabel.save(GiftiImage(darrays=[GiftiDataArray(before.astype("f4"))]), given)

        def error() -> str:
            return f"{relative_error(nibabel.load(result).agg_data(), expected):.3f}"

        h = io.read(Path(surface), io.ReadOptions(data=given)).pixel_size
        for options in ({}, {"h": h / 2}, {"scheme": "classic"}):
            cpm.filter_file(surface, result, "gaussian", data=given, fwhm=fwhm, **options)
            print(f"{name}, default h {h:.2f}, {options}: {error()}", flush=True)
        if shutil.which("wb_command"):
            subprocess.run(
                ["wb_command", "-metric-smoothing", surface, given, str(fwhm), result, "-fwhm"], check=True
            )
            print(f"{name}, Workbench: {error()}", flush=True)


def cortex(data: Path) -> None:
    for name in ("pial", "white"):
        mesh = cpm.Mesh(*nibabel.load(data / "cortex" / f"{name}_left.gii").agg_data())
        against_finite_elements(name, mesh, 15, 2)


def crumpled(data: Path) -> None:
    against_finite_elements("crumpled", folds.crumpled(110_000), 6, 1)


def nodes(data: Path) -> None:
    for scan in SCANS:
        document = io.read(data / scan)
        single = cpm.Band.build(document.surface, document.pixel_size, sheets=False).nodes
        band = cpm.Band.build(document.surface, document.pixel_size)
        print(f"{scan}: {band}, {band.nodes / single:.3f} times the single band's", flush=True)


def _cut(faces: int) -> dict[str, float]:
    cut(join(folds.crumpled(500), 1.0))
    mesh = folds.crumpled(faces // 2)
    before, (seconds, sheets) = peak_mib(), timed(lambda: cut(join(mesh, 1.0)))
    return {"seconds": seconds, "sheets": sheets.max() + 1, "MiB before": before, "MiB": peak_mib()}


def cutting(data: Path) -> None:
    for faces in (200_000, 2_000_000):
        print(f"{faces:,} crumpled faces:", in_new_process(_cut, faces), flush=True)


if __name__ == "__main__":
    for section in (bending, cortex, crumpled, nodes, cutting):
        if section.__name__ in (sys.argv[2:] or [section.__name__]):
            section(Path(sys.argv[1]))
