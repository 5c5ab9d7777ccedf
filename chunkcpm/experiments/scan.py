"""The user's mesh, at the size of the paper's ear so that the paper's parameters suit it."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from chunkcpm import io
from chunkcpm.experiments.texture import Painting
from chunkcpm.io.meshes.triangles import Triangles
from chunkcpm.io.opening.formats import read_model
from chunkcpm.io.parsing.guards import require_file
from chunkcpm.io.tables.columns import find_colours
from chunkcpm.surfaces import Mesh
from chunkcpm.surfaces.sites import Sites


@dataclass(frozen=True)
class Scan:
    mesh: Mesh
    """Two units long, about the origin."""
    painting: Painting | None
    """Its own colours, if it has any."""
    files: tuple[Path, ...]


def read_scan(path: Path, h: float) -> Scan:
    require_file(path)
    model = read_model(path)
    original = Mesh(model.vertices, Triangles(model, None).faces)
    centre, unit = original.bounds.mean(axis=0), np.ptp(original.bounds, axis=0).max() / 2
    mesh = Mesh((original.vertices - centre) / unit, original.faces)
    document = io.read(path) if model.textures or find_colours(model.fields) else None
    if document is None or not document.is_colour:
        return Scan(mesh, None, (path,))
    colours = document.picture(h * unit)
    return Scan(
        mesh, lambda points: colours(Sites(centre + unit * points)).astype(np.float64), document.files
    )
