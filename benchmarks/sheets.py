"""Measure folded surfaces, for docs/figures.md. Name sections to run only those.

python -m benchmarks.sheets DATA [bending] [nodes] [cutting]

DATA holds the real scans that the page names.
"""

import sys
from pathlib import Path

import folds
import numpy as np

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
    for section in (bending, nodes, cutting):
        if section.__name__ in (sys.argv[2:] or [section.__name__]):
            section(Path(sys.argv[1]))
