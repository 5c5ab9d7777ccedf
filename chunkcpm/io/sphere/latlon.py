"""An xarray field with latitude and longitude."""

from collections.abc import Hashable, Iterable, Mapping
from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from chunkcpm.errors import InputError
from chunkcpm.io.document import Evaluate
from chunkcpm.io.paint.holes import equals_any, share
from chunkcpm.io.sphere.cells import Cells
from chunkcpm.io.sphere.grid import TURN

_NAMES = {"latitude": ("lat", "latitude", "lats"), "longitude": ("lon", "longitude", "lons", "long")}
_UNITS = {
    "latitude": ("degrees_north", "degree_north", "degrees_N", "degree_N", "degreesN", "degreeN"),
    "longitude": ("degrees_east", "degree_east", "degrees_E", "degree_E", "degreesE", "degreeE"),
}
_MARKS = ("_FillValue", "missing_value", "nodata")
_LARGEST = 9.9e36
"""NetCDF fills what was never written with a number just above this."""
_LIMITS = {"valid_range", "valid_min", "valid_max", "scale_factor"}


class LatLonField(Cells):
    """Other dimensions become channels. The surface is the cells that have a value in any of them."""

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
        values = values[np.ix_(rows, columns)]
        marks = [mark for key in _MARKS if key in field.attrs for mark in np.ravel(field.attrs[key])]
        is_value = (np.abs(values.astype(np.float64)) < _LARGEST) & ~equals_any(values, marks)
        values = np.where(is_value, values, np.nan).astype(np.float32)
        lost = int(np.isnan(values).sum())
        if lost == values.size:
            raise InputError("the field is NaN in every cell: give one that has values")
        super().__init__(colatitudes, angles, values, _channel_names(self._ordered))
        self.notes = [f"{share(lost, values.size)} of the field has no data, and stays so"] * bool(lost)

    def joined(self, results: Iterable[NDArray[np.float32]]) -> xr.DataArray:
        """The field, from what each of its `parts` has `evaluated`."""
        pixels = np.full(self._values.shape, np.nan, np.float32)
        for channels, result in zip(self.groups, results, strict=True):
            pixels[..., channels] = result
        return self.as_field(pixels)

    def filtered(self, evaluate: Evaluate) -> xr.DataArray:
        return self.as_field(self.evaluated(evaluate))

    def as_field(self, pixels: NDArray[np.float32]) -> xr.DataArray:
        """With the same coordinates and attributes. Whole numbers become float64."""
        field, original = self._field, self._ordered.values
        values = pixels[np.ix_(self._rows, self._columns)].reshape(original.shape)
        values = values.astype(field.dtype if field.dtype.kind == "f" else np.float64)
        stays = np.isnan(values)
        if np.dtype(field.encoding.get("dtype", float)).kind in "iu" or field.attrs.keys() & _LIMITS:
            # An overshoot would wrap around when the field is packed again.
            values = values.clip(original[~stays].min(), original[~stays].max())
        return self._ordered.copy(data=np.where(stays, original, values)).transpose(*field.dims)


def axis_kind(name: object, attributes: Mapping[Any, Any]) -> str | None:
    """ "latitude" or "longitude", for a coordinate that is one of them."""
    for kind, names in _NAMES.items():
        is_marked = attributes.get("standard_name") in (kind, f"grid_{kind}")
        if is_marked or str(attributes.get("units")) in _UNITS[kind] or str(name).lower() in names:
            return kind
    return None


def _coordinate(field: xr.DataArray, kind: str) -> xr.DataArray:
    for name, coordinate in field.coords.items():
        if coordinate.ndim == 1 and axis_kind(name, coordinate.attrs) == kind:
            is_numbers = coordinate.size and coordinate.dtype.kind in "iuf" and np.isfinite(coordinate).all()
            if not is_numbers:
                raise InputError(f"the field's {kind} is not all finite numbers: give it in degrees")
            is_radians = str(coordinate.attrs.get("units")).startswith("rad")
            return coordinate.copy(data=np.degrees(coordinate.values)) if is_radians else coordinate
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
