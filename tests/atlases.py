"""Textured models whose seams are known, and a reader of what a renderer shows on them."""

import numpy as np
from PIL import Image
from scipy.ndimage import map_coordinates


def save(path, picture):
    path.parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(np.rint(np.clip(picture, 0, 1) * 255).astype(np.uint8)).save(path, quality=95)
    return path


def opened(path):
    with Image.open(path) as image:
        return np.asarray(image) / 255


def waves(points):
    return 0.5 + 0.3 * np.sin(points @ [[5, 1, 2], [2, 4, -3], [-1, 3, 4]])


class Box:
    """The unit cube. Each side is a chart at an angle and scale of its own, and every other is mirrored."""

    def __init__(self, side=32, cuts=3, images=1):
        self.cuts, self.images, self.cell = cuts, images, 2 * side
        self.shape = (2 * self.cell, 3 * self.cell)
        self.frames = []
        for number in range(6):
            angle, axes = 0.37 * number, np.roll(np.eye(3), number % 3, axis=0)
            turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
            to_image = side * (1 + 0.03 * number) * turn * [1, (-1) ** number]
            middle = self.cell * (np.array([number % 3, number // 3]) + 0.5)
            self.frames.append((axes[2] * (number // 3), axes[:2], middle - [0.5, 0.5] @ to_image, to_image))
        rows, columns = np.indices(self.shape)
        self.charts = rows // self.cell * 3 + columns // self.cell
        self.points, self.depths = np.zeros((*self.shape, 3)), np.zeros(self.shape)
        """Where each texel lies, and about how many texels inside its chart."""
        for number, (origin, axes, corner, to_image) in enumerate(self.frames):
            own = self.charts == number
            flat = (np.column_stack([columns[own], rows[own]]) + 0.5 - corner) @ np.linalg.inv(to_image)
            self.points[own] = origin + flat.clip(0, 1) @ axes
            self.depths[own] = np.minimum(flat, 1 - flat).min(axis=1) * side * (1 + 0.03 * number)
        self.is_used = self.depths > 0

    def painted(self, paint, gutter=0):
        """Gutters of this width repeat the chart's edge, and the rest is black."""
        return paint(self.points) * (self.depths > -gutter)[..., None]

    def write(self, folder, picture, suffix=".png", moved=lambda middle: None):
        """`moved` may give the one UV of a square, by its middle."""
        lines, library, corners = ["mtllib box.mtl"], [], 0
        for image in range(self.images):
            save(folder / f"skin{image}{suffix}", picture)
            library.append(f"newmtl m{image}\nmap_Kd skin{image}{suffix}")
        for number, (origin, axes, corner, to_image) in enumerate(self.frames):
            lines.append(f"usemtl m{number % self.images}")
            for square in np.ndindex(self.cuts, self.cuts):
                flat = (np.array([(0, 0), (1, 0), (1, 1), (0, 1)]) + square) / self.cuts
                uv = (corner + flat @ to_image) / self.shape[::-1] * [1, -1] + [0, 1]
                spot = moved(origin + flat.mean(axis=0) @ axes)
                lines += ["v {} {} {}".format(*point) for point in origin + flat @ axes]
                lines += ["vt {} {}".format(*(spot or pair)) for pair in uv]
                corners += 4
                lines.append("f " + " ".join(f"{at}/{at}" for at in range(corners - 3, corners + 1)))
        (folder / "box.mtl").write_text("\n".join(library) + "\n")
        (folder / "box.obj").write_text("\n".join(lines) + "\n")
        return folder / "box.obj"

    def read(self, written):
        """Put the images of an output together again."""
        images = [opened(path) for path in sorted(written) if path.suffix in (".png", ".jpg")]
        return np.choose((self.charts % self.images)[..., None], images)

    def mismatch(self, picture):
        """The mean difference, in levels, between the bilinear colours on the two sides of the edges."""
        shown = {}
        for origin, axes, corner, to_image in self.frames:
            for step in np.arange(1, 100) / 100:
                for flat in np.array([(step, 0), (step, 1), (0, step), (1, step)]):
                    shown.setdefault(tuple(origin + flat @ axes), []).append(corner + flat @ to_image - 0.5)
        x, y = np.array(list(shown.values())).T
        colours = np.array([map_coordinates(band, (y, x), order=1) for band in np.moveaxis(picture, 2, 0)])
        return 255 * np.abs(colours[:, 0] - colours[:, 1]).mean()


def psnr(picture, truth, where=...):
    return -10 * np.log10(np.mean((picture - truth)[where] ** 2) + 1e-12)
