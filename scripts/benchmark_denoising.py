"""PSNR on the texels in use of an OBJ with one texture: unfiltered, and denoised with the defaults.

python scripts/benchmark_denoising.py scan.obj texture.jpg
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import trimesh
from PIL import Image, ImageDraw

import chunkcpm as cpm


def main(scan: Path, texture: Path, folder: Path) -> None:
    image = Image.open(texture).convert("RGB")
    clean, in_use = np.asarray(image) / 255, Image.new("1", image.size)
    mesh = trimesh.load_mesh(scan)
    for corners in (mesh.visual.uv[mesh.faces] * [1, -1] + [0, 1]) * image.size - 0.5:
        ImageDraw.Draw(in_use).polygon(corners.round().ravel().tolist(), fill=1)

    def report(label: str, path: Path) -> None:
        error = (np.asarray(Image.open(path)) / 255 - clean)[np.asarray(in_use)]
        print(f"{label}: {-10 * np.log10(np.mean(error**2)):.1f} dB", flush=True)

    noisy = (clean + np.random.default_rng(0).normal(0, 0.1, clean.shape)).clip(0, 1)
    Image.fromarray((255 * noisy).round().astype(np.uint8)).save(folder / "noisy.png")
    report("noisy", folder / "noisy.png")
    for label, options in {"denoised": {"texture": folder / "noisy.png"}, "no steps": {"steps": 0}}.items():
        written = cpm.filter_file(scan, folder / label / "out.obj", **options)
        report(label, next(path for path in written if path.suffix not in (".obj", ".mtl")))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(sys.argv[1]), Path(sys.argv[2]), Path(name))
