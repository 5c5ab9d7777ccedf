"""Functions on a surface, side by side. No band is needed."""

import os
from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from chunkcpm.errors import InputError
from chunkcpm.render.colours import Colouring, Values
from chunkcpm.render.figure import draw
from chunkcpm.render.scene import Scene
from chunkcpm.render.view import View
from chunkcpm.surfaces import Points, Surface
from chunkcpm.surfaces.sites import Sites

Painting = Callable[[Points], ArrayLike]
"""From (n, 3) points of the surface to (n,) or (n, channels) values."""


def save_panels(
    path: str | os.PathLike[str],
    surface: Surface,
    panels: Mapping[str, Callable[[Sites], ArrayLike]],
    *,
    colour: bool,
    azimuth: float | None = None,
    elevation: float | None = None,
) -> None:
    """Write titled panels that share one view and one colour scale.

    With `colour`, values are grey or RGB from 0 to 1. Without, the first channel gets a colour bar.
    """
    scene = Scene(surface, View(azimuth, elevation, pixels=720))
    values = {title: _as_rows(picture(scene.sites), len(scene.points)) for title, picture in panels.items()}
    draw(scene, values, Colouring().scale(values.values(), is_colour=colour)).save(path)


def values_at(painting: Painting, points: Points) -> Values:
    return _as_rows(painting(points), len(points))


def _as_rows(result: ArrayLike, count: int) -> Values:
    values = np.asarray(result)
    if values.ndim not in (1, 2) or len(values) != count:
        raise InputError(f"the function gave shape {values.shape} for n points: give (n,) or (n, channels)")
    return values.reshape(count, -1).astype(np.result_type(values, np.float32), copy=False)
