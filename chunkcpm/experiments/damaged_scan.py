"""The jar as photogrammetry would deliver it: an OBJ file with an atlas, and with a scan's usual faults."""

import io
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from chunkcpm.experiments import jar
from chunkcpm.experiments.procedural import Array
from chunkcpm.io.writing.outputs import Destination, Plan, Writer

_SECTORS, _TIERS = 6, 3
"""The charts around the jar, and up it."""
_QUADS = 20
"""Along each side of a chart."""
_CELL, _TEXEL = 144, 0.0062
"""The texels along each side of a chart's square in the atlas, and their length on the jar."""
_ARC, _RISE = 2 * np.pi / _SECTORS, jar.LENGTH / _TIERS

_EXPOSURE, _TINT = 0.14, 0.03
_NOISE = 0.045
_SPECKS = 700
_UNSEEN = ((0.32, 1.5, 0.08), (0.95, 0.62, 0.07), (-0.2, 0.42, 0.06), (3.3, 1.3, 0.08), (4.6, 0.5, 0.08))
"""The angle, length and radius of each patch that no camera saw."""
_BLANK = 0.25
"""The grey that those patches show, from one spot in a corner of the atlas."""


def write_jar(path: Path, is_damaged: bool) -> list[Path]:
    """Write the jar as an OBJ file with its material and texture, and return those three files."""
    image = io.BytesIO()
    Image.fromarray(np.rint(255 * _atlas(is_damaged).clip(0, 1)).astype(np.uint8)).save(image, "png")
    material, texture = path.with_suffix(".mtl"), path.with_suffix(".png")
    plan: Plan = {
        path: _writer(f"mtllib {material.name}\nusemtl glaze\n{_mesh(is_damaged)}".encode()),
        material: _writer(f"newmtl glaze\nKd 1 1 1\nmap_Kd {texture.name}\n".encode()),
        texture: _writer(image.getvalue()),
    }
    return Destination(path).write(plan)


def _writer(content: bytes) -> Writer:
    return lambda stream: stream.write(content)


def _atlas(is_damaged: bool) -> Array:
    """Paint each chart over its whole square, so that its gutter shows what lies beyond the seam."""
    rows, columns = np.indices((_TIERS * _CELL, _SECTORS * _CELL)).reshape(2, -1)
    tier, sector = rows // _CELL, columns // _CELL
    length = (tier + 0.5) * _RISE + (rows % _CELL + 0.5 - _CELL / 2) * _TEXEL
    angle = (sector + 0.5) * _ARC + (columns % _CELL + 0.5 - _CELL / 2) * _TEXEL / jar.radius(length)
    colours = jar.colours(angle, length, _TEXEL)
    if is_damaged:
        random, shape = np.random.default_rng(3), (_TIERS, _SECTORS)
        steps = random.uniform(-_EXPOSURE, _EXPOSURE, (*shape, 1)) + random.uniform(
            -_TINT, _TINT, (*shape, 3)
        )
        colours *= np.exp(steps - steps.mean(axis=(0, 1)))[tier, sector]
        for row, column in random.integers(0, (_TIERS * _CELL - 1, _SECTORS * _CELL - 1), (_SPECKS, 2)):
            speck = (row + np.array([0, 0, 1, 1])) * _SECTORS * _CELL + column + np.array([0, 1, 0, 1])
            colours[speck[: random.integers(2, 5)]] = 0.05 if colours[speck[0]].mean() > 0.5 else 0.95
        colours += random.normal(0, _NOISE, colours.shape)
        colours[(rows < 4) & (columns < 4)] = _BLANK
    return colours.reshape(_TIERS * _CELL, _SECTORS * _CELL, 3)[::-1]


def _mesh(is_damaged: bool) -> str:
    """Return the lines of an OBJ file for the vertices, the UVs and the triangles."""
    around, up = _SECTORS * _QUADS, _TIERS * _QUADS
    row, column = np.indices((up + 1, around)).reshape(2, -1)
    vertices = jar.points(column * _ARC / _QUADS, row * _RISE / _QUADS)

    # One row for each corner of each triangle.
    quad_row, quad_column = np.indices((up, around)).reshape(2, -1, 1)
    row, column = (
        (quad_row + np.array([0, 0, 1, 0, 1, 1])).ravel(),
        (quad_column + np.array([0, 1, 1, 0, 1, 0])).ravel(),
    )
    tier, sector = np.repeat(quad_row // _QUADS, 6), np.repeat(quad_column // _QUADS, 6)
    corners = row * around + column % around
    x = (column / _QUADS - sector - 0.5) * _ARC * jar.radius(row * _RISE / _QUADS) / _TEXEL
    y = (row / _QUADS - tier - 0.5) * _RISE / _TEXEL
    texels = np.column_stack([(sector + 0.5) * _CELL + x, (tier + 0.5) * _CELL + y])
    if is_damaged:
        texels[np.repeat(_is_unseen(vertices[corners].reshape(-1, 3, 3).mean(axis=1)), 3)] = 2
    uv, places = np.unique(texels / (_SECTORS * _CELL, _TIERS * _CELL), axis=0, return_inverse=True)

    text = io.StringIO()
    np.savetxt(text, vertices, "v %.5f %.5f %.5f")
    np.savetxt(text, uv, "vt %.6f %.6f")
    np.savetxt(text, np.column_stack([corners, places.ravel()]).reshape(-1, 6) + 1, "f %d/%d %d/%d %d/%d")
    return text.getvalue()


def _is_unseen(centres: Array) -> NDArray[np.bool_]:
    angle, length, reach = np.transpose(_UNSEEN)
    return np.asarray(
        (np.linalg.norm(centres[:, None] - jar.points(angle, length), axis=2) < reach).any(axis=1)
    )
