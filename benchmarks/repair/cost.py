"""Trials of cost. Each command runs in a process of its own, whose CPU time and peak memory are measured."""

import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
from PIL import Image

from benchmarks.commands import chunkcpm, cost_of
from benchmarks.repair import damage
from benchmarks.repair.damage import Random, levels
from benchmarks.repair.scans import FILES, Scan, psnr


def everything(data: Path, folder: Path, random: Random) -> Iterator[str]:
    """Repair the room with every kind of damage. EARLIER may name a checkout whose `filter` to compare."""
    scan = Scan.read(data / FILES["room"])
    image = damage.dark_rims(damage.exposure_steps(scan, random), scan.is_used)
    image, mask = damage.dark_dots(image, scan.is_used, random), damage.blots(scan, random, 190)
    image[mask] = 255, 0, 255
    damaged, is_moved = damage.unseen(replace(scan, image=image), random, 0.01)
    damaged.write_glb(folder / "damaged.glb")
    is_seen = scan.is_used & ~is_moved[scan.owners]
    holes = 1 - (is_seen & ~mask).sum() / scan.is_used.sum()
    command = chunkcpm("repair", "damaged.glb", "repaired.glb", "--fill", "#ff00ff", "--memory", "2GiB")
    ours = cost_of(command, folder=folder)
    before, after = (
        psnr(each[is_seen], scan.image[is_seen], True)
        for each in (image, Scan.read(folder / "repaired.glb").image)
    )
    yield f"holes in {holes:.1%}: {ours}; {before:.1f} dB to {after:.1f}"
    if earlier := os.environ.get("EARLIER"):
        theirs = cost_of(chunkcpm("filter", scan.path.absolute(), "filtered.glb"), 1, Path(earlier), folder)
        yield f"filter: {theirs}; repair takes {ours.seconds / theirs.seconds:.0%}"


def large(data: Path, folder: Path, random: Random) -> Iterator[str]:
    """Repair a made-up terrain of many charts, with steps, specks and holes, at two sizes."""
    picture = np.array(Image.open(data / "images" / "jupiter.jpg"))
    for charts in (16, 32):
        triangles = _write_terrain(folder, picture, charts, random)
        command = chunkcpm("repair", "in.ply", "out/out.ply", "--fill", "#ff00ff", "--memory", "4GiB")
        yield f"{triangles:,} triangles, {256 * charts}² texels: {cost_of(command, folder=folder)}"


def _write_terrain(folder: Path, picture: np.ndarray, charts: int, random: Random) -> int:
    """Each chart has 32 × 32 squares on 240² texels, and a gutter of 8."""
    side = 240 * charts
    whole = np.pad(picture, ((0, side), (0, side), (0, 0)), "symmetric")[: side + 16, : side + 16].copy()
    for x, y in random.integers(20, side - 20, (charts * charts // 2, 2)).tolist():
        cv2.circle(whole, (x, y), 9, (255, 0, 255), -1)
    atlas = np.empty((256 * charts, 256 * charts, 3), np.uint8)
    for row, column in np.ndindex(charts, charts):
        own = whole[240 * row :, 240 * column :][:256, :256]
        is_hole = (own == (255, 0, 255)).all(axis=2, keepdims=True)
        spoiled = np.where(is_hole, own, levels(own * random.uniform(0.85, 1.15)))
        spoiled[tuple(random.integers(0, 256, (2, 100)))] = 0
        atlas[256 * row :, 256 * column :][:256, :256] = spoiled
    Image.fromarray(atlas).save(folder / "in.png", compress_level=1)
    row, column, j, i = np.indices((charts, charts, 33, 33)).reshape(4, -1)
    x, y = (32 * column + i) * 7.5, (32 * row + j) * 7.5
    u, v = (256 * column + 8 + 7.5 * i) / len(atlas), 1 - (256 * row + 8 + 7.5 * j) / len(atlas)
    vertices = np.column_stack([x, -y, 60 * np.sin(x / 200) * np.cos(y / 170), u, v]).astype("<f4")
    firsts = np.flatnonzero((i < 32) & (j < 32))[:, None]
    faces = np.zeros(2 * len(firsts), [("count", "u1"), ("corners", "<i4", 3)])
    faces["count"], faces["corners"] = 3, (firsts + np.array([0, 33, 34, 0, 34, 1])).reshape(-1, 3)
    header = [
        "ply",
        "format binary_little_endian 1.0",
        "comment TextureFile in.png",
        f"element vertex {len(x)}",
    ]
    header += [*(f"property float {name}" for name in "xyzst"), f"element face {len(faces)}"]
    header += ["property list uchar int vertex_indices", "end_header", ""]
    (folder / "in.ply").write_bytes("\n".join(header).encode() + vertices.tobytes() + faces.tobytes())
    return len(faces)
