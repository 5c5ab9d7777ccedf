"""Draw the picture of measurements.md from made-up values on a bumpy ball."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import trimesh
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from PIL import Image

import chunkcpm as cpm

FWHM = 0.15


def draw(
    axes: Axes, ball: trimesh.Trimesh, values: np.ndarray, title: str, colours: str, limits: tuple
) -> None:
    """Paint the triangles that face the viewer, each with the value at its first corner."""
    front = np.flatnonzero(ball.face_normals[:, 2] > 0)
    front = front[np.argsort(ball.triangles_center[front, 2])]
    palette = plt.get_cmap(colours).with_extremes(bad="0.75")
    paint = palette(plt.Normalize(*limits)(np.ma.masked_invalid(values[ball.faces[front, 0]])))
    paint[:, :3] *= 0.5 + 0.5 * ball.face_normals[front, 2:]
    axes.add_collection(PolyCollection(ball.triangles[front, :, :2], facecolors=paint, antialiased=False))
    axes.set(xlim=(-1.1, 1.1), ylim=(-1.1, 1.1), aspect=1, title=title)
    axes.axis("off")


def main() -> None:
    ball, random = trimesh.creation.icosphere(6), np.random.default_rng(0)
    x, y, z = ball.vertices.T
    ball.vertices = ball.vertices * (1 + 0.06 * np.sin(7 * x + 3 * z) * np.sin(6 * y))[:, None]
    thickness = 2.5 + np.sin(6 * x) * np.cos(5 * y) + random.normal(size=len(x))
    thickness[np.hypot(x + 0.3, y - 0.2) < 0.3] = np.nan
    angles = (np.degrees(np.arctan2(y, x)) + 40 * random.normal(size=len(x))) % 360
    panels = [
        (thickness, "Noisy, with a hole", "viridis", (1, 4)),
        (cpm.filter_values(ball, thickness, "gaussian", fwhm=FWHM), "Smoothed", "viridis", (1, 4)),
        (angles, "Noisy angles", "twilight", (0, 360)),
        (cpm.filter_values(ball, angles, "gaussian", fwhm=FWHM), "Smoothed as numbers", "twilight", (0, 360)),
        (
            cpm.filter_values(ball, angles, "gaussian", fwhm=FWHM, period=360),
            "With period=360",
            "twilight",
            (0, 360),
        ),
    ]
    figure, row = plt.subplots(1, len(panels), figsize=(12, 2.7), layout="constrained")
    for axes, panel in zip(row, panels, strict=True):
        draw(axes, ball, *panel)
    figure.savefig(path := Path(__file__).with_suffix(".png"), dpi=100)
    Image.open(path).convert("RGB").quantize(kmeans=100).save(path, optimize=True)


if __name__ == "__main__":
    main()
