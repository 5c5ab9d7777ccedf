"""Where on the globe the numbers of an xarray field lie."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from chunkcpm.errors import InputError
from chunkcpm.io.document import Values
from chunkcpm.io.measured.measurements import Measurements
from chunkcpm.io.measured.vertices import VertexValues
from chunkcpm.io.sphere.cells import Cells
from chunkcpm.io.sphere.grid import TURN, towards

KINDS = ("latitude", "longitude")
_NAMES = {
    "latitude": ("lat", "latitude", "lats", "xlat", "nav_lat", "clat", "latcell", "geolat", "lat_rho"),
    "longitude": (
        *("lon", "longitude", "lons", "long", "xlong", "nav_lon", "clon", "loncell", "geolon", "lon_rho"),
    ),
}
_UNITS = {
    "latitude": ("degrees_north", "degree_north", "degrees_N", "degree_N", "degreesN", "degreeN"),
    "longitude": ("degrees_east", "degree_east", "degrees_E", "degree_E", "degreesE", "degreeE"),
}
_GAP = 3.5
"""A step so many times as long as those beside it leaves rows out."""
_SAME_PLACE = 7
"""Points that agree to so many decimals on the unit sphere, which is under a metre, are one."""


@dataclass(frozen=True)
class Places:
    """A field's *points* are its entries along `dims`. Several may be one place, as 0° and 360° are."""

    dims: tuple[Hashable, ...]
    latitudes: xr.Variable
    longitudes: xr.Variable
    """In degrees, along some or all of `dims`."""
    rows: NDArray[np.int64]
    """The place of each point, or -1 for one without a position."""
    measurements: Callable[[Values, Sequence[str]], Measurements]
    """Takes a row for each place, and the names of the channels."""

    def at_points(self) -> tuple[NDArray[Any], NDArray[Any]]:
        """Return the latitude and the longitude of each point."""
        sizes = {**self.latitudes.sizes, **self.longitudes.sizes}
        shape = {dim: sizes[dim] for dim in self.dims}
        return self.latitudes.set_dims(shape).values.ravel(), self.longitudes.set_dims(shape).values.ravel()

    def gathered(self, values: Values) -> Values:
        """Return a row for each place from one for each point: the mean of those that it has."""
        result = np.full((self.rows.max() + 2, values.shape[1]), np.nan, values.dtype)
        result[self.rows] = values
        shared = np.flatnonzero((self.rows >= 0) & (np.bincount(self.rows + 1)[self.rows + 1] > 1))
        places, members = np.unique(self.rows[shared], return_inverse=True)
        sums, counts = np.zeros((2, len(places), values.shape[1]))
        np.add.at(sums, members, np.nan_to_num(values[shared]))
        np.add.at(counts, members, ~np.isnan(values[shared]))
        result[places] = sums / np.where(counts > 0, counts, np.nan)
        return result[:-1]

    def scattered(self, values: Values) -> Values:
        """Return a row for each point from one for each place."""
        values = values[self.rows]
        values[self.rows < 0] = np.nan
        return values


def axis_kind(name: object, attributes: Mapping[Any, Any]) -> str | None:
    """Return "latitude" or "longitude", for a coordinate that is one of them."""
    for kind, names in _NAMES.items():
        is_marked = attributes.get("standard_name") in (kind, f"grid_{kind}")
        if is_marked or str(attributes.get("units")) in _UNITS[kind] or str(name).lower() in names:
            return kind
    return None


def is_on_globe(field: xr.DataArray) -> bool:
    """Say whether the field has both a latitude and a longitude that vary."""
    return all(_candidates(field, kind) for kind in KINDS)


def find_places(field: xr.DataArray) -> Places:
    """Return a grid if latitude and longitude each follow one dimension, and otherwise a mesh of the points.

    A position for each point counts before one for each row or column, which may be a mere counter.
    """
    latitudes, longitudes = (_degrees(field, kind) for kind in KINDS)
    if np.nanmax(np.abs(latitudes.values)) > 90.001:
        raise InputError("the field has latitudes beyond ±90", "give them in degrees north")
    if latitudes.ndim == longitudes.ndim == 1 and latitudes.dims != longitudes.dims:
        return _grid(latitudes, longitudes)
    if not latitudes.dims or not longitudes.dims:
        raise _too_few()
    return _mesh(latitudes, longitudes)


def _candidates(field: xr.DataArray, kind: str) -> list[xr.DataArray]:
    return [own for name, own in field.coords.items() if own.ndim and axis_kind(name, own.attrs) == kind]


def _degrees(field: xr.DataArray, kind: str) -> xr.Variable:
    """Return the coordinate in degrees, without the dimensions along which it does not change."""
    if not (candidates := _candidates(field, kind)):
        raise InputError(f"the field has no {kind}", f"name that coordinate {_NAMES[kind][0]!r}")
    coordinate = max(candidates, key=lambda own: own.ndim).variable.to_base_variable()
    if not (coordinate.size and coordinate.dtype.kind in "iuf" and np.isfinite(coordinate.values).any()):
        raise _not_numbers(kind)
    angles = xr.Variable(coordinate.dims, coordinate.values.astype(np.float64))
    # MPAS gives radians without saying so.
    is_radians = str(coordinate.attrs.get("units")).startswith("rad") or (
        "units" not in coordinate.attrs and f"{kind[:3]}Cell" in field.coords
    )
    if angles.ndim > 1:
        angles = angles.where(abs(angles) <= 720)  # The rest are marks for points that are not on the globe.
        for dim in angles.dims:
            if angles.broadcast_equals(first := angles.isel({dim: 0})):
                angles = first
        if angles.ndim > 1 and (time := next((dim for dim in angles.dims if _is_time(field, dim)), None)):
            raise InputError(
                f"the field's {kind} moves along {time}", "filter each of those steps on its own"
            )
    return angles * (180 / np.pi) if is_radians else angles


def _is_time(field: xr.DataArray, dim: Hashable) -> bool:
    """Tell whether a dimension counts frames. Along a satellite's swath, time is one of just two."""
    is_named = str(dim).lower().startswith("time") or field[dim].dtype.kind == "M"
    return is_named and max(own.ndim for own in _candidates(field, KINDS[0])) > 2


def _grid(latitudes: xr.Variable, longitudes: xr.Variable) -> Places:
    for kind, angles in zip(KINDS, (latitudes, longitudes), strict=True):
        if not np.isfinite(angles.values).all():
            raise _not_numbers(kind)
    colatitudes, down = np.unique(np.radians(90 - latitudes.values.clip(-90, 90)), return_inverse=True)
    eastwards, across = np.unique(_eastwards(longitudes.values), return_inverse=True)
    if min(len(colatitudes), len(eastwards)) < 2:
        raise _too_few()
    (colatitudes, down), (eastwards, across) = _with_gaps(colatitudes, down), _with_gaps(eastwards, across)
    rows = (down[:, None] * len(eastwards) + across).ravel()
    dims = (*latitudes.dims, *longitudes.dims)
    return Places(dims, latitudes, longitudes, rows, partial(Cells, colatitudes, eastwards))


def _with_gaps(angles: NDArray[np.float64], rows: NDArray[np.intp]) -> tuple[NDArray[Any], NDArray[np.intp]]:
    """Put in the rows that a file has dropped, as holes, or its cells would stretch over them."""
    steps = np.diff(angles)
    # The nearest step on each side that is no gap itself, even if a lone row lies between two gaps.
    padded = np.pad(steps, 2, constant_values=np.nan)
    beside = np.fmax(np.fmin(padded[:-4], padded[1:-3]), np.fmin(padded[3:-1], padded[4:]))
    missing = [
        np.linspace(
            angles[n] + beside[n], angles[n + 1] - beside[n], min(round(steps[n] / beside[n]) - 1, 360)
        )
        for n in np.flatnonzero(steps > _GAP * beside)
    ]
    whole = np.sort(np.concatenate([angles, *missing]))
    return whole, np.searchsorted(whole, angles)[rows]


def _mesh(latitudes: xr.Variable, longitudes: xr.Variable) -> Places:
    from chunkcpm.io.sphere.triangulation import triangulate

    sizes = {**latitudes.sizes, **longitudes.sizes}
    north, east = (angles.set_dims(sizes).values.ravel() for angles in (latitudes, longitudes))
    is_placed = np.isfinite(north + east)
    points = towards(np.radians(90 - north[is_placed].clip(-90, 90)), np.radians(east[is_placed]))
    rounded = points.round(_SAME_PLACE) + 0.0
    _, firsts, places = np.unique(rounded, axis=0, return_index=True, return_inverse=True)
    rows = np.full(len(north), -1)
    rows[is_placed] = places.ravel()
    vertices = points[firsts]
    return Places(
        tuple(sizes), latitudes, longitudes, rows, partial(VertexValues, vertices, triangulate(vertices))
    )


def _eastwards(degrees: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return radians that increase from the grid's western edge, wherever it crosses the date line."""
    degrees = np.round(degrees, 9) % 360
    ordered = np.unique(degrees)
    west = ordered[np.argmax(np.diff(ordered, prepend=ordered[-1] - 360))]
    return np.radians(degrees) + TURN * (degrees < west)


def _not_numbers(kind: str) -> InputError:
    return InputError(f"the field's {kind} is not all finite numbers", "give it in degrees")


def _too_few() -> InputError:
    return InputError("the field has only one latitude or longitude", "give at least two of each")
