"""Stills of files: side by side, and before and after with a close-up of where most changed."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from matplotlib.patches import Rectangle
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter

from chunkcpm.render.colours import Colouring, ColourScale, Values
from chunkcpm.render.depiction import Depiction
from chunkcpm.render.facets import Facets
from chunkcpm.render.figure import Picture, lay_out
from chunkcpm.render.scene import Camera, Scene, facets_for
from chunkcpm.render.view import View
from chunkcpm.surfaces import Points
from chunkcpm.surfaces.sites import Sites

_SEARCH_PIXELS = 240
_DIRECTIONS = ((110, None), (200, None), (290, None), (20, 75), (20, -75))
"""The azimuths and elevations from which a change is looked for, besides the usual view."""
_WORTH_TURNING = 2.0
"""Another direction must show a change that is so many times as large, in the mean square."""
_CLOSE_UP_PIXELS = 160
"""How many of the file's own pixels a close-up should span."""
_ZOOMS = (3.0, 30.0)
_TALL = 1.2
"""Panels that are so much higher than wide stand in one row."""
_OWN_COLOURS = Colouring()


def side_by_side(panels: Mapping[str, Depiction], view: View, colouring: Colouring = _OWN_COLOURS) -> Picture:
    """Draw titled panels that share one view and one colour scale."""
    stage = _Stage(panels, view)
    seen = stage.seen_by(stage.camera(view))
    scale = stage.scale(seen, colouring)
    return lay_out(_shaded(seen, scale), view.pixels, scale, None)


def comparison(pair: Mapping[str, Depiction], view: View) -> Picture:
    """Draw two titled pictures whole, and after them the place where they differ most.

    Unless the view has an angle, it turns to the side that this place is on.
    """
    stage = _Stage(pair, view)
    views = [view]
    if view.azimuth is None and view.elevation is None:
        views += [replace(view, azimuth=turn, elevation=tilt) for turn, tilt in _DIRECTIONS]
    found = [stage.greatest_change(replace(each, pixels=_SEARCH_PIXELS)) for each in views]
    best = int(np.argmax([change * (1 if n else _WORTH_TURNING) for n, (change, _) in enumerate(found)]))
    camera, (change, place) = stage.camera(views[best]), found[best]
    zoom = stage.zoom(camera)
    whole, close = stage.seen_by(camera), stage.seen_by(camera.magnified(place, zoom))
    scale = stage.scale(whole, _OWN_COLOURS)
    caption = "where most changed" if change else "no change in view"
    images = _shaded(whole, scale) | {
        f"{title}: {caption}": im for title, im in _shaded(close, scale).items()
    }
    picture = lay_out(images, view.pixels, scale, 4 if camera.rows > _TALL * camera.columns else 2)
    size = np.array([camera.columns, camera.rows]) / zoom
    left, top = camera.to_screen(place)[:2] - size / 2
    for axes in picture.axes[:2]:
        for colour, width in (("white", 2.0), ("black", 0.7)):
            axes.add_artist(Rectangle((left, top), size[0], size[1], fill=False, color=colour, lw=width))
    return picture


_Seen = dict[str, tuple[Scene, Values]]


class _Stage:
    """Titled depictions that one camera looks at. Their meshes may differ, as after a repair."""

    def __init__(self, panels: Mapping[str, Depiction], view: View) -> None:
        self._panels, self._view, self._last = panels, view, list(panels.values())[-1]
        surfaces = {id(each.surface): each.surface for each in panels.values()}
        self._facets: dict[int, Facets] = {key: facets_for(each, view) for key, each in surfaces.items()}
        self._framed = self._facets[id(self._last.surface)]
        self._hide_backs = bool(self._last.textures) and self._framed.is_interior

    def camera(self, view: View) -> Camera:
        return Camera.framing(self._framed, view)

    def zoom(self, camera: Camera) -> float:
        """Choose the magnification of a close-up."""
        width = max(camera.rows, camera.columns) / camera.scale
        return float(np.clip(width / (_CLOSE_UP_PIXELS * self._last.pixel_size), *_ZOOMS))

    def seen_by(self, camera: Camera) -> _Seen:
        """Return each panel's scene, and its values there."""
        scenes = {
            key: Scene(each, self._view, camera, self._hide_backs) for key, each in self._facets.items()
        }
        return {
            title: (scene := scenes[id(each.surface)], _values(each, scene.sites))
            for title, each in self._panels.items()
        }

    def scale(self, seen: _Seen, colouring: Colouring) -> ColourScale:
        shown = [values for _, values in seen.values() if len(values)] or [np.zeros((1, 1))]
        return colouring.scale(shown, is_colour=self._last.is_colour)

    def greatest_change(self, view: View) -> tuple[float, Points]:
        """Return the mean square change in the close-up that has most, and the point in its middle."""
        camera = self.camera(view)
        (first, old), (scene, new) = self.seen_by(camera).values()
        if not (len(old) and len(new)):
            return 0.0, camera.centre
        channels = 3 if self._last.is_colour else 1
        before, after = (_image(*each, channels) for each in ((first, old), (scene, new)))
        # A hole that was filled counts as much as a change by the spread of the picture.
        spread = np.var(after[np.isfinite(after)]) if np.isfinite(after).any() else 0.0
        squares = np.where(np.isnan(before) == np.isnan(after), np.nan_to_num(after - before) ** 2, spread)
        reach = max(camera.rows, camera.columns) / self.zoom(camera) / 4
        nearby = gaussian_filter(squares.mean(axis=2), reach, mode="constant")[scene.covered]
        middle = int(nearby.argmax()) if nearby.any() else len(nearby) // 2
        return float(nearby[middle]), scene.points[middle]


def _values(depiction: Depiction, sites: Sites) -> Values:
    return depiction.values(sites) if len(sites.points) else np.empty((0, 1), np.float32)


def _image(scene: Scene, values: Values, channels: int) -> NDArray[np.float64]:
    image = np.full((*scene.covered.shape, channels), np.nan)
    image[scene.covered] = values[:, : channels if values.shape[1] >= channels else 1]
    return np.where(np.isinf(image), np.nan, image)


def _shaded(seen: _Seen, scale: ColourScale) -> dict[str, NDArray[np.uint8]]:
    return {title: scene.shade(scale.colours(values)) for title, (scene, values) in seen.items()}
