"""A surface seen from one place: the point behind each pixel, and the light that falls on it."""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter

from chunkcpm.errors import InputError
from chunkcpm.render.facets import Facets, extent
from chunkcpm.render.raster import rasterise
from chunkcpm.render.view import View, camera_axes
from chunkcpm.surfaces import Mesh, Surface
from chunkcpm.surfaces.sites import Sites

# Scenes are drawn larger than they are shown, which smooths their outlines.
_OVERSAMPLING = 1.5
_PIXELS_PER_FACET = 3.0
_LAMP = np.array([-0.35, 0.45, 0.82])
"""Rightward, upward, toward the eye."""
_AMBIENT = 0.52
_MEASURED_FACES = 100_000
_FARTHEST_FRAMED = 3.0
"""In widths of the box that holds nine tenths of the area."""


class Scene:
    """`points` are the surface's points at the pixels where `covered` is true, row by row."""

    def __init__(self, surface: Surface, view: View) -> None:
        self.view = view
        facets = Facets(surface, extent(surface) * _PIXELS_PER_FACET / view.pixels)
        framed = _framed_vertices(facets)
        bulk = np.array([facets.vertices[framed].min(axis=0), facets.vertices[framed].max(axis=0)])
        self.axes = camera_axes(view, surface, bulk if isinstance(surface, Mesh) else None)
        screen, (columns, rows) = self._to_screen(facets, framed)
        face, barycentric, nearness = rasterise(screen, facets.faces, rows, columns)
        self.covered = face >= 0
        if not self.covered.any():
            raise InputError("this view shows nothing of the surface: choose other angles or less zoom")
        self.points, normals = facets.on_surface(face[self.covered], barycentric[self.covered])
        self.sites = Sites(
            self.points, face[self.covered].astype(np.int32) if isinstance(surface, Mesh) else None
        )
        facing = normals @ self.axes.T
        facing[facing[:, 2] < 0] *= -1
        lit = _AMBIENT + (1 - _AMBIENT) * (facing @ _LAMP).clip(0, 1)
        self._light = lit * _daylight(nearness, self.covered)

    def shade(self, colours: NDArray[np.floating]) -> NDArray[np.uint8]:
        """The RGBA image in which the points have these RGB colours, from 0 to 1."""
        image = np.full((*self.covered.shape, 4), (255, 255, 255, 0), dtype=np.uint8)
        image[self.covered, :3] = np.rint(255 * colours * self._light[:, None])
        image[self.covered, 3] = 255
        return image

    def _to_screen(
        self, facets: Facets, framed: NDArray[np.bool_]
    ) -> tuple[NDArray[np.float64], tuple[int, int]]:
        """Column, row and nearness of each vertex in pixels, and the width and height that frame them."""
        screen = (facets.vertices - facets.surface.bounds.mean(axis=0)) @ self.axes.T * (1, -1, 1)
        low, high = screen[framed].min(axis=0), screen[framed].max(axis=0)
        pixels = round(_OVERSAMPLING * self.view.pixels)
        scale = self.view.zoom * (pixels - 4) / (high - low)[:2].max()
        columns, rows = (int(side) for side in np.clip((high - low)[:2] * scale + 4.5, pixels // 3, pixels))
        return (screen - (low + high) / 2) * scale + ((columns - 1) / 2, (rows - 1) / 2, 0), (columns, rows)


def _framed_vertices(facets: Facets) -> NDArray[np.bool_]:
    """Those in use, less any specks so far off that they would shrink the rest to a dot."""
    vertices, faces = facets.vertices, facets.faces
    is_used = np.zeros(len(vertices), dtype=bool)
    is_used[faces] = True
    a, b, c = vertices[faces[:: len(faces) // _MEASURED_FACES + 1].T]
    areas = np.linalg.norm(np.cross(b - a, c - a), axis=1)
    if not areas.any():
        return is_used
    low, high = np.quantile(
        np.r_[a, b, c], (0.05, 0.95), axis=0, weights=np.tile(areas, 3), method="inverted_cdf"
    )
    return is_used & (np.abs(vertices - (low + high) / 2) <= _FARTHEST_FRAMED * (high - low).max()).all(
        axis=1
    )


def _daylight(nearness: NDArray[np.float64], covered: NDArray[np.bool_]) -> NDArray[np.float64]:
    """Less light where a point lies deeper than its surroundings, so that hollows and overlaps show."""
    reach = max(covered.shape) / 40
    around = gaussian_filter(np.where(covered, nearness, 0), reach)[covered]
    around /= gaussian_filter(covered.astype(np.float64), reach)[covered]
    return 1 - 0.3 * np.tanh((around - nearness[covered]).clip(min=0) / (2 * reach))
