"""Gaussian smoothing of measurements at vertices or faces. It needs no band: they have no finer detail."""

from collections.abc import Iterable, Iterator

import numpy as np

from chunkcpm import io
from chunkcpm.diffusion.vertex_heat import FaceHeat, VertexHeat
from chunkcpm.io.document import Values
from chunkcpm.io.measured.faces import FaceValues
from chunkcpm.io.measured.vertices import VertexValues
from chunkcpm.runtime.context import Progress
from chunkcpm.surfaces.sites import Sites

OnMesh = VertexValues | FaceValues

_MOST_TERMS, _MOST_VERTICES = 1000, 4_000_000
"""Beyond either, the band is the cheaper: it can be coarser than the mesh, and need not fit in memory."""
BYTES_PER_VERTEX = 1200
_CHANNELS_AT_ONCE = 64


def can_smooth(document: io.Document, time: float) -> bool:
    """Say whether the document is measurements on a mesh that suits a Gaussian of this time."""
    if not isinstance(document, OnMesh) or document.is_colour or time == 0:
        return False
    if len(document.vertices) > _MOST_VERTICES or not document.is_joined_at_vertices():
        return False
    return VertexHeat(document.vertices, document.faces, time).terms <= _MOST_TERMS


def smoothed(document: OnMesh, time: float, progress: Progress | None = None) -> Values:
    """Return the values after the time, each channel within its own range and around its own holes."""
    result, done = np.full_like(document.values, np.nan), 0
    for group in document.groups:
        if len((part := document.select(group[:1])).faces) == 0:
            continue
        heat = _heat_on(part, time)
        for start in range(0, len(group), _CHANNELS_AT_ONCE):
            channels = group[start : start + _CHANNELS_AT_ONCE]
            result[:, channels] = _within_range(heat, document.values[:, channels])
            if progress:
                progress("Smoothing", (done := done + len(channels)) / len(document.channels))
    return result


def evaluate(document: io.Document, time: float, batches: Iterable[Sites]) -> Iterator[Values]:
    """Yield the smoothed picture at each batch of sites."""
    assert isinstance(document, OnMesh)
    values = smoothed(document, time) if time else document.values
    return map(document.picture_of(values), batches)


def _heat_on(document: OnMesh, time: float) -> VertexHeat | FaceHeat:
    if isinstance(document, FaceValues):
        return FaceHeat(document.vertices, document.faces, document.owners, len(document.values), time)
    return VertexHeat(document.vertices, document.faces, time)


def _within_range(heat: VertexHeat | FaceHeat, values: Values) -> Values:
    used = values[heat.is_smoothed]
    result = heat.solve(values).clip(np.fmin.reduce(used), np.fmax.reduce(used))
    result[np.isnan(values)] = np.nan
    return result
