"""Filling pixels that have no way to a known one, because the faces around them are too small to have any."""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from chunkcpm.io.pixels import NO_PIXEL, Numbers
from chunkcpm.repair.canvas import Canvas, in_parts
from chunkcpm.surfaces import Mesh
from chunkcpm.surfaces.sites import Sites, on_faces


def fill_stranded(canvas: Canvas, mesh: Mesh, holes: Numbers) -> NDArray[np.bool_]:
    """Give each hole the colour of the nearest known face on its own part of the mesh. Tell which had one."""
    parts, sites = _parts(mesh), canvas.pixels.sites(holes)
    own = parts[on_faces(mesh, sites)[0]]
    middles, sources, of_sources = [], [], []
    for faces in in_parts(np.flatnonzero(np.isin(parts, own))):
        points = mesh.vertices[mesh.faces[faces]].mean(axis=1)
        numbers = canvas.pixels.at(Sites(points, faces.astype(np.int32)))
        is_known = numbers != NO_PIXEL
        is_known[is_known] = ~np.isnan(canvas.known_values(numbers[is_known])).any(axis=1)
        middles.append(points[is_known])
        sources.append(numbers[is_known])
        of_sources.append(parts[faces[is_known]])
    is_filled = np.isin(own, known_parts := np.concatenate(of_sources))
    if is_filled.any():
        apart = 2 * np.ptp(mesh.bounds, axis=0).sum()  # A fourth coordinate keeps the parts from each other.
        tree = KDTree(np.column_stack([np.concatenate(middles), apart * known_parts]), balanced_tree=False)
        nearest = tree.query(np.column_stack([sites.points, apart * own])[is_filled])[1]
        canvas.put(holes[is_filled], canvas.values(np.concatenate(sources)[nearest]))
    return is_filled


def _parts(mesh: Mesh) -> NDArray[np.int32]:
    """Label the faces that are joined by their corners."""
    corners = mesh.twins[mesh.faces]
    links = corners[:, :2].ravel(), corners[:, 1:].ravel()
    graph = coo_array((np.ones(len(links[0]), bool), links), shape=(len(mesh.vertices),) * 2)
    return np.asarray(connected_components(graph, directed=False)[1][corners[:, 0]])
