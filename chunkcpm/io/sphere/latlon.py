"""An xarray field with latitude and longitude."""

from collections.abc import Hashable
from itertools import product

import numpy as np
import xarray as xr

from chunkcpm.errors import InputError
from chunkcpm.io.document import Evaluate, Picture
from chunkcpm.io.sphere.grid import TURN, Grid

_NAMES = {"latitude": ("lat", "latitude", "lats"), "longitude": ("lon", "longitude", "lons", "long")}
_UNITS = {"latitude": ("degrees_north", "degree_north"), "longitude": ("degrees_east", "degree_east")}


class LatLonField:
    """Other dimensions become channels. A cell that is NaN in any of them is a hole."""

    is_colour = False

    def __init__(self, field: xr.DataArray) -> None:
        if not isinstance(field, xr.DataArray) or field.dtype.kind not in "biuf":
            raise InputError(
                "the field is not an xarray.DataArray of real numbers: pick one variable that is"
            )
        latitudes, longitudes = _coordinate(field, "latitude"), _coordinate(field, "longitude")
        if latitudes.dims == longitudes.dims:
            raise InputError("the field is a list of points: put it on a grid of latitude and longitude")
        if np.abs(latitudes.values).max() > 90.001:
            raise InputError("the field has latitudes beyond ±90: give them in degrees north")
        self._field = field
        self._ordered = field.transpose(*latitudes.dims, *longitudes.dims, ...)
        colatitudes = np.radians(90 - np.clip(latitudes.values.astype(np.float64), -90, 90))
        colatitudes, rows, self._rows = np.unique(colatitudes, return_index=True, return_inverse=True)
        angles, columns, self._columns = np.unique(
            _eastwards(longitudes), return_index=True, return_inverse=True
        )
        if min(len(rows), len(columns)) < 2:
            raise InputError("the field has only one latitude or longitude: give at least two of each")
        values = self._ordered.values.reshape(len(latitudes), len(longitudes), -1)
        self._pixels = np.ascontiguousarray(values[np.ix_(rows, columns)], np.float32)
        has_value = np.asarray(np.isfinite(self._pixels).all(axis=2))
        if not has_value.any() or self._pixels.size == 0:
            raise InputError("the field is NaN in some channel at every cell: filter its channels one by one")
        self._grid = Grid(colatitudes, angles, has_value)
        self.surface, self.pixel_size = self._grid.surface, self._grid.pixel_size
        self.channels = _channel_names(self._ordered)
        self.nbytes = 3 * (self._pixels.nbytes + field.nbytes) + self._grid.nbytes

    def picture(self, h: float) -> Picture:
        return self._grid.picture(self._pixels, self._pixels.shape[2], 1.0, h)

    def filtered(self, evaluate: Evaluate) -> xr.DataArray:
        """The field with the same coordinates and attributes. Whole numbers become float64."""
        pixels = np.full_like(self._pixels, np.nan)
        for rows, has_value, values in self._grid.filtered(evaluate):
            pixels[rows][has_value] = values
        pixels = pixels[np.ix_(self._rows, self._columns)].reshape(self._ordered.shape)
        dtype = self._field.dtype if self._field.dtype.kind == "f" else np.float64
        result = np.where(np.isnan(pixels), self._ordered.values, pixels).astype(dtype)
        return self._ordered.copy(data=result).transpose(*self._field.dims)


def _coordinate(field: xr.DataArray, kind: str) -> xr.DataArray:
    for name, coordinate in field.coords.items():
        attributes = coordinate.attrs
        is_marked = attributes.get("standard_name") == kind or attributes.get("units") in _UNITS[kind]
        if coordinate.ndim == 1 and (is_marked or str(name).lower() in _NAMES[kind]):
            if (
                coordinate.size == 0
                or coordinate.dtype.kind not in "iuf"
                or not np.isfinite(coordinate).all()
            ):
                raise InputError(f"the field's {kind} is not all finite numbers: give it in degrees")
            return coordinate
    raise InputError(f"the field has no one-dimensional {kind}: name that coordinate {_NAMES[kind][0]!r}")


def _eastwards(longitudes: xr.DataArray) -> np.ndarray:
    """Longitudes that increase from the grid's western edge, wherever it crosses the date line."""
    degrees = np.round(longitudes.values.astype(np.float64), 9) % 360
    ordered = np.unique(degrees)
    west = ordered[np.argmax(np.diff(ordered, prepend=ordered[-1] - 360))]
    return np.radians(degrees) + TURN * (degrees < west)


def _channel_names(ordered: xr.DataArray) -> tuple[str, ...]:
    others: tuple[Hashable, ...] = ordered.dims[2:]
    labels = [[f"{dim}={value}" for value in ordered[dim].values] for dim in others]
    return tuple(", ".join(parts) or str(ordered.name or "value") for parts in product(*labels))
