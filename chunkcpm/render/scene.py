"""A surface seen from one place: the point behind each pixel, and the light that falls on it."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter

from chunkcpm.errors import InputError
from chunkcpm.render.facets import Facets, extent
from chunkcpm.render.raster import rasterise
from chunkcpm.render.view import View, camera_axes
from chunkcpm.surfaces import Mesh, Points, Surface

# Scenes are drawn larger than they are shown, which smooths their outlines.
_OVERSAMPLING = 1.5
_PIXELS_PER_FACET = 3.0
LAMP = (-0.35, 0.45, 0.82)
"""The direction of the light: rightward, upward, and toward the eye."""
AMBIENT = 0.52


@dataclass(frozen=True)
class Camera:
    """A parallel projection onto an image."""

    axes: NDArray[np.float64]
    """Three unit rows: rightward in the image, upward, and toward the eye."""
    centre: Points
    """A point that is shown in the middle."""
    scale: float
    """Pixels for each unit of length."""
    rows: int
    columns: int

    @classmethod
    def framing(cls, facets: Facets, view: View) -> "Camera":
        """Place a camera so that the surface fills its image."""
        surface, shown = facets.surface, facets.vertices[facets.framed]
        bulk = np.array([shown.min(axis=0), shown.max(axis=0)])
        axes = camera_axes(view, surface, bulk if isinstance(surface, Mesh) else None)
        turned = (shown - bulk[0]) @ axes.T
        low, high = turned.min(axis=0), turned.max(axis=0)
        pixels = round(_OVERSAMPLING * view.pixels)
        scale = view.zoom * (pixels - 4) / (high - low)[:2].max()
        columns, rows = (int(side) for side in np.clip((high - low)[:2] * scale + 4.5, pixels // 3, pixels))
        return cls(axes, bulk[0] + (low + high) / 2 @ axes, scale, rows, columns)

    def magnified(self, centre: Points, zoom: float) -> "Camera":
        """Return a camera with the same direction and image, that looks closer at one point."""
        return replace(self, centre=centre, scale=self.scale * zoom)

    def to_screen(self, points: Points) -> NDArray[np.float64]:
        """Return the column, the row and the nearness to the eye of each point, in pixels."""
        middle = ((self.columns - 1) / 2, (self.rows - 1) / 2, 0)
        return (points - self.centre) @ self.axes.T * (1, -1, 1) * self.scale + middle


def facets_for(surface: Surface, view: View) -> Facets:
    """Give the surface triangles that are too small to show in this view."""
    return Facets(surface, extent(surface) * _PIXELS_PER_FACET / view.pixels)


class Scene:
    """`points` are the surface's points at the pixels where `covered` is true, row by row."""

    def __init__(
        self, shape: Surface | Facets, view: View, camera: Camera | None = None, hide_backs: bool = False
    ) -> None:
        """With `hide_backs`, triangles that face away are left out, so that a room shows its inside."""
        facets = shape if isinstance(shape, Facets) else facets_for(shape, view)
        self.view, self.camera = view, camera or Camera.framing(facets, view)
        self.axes, screen = self.camera.axes, self.camera.to_screen(facets.vertices)
        face, barycentric, nearness = rasterise(
            screen, facets.faces, self.camera.rows, self.camera.columns, hide_backs
        )
        self.covered = face >= 0
        if camera is None and not self.covered.any():
            raise InputError("this view shows nothing of the surface", "choose other angles or less zoom")
        self.sites, normals = facets.on_surface(face[self.covered], barycentric[self.covered])
        self.points = self.sites.points
        facing = normals @ self.axes.T
        facing[facing[:, 2] < 0] *= -1
        lit = AMBIENT + (1 - AMBIENT) * (facing @ LAMP).clip(0, 1)
        self._light = lit * _daylight(nearness, self.covered)

    def shade(self, colours: NDArray[np.floating]) -> NDArray[np.uint8]:
        """Return the RGBA image in which the points have these RGB colours, from 0 to 1."""
        image = np.full((*self.covered.shape, 4), (255, 255, 255, 0), dtype=np.uint8)
        image[self.covered, :3] = np.rint(255 * colours * self._light[:, None])
        image[self.covered, 3] = 255
        return image


def _daylight(nearness: NDArray[np.float64], covered: NDArray[np.bool_]) -> NDArray[np.float64]:
    """Give less light where a point lies deeper than its surroundings, so that hollows and overlaps show."""
    reach = max(covered.shape) / 40
    around = gaussian_filter(np.where(covered, nearness, 0), reach)[covered]
    around /= gaussian_filter(covered.astype(np.float64), reach)[covered]
    return 1 - 0.3 * np.tanh((around - nearness[covered]).clip(min=0) / (2 * reach))
