"""What is drawn: a run or a band, and the ways of naming a field on it."""

import numbers
import os
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from chunkcpm import io
from chunkcpm.band import Band, stored_band
from chunkcpm.band.evaluation import evaluate_at
from chunkcpm.errors import InputError, StoreError
from chunkcpm.render.cloud import NodeCloud
from chunkcpm.render.colours import Colouring, ColourScale, Values
from chunkcpm.render.depiction import Depiction
from chunkcpm.runs.run import Run, open_run
from chunkcpm.surfaces import Points, Surface
from chunkcpm.surfaces.sites import Sites

Source = Run | Band | str | os.PathLike[str]
"""A run, the path of its store, or a band."""

Painting = Callable[[Points], ArrayLike]
"""A function from (n, 3) points of the surface to (n,) or (n, channels) values."""

Field = int | xr.DataArray | Painting | None
"""The step of a snapshot, an array on the band, a function of points, or None for the last snapshot."""


def depict_file(path: Source, field: object) -> dict[str, Depiction]:
    """Read a user's file, and give its picture under its name."""
    assert isinstance(path, str | os.PathLike)
    if field is not None:
        raise InputError(f"{path} is a file and has only its own picture", "leave out the field")
    return {Path(path).name: Depiction.of(io.read(Path(path)))}


def is_file(source: object) -> bool:
    """Say whether a source names a user's file, and not a store."""
    return isinstance(source, str | os.PathLike) and Path(source).is_file()


class Subject:
    """A band, with its run if it has one."""

    def __init__(self, source: Source) -> None:
        if is_file(source):
            raise InputError(
                f"{source} is a file, and this picture needs a run",
                "filter the file with store=, and name that store",
            )
        if isinstance(source, str | os.PathLike):
            source = open_run(source)
        if not isinstance(source, Run | Band):
            raise InputError(
                f"cannot draw from a {type(source).__name__}: give a run, its path or a band first"
            )
        self.run = source if isinstance(source, Run) else None
        self.band = source.band if isinstance(source, Run) else source
        self.surface: Surface = self.band.surface or NodeCloud(self.band.dataset, self.band.h)

    def steps(self, chosen: Iterable[int] | None, most: int) -> list[int]:
        """Return the chosen steps, or else at most so many, evenly spread from the first to the last."""
        if chosen is not None:
            return list(chosen)
        stored = self._require_run().steps
        return [stored[round(index)] for index in np.linspace(0, len(stored) - 1, min(most, len(stored)))]

    def array(self, field: Field) -> xr.DataArray:
        """Return the field on the band, with the dimensions (node, channel)."""
        if isinstance(field, xr.DataArray):
            if "node" not in field.dims or field.ndim > 2:
                raise InputError(f"the field has the dimensions {field.dims}: select down to (node, channel)")
            field = field.drop_vars("channel", errors="ignore").transpose("node", ...)
            return xr.DataArray(field.data.reshape(len(field), -1), dims=("node", "channel"))
        if callable(field):
            return self.band.sample(field)
        if not _names_snapshot(field):
            raise InputError(f"cannot draw a {type(field).__name__}: give a step, a DataArray or a function")
        return self._require_run().snapshot(field)

    def values(self, field: Field, sites: Sites) -> Values:
        if callable(field):
            return _values_at(field, sites.points)
        return evaluate_at(stored_band(self.band), self.array(field), sites)

    def depiction(self, field: Field) -> Depiction:
        return Depiction(self.surface, partial(self.values, field), self.band.h)

    def title(self, field: Field) -> str:
        if not _names_snapshot(field):
            return ""
        return f"step {self._require_run().steps[-1] if field is None else field}"

    def scale(self, fields: Iterable[Field], values: Sequence[Values], colouring: Colouring) -> ColourScale:
        """A run knows whether it holds colours. Any other field does if it has three channels near [0, 1]."""
        if not values:
            raise InputError("there is nothing to draw: give at least one field or step")
        if any(map(_names_snapshot, fields)):
            return colouring.scale(values, is_colour=self._require_run().is_colour)
        low, high = colouring.limits or (0, 1)
        is_colour = all(
            part.shape[1] == 3 and np.mean(np.abs(part - (low + high) / 2) < 0.75 * (high - low)) > 0.5
            for part in values
        )
        return colouring.scale(values, is_colour=is_colour)

    def _require_run(self) -> Run:
        if self.run is None:
            raise InputError("a band has no snapshots: give a field on it, or a stored run in its place")
        if not self.run.steps:
            raise StoreError("the run has no snapshot yet: wait for its first, or resume it")
        return self.run


def _names_snapshot(field: Field) -> bool:
    return field is None or isinstance(field, numbers.Integral)


def _values_at(painting: Painting, points: Points) -> Values:
    values = np.asarray(painting(points))
    if values.ndim not in (1, 2) or len(values) != len(points):
        raise InputError(f"the function gave shape {values.shape} for n points", "give (n,) or (n, channels)")
    return values.reshape(len(points), -1).astype(np.result_type(values, np.float32), copy=False)
