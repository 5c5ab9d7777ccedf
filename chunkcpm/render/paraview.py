"""Fields on triangles, for ParaView."""

import os
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from chunkcpm.errors import require_whole
from chunkcpm.io import write_vtp
from chunkcpm.render.contour import Faces
from chunkcpm.render.facets import Facets
from chunkcpm.render.files import require_suffix
from chunkcpm.render.subject import Field, Source, Subject
from chunkcpm.surfaces import Mesh, Points
from chunkcpm.surfaces.sites import Sites

# Contouring gives about this many triangles for each square of its spacing.
_TRIANGLES_PER_SQUARE = 3


def write_vtk(
    path: str | os.PathLike[str],
    source: Source,
    field: Field | Mapping[str, Field] = None,
    *,
    max_triangles: int = 2_000_000,
) -> Path:
    """Write a .vtp file with the field as the array "u", or with one array for each item of a dict.

    The triangles are about as small as h, as far as `max_triangles` allows. A mesh is never made coarser.
    """
    path = require_suffix(path, ".vtp")
    require_whole("max_triangles", max_triangles, 1000)
    subject = Subject(source)
    surface = subject.surface
    wanted = min(_TRIANGLES_PER_SQUARE * surface.area / subject.band.h**2, max_triangles)
    facets = Facets(surface, np.sqrt(_TRIANGLES_PER_SQUARE * surface.area / wanted))
    used, corners = np.unique(facets.faces, return_inverse=True)
    vertices = facets.vertices[used]
    faces: Faces = corners.reshape(-1, 3)
    while isinstance(surface, Mesh) and 4 * len(faces) <= min(2 * wanted, max_triangles):
        vertices, faces = _quartered(vertices, faces)
    points = surface.closest_point(vertices)
    fields = field if isinstance(field, Mapping) else {"u": field}
    write_vtp(
        path, vertices, faces, {name: subject.values(each, Sites(points)) for name, each in fields.items()}
    )
    return path


def _quartered(vertices: Points, faces: Faces) -> tuple[Points, Faces]:
    """Each triangle cut in four at the middles of its edges."""
    ends = np.sort([faces, np.roll(faces, -1, axis=1)], axis=0)
    edges, edge_of_side = np.unique(ends[0] * len(vertices) + ends[1], return_inverse=True)
    middles = (vertices[edges // len(vertices)] + vertices[edges % len(vertices)]) / 2
    six = np.hstack([faces, len(vertices) + edge_of_side.reshape(-1, 3)])
    return np.vstack([vertices, middles]), six[:, [0, 3, 5, 3, 1, 4, 5, 4, 2, 3, 4, 5]].reshape(-1, 3)
