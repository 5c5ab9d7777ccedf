"""Small textured walls, whole or cut into charts, and a way to repair them and hear what was said."""

import logging
from contextlib import contextmanager

import numpy as np
from atlases import opened, save

import chunkcpm as cpm

PAINT = np.array([0.62, 0.55, 0.45])


def wall(side=96):
    """A soft gradient with three dark discs."""
    y, x = np.mgrid[:side, :side] / side
    picture = np.stack([0.62 + 0.1 * x, 0.52 + 0.08 * y, 0.42 + 0 * x], -1)
    for middle in (0.2, 0.25), (0.7, 0.2), (0.3, 0.75):
        picture[disc(side, *middle, 0.08)] = 0.25, 0.3, 0.45
    return picture


def disc(side, across, down, radius):
    y, x = np.mgrid[:side, :side] / side
    return np.hypot(x - across, y - down) < radius


def grainy(picture, deviation=0.01):
    return picture + np.random.default_rng(0).normal(0, deviation, picture.shape)


def with_specks(picture, count):
    result, random = picture.copy(), np.random.default_rng(1)
    for row, column, size in zip(
        *random.integers(0, len(picture) - 3, (2, count)), random.integers(1, 4, count), strict=True
    ):
        result[row : row + size, column : column + size] = 0
    return result


def write_obj(folder, picture, polygons, suffix=".png"):
    """Each polygon is a pair: the positions of its corners, and their UVs."""
    save(folder / f"scan{suffix}", picture)
    lines, count = ["mtllib scan.mtl", "usemtl m"], 1
    for points, uv in polygons:
        lines += ["v {} {} {}".format(*point) for point in points] + ["vt {} {}".format(*pair) for pair in uv]
        lines.append("f " + " ".join(f"{corner}/{corner}" for corner in range(count, count + len(uv))))
        count += len(uv)
    (folder / "scan.mtl").write_text(f"newmtl m\nmap_Kd scan{suffix}\n")
    (folder / "scan.obj").write_text("\n".join(lines) + "\n")
    return folder / "scan.obj"


def squares(count):
    """Yield the corners of the unit square's parts."""
    return ((np.array([(0, 0), (1, 0), (1, 1), (0, 1)]) + at) / count for at in np.ndindex(count, count))


def bent(folder, picture, suffix=".png", count=8):
    """A gently bent square, with the whole picture on it."""
    polygons = [(np.c_[np.sin(uv[:, 0]), uv[:, 1], np.cos(uv[:, 0])], uv) for uv in squares(count)]
    return write_obj(folder, picture, polygons, suffix)


class Tiles:
    """A flat square that is cut into charts, with black gutters."""

    def __init__(self, count=6, side=24, gap=8):
        self.count, self.side, self.gap, self.size = count, side, gap, count * (side + gap)

    def cut(self, picture):
        """Return a picture of the whole square by its charts: (row, column, y, x, channel)."""
        return picture.reshape(self.count, self.side, self.count, self.side, -1).swapaxes(1, 2).copy()

    def write(self, folder, charts):
        atlas = np.zeros((self.size, self.size, charts.shape[-1]))
        self.of(atlas)[:] = charts
        polygons = []
        for corners in squares(self.count):
            texels = (corners * self.side + corners[0] * self.gap) * self.count + self.gap // 2
            polygons.append((np.c_[corners * [1, -1], np.zeros(4)], texels / self.size * [1, -1] + [0, 1]))
        return write_obj(folder, atlas, polygons)

    def of(self, atlas):
        """Return a view of an atlas by its charts."""
        cell, inside = self.side + self.gap, slice(self.gap // 2, self.gap // 2 + self.side)
        return atlas.reshape(self.count, cell, self.count, cell, -1).swapaxes(1, 2)[:, :, inside, inside]


@contextmanager
def listening():
    """Collect what chunkcpm logs."""
    lines, handler, logger = [], logging.Handler(), logging.getLogger("chunkcpm")
    handler.emit, level = lambda record: lines.append(record.getMessage()), logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield lines
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


def repair(path, name=None, **options):
    """Return the files written, and what was said."""
    with listening() as lines:
        written = cpm.repair_file(path, path.parent / "out" / (name or path.name), **options)
    return written, "\n".join(lines)


def repaired(path, **options):
    """Return the one image of the result, and what was said."""
    written, said = repair(path, **options)
    (image,) = (each for each in written if each.suffix in (".png", ".jpg"))
    return opened(image), said
