"""xarray fields of latitude and longitude as measurements on the unit sphere, and back."""

import re
from collections.abc import Mapping
from itertools import product
from numbers import Integral, Real
from typing import Any

import numpy as np
import xarray as xr

from chunkcpm.errors import InputError
from chunkcpm.io.document import Values
from chunkcpm.io.measured.coding import Coding, Winds, coding_for
from chunkcpm.io.measured.suspicion import suspicions
from chunkcpm.io.paint.holes import as_measured, share
from chunkcpm.io.sphere.coordinates import Places, find_places

Fields = Mapping[Any, xr.DataArray]

_MARKS = ("_FillValue", "missing_value", "nodata")
_LIMITS = {"valid_range", "valid_min", "valid_max", "scale_factor"}
_ALONG_THE_GRID = re.compile(r"(^|_)([xy]_(wind|velocity)|grid_(east|north)ward)")


class Globe:
    """Fields that lie at the same places. Their other dimensions become channels."""

    def __init__(
        self,
        fields: Fields,
        name: object = "the field",
        period: float | None = None,
        nodata: float | None = None,
        places: Places | None = None,
    ) -> None:
        """`name` is for messages. `places` saves finding those of the first field again."""
        for field in fields.values():
            require_numbers(field)
        self._places = places = places or find_places(next(iter(fields.values())))
        if not all(set(places.dims) <= set(field.dims) for field in fields.values()):
            raise InputError("those fields are on different grids", "filter them one after the other")
        self._fields = fields
        self._ordered = {key: field.transpose(*places.dims, ...) for key, field in fields.items()}
        parts = [self._rows(field, nodata) for field in self._ordered.values()]
        ends = np.cumsum([part.shape[1] for part in parts]).tolist()
        self._columns = {
            k: range(end - p.shape[1], end) for k, p, end in zip(fields, parts, ends, strict=True)
        }
        values = np.hstack(parts) if len(parts) > 1 else parts[0]
        self._is_hole = np.isnan(values)
        self._coding = self._winds() if period is None else coding_for(values, period)
        self.measurements = measured = places.measurements(
            places.gathered(self._coding.encode(values)), self._coding.names(self._channels())
        )
        measured.is_globe = True
        if lost := int(self._is_hole.sum()):
            measured.notes.append(f"{share(lost, values.size)} of {name} has no data, and stays so")
        if alone := int(measured.has_value.sum()) - len(measured.rows_of_sites):
            measured.notes.append(f"{alone:,} points of {name} have too few neighbours, and stay as they are")
        if len(measured.rows_of_sites):
            own = places.gathered(values) if period or vector_pairs(fields) else measured.values
            measured.warnings += suspicions(name, measured, own, nodata is not None)
        self._describe_vectors(name)
        measured.warnings += [
            f"{key or name} has values beyond its valid range, which are filtered like the others: "
            "if they mean no data, set them to NaN first"
            for (key, field), part in zip(fields.items(), parts, strict=True)
            if _leaves_valid_range(field, part)
        ]

    def require_values(self) -> None:
        """Refuse fields that have nothing to filter."""
        if len(self.measurements.rows_of_sites) == 0:
            raise InputError("the field is NaN in every cell", "give one that has values")

    def changes(self, filtered: Values) -> dict[Any, xr.DataArray]:
        """Return each field from the rows of the filtered measurements, with NaN where a value stays."""
        values = self._coding.decode(self._places.scattered(filtered))
        # A place that the file has twice may lack a value only once. A hole of both may have been filled.
        had_value = ~np.isnan(self._coding.decode(self._places.scattered(self.measurements.values)))
        values[self._is_hole & had_value] = np.nan
        changes = {}
        for key, field in self._ordered.items():
            own = values[:, self._columns[key].start : self._columns[key].stop].reshape(field.shape)
            changes[key] = field.copy(deep=False, data=own).transpose(*self._fields[key].dims)
        return changes

    def restored(self, filtered: Values) -> dict[Any, xr.DataArray]:
        """Return each field whole, with its own coordinates and attributes."""
        restored = {}
        for key, change in self.changes(filtered).items():
            field, values = self._fields[key], change.values.astype(result_type(self._fields[key]))
            original, stays = field.values, np.isnan(values)
            is_packed = np.dtype(field.encoding.get("dtype", float)).kind in "iu"
            if (is_packed or field.attrs.keys() & _LIMITS) and not stays.all():
                # An overshoot would wrap around when the field is packed again.
                values = values.clip(original[~stays].min(), original[~stays].max())
            restored[key] = field.copy(deep=False, data=np.where(stays, original, values))
        return restored

    def _rows(self, ordered: xr.DataArray, nodata: float | None) -> Values:
        marks = [mark for key in _MARKS if key in ordered.attrs for mark in np.ravel(ordered.attrs[key])]
        return as_measured(ordered.values.reshape(len(self._places.rows), -1), [*marks, nodata])

    def _channels(self) -> list[str]:
        names = []
        for key, field in self._ordered.items():
            others = field.dims[len(self._places.dims) :]
            labels = [[f"{dim}={value}" for value in field[dim].values] for dim in others]
            named = [str(key or "value")] * (len(self._fields) > 1 or not labels)
            names += [", ".join([*named, *parts]) for parts in product(*labels)]
        return names

    def _winds(self) -> Coding:
        if not (pairs := vector_pairs(self._fields)):
            return Coding()
        eastward, northward = ([n for pair in pairs for n in self._columns[pair[side]]] for side in (0, 1))
        return Winds(eastward, northward, *self._places.at_points())

    def _describe_vectors(self, name: object) -> None:
        pairs = vector_pairs(self._fields)
        self.measurements.notes += [f"{name}: {u} and {v} are filtered as one vector" for u, v in pairs]
        for key, field in self._fields.items():
            meaning = str(field.attrs.get("standard_name"))
            if not any(key in pair for pair in pairs) and (
                _direction(field) or _ALONG_THE_GRID.search(meaning)
            ):
                self.measurements.warnings.append(
                    f"{name}: {key} is one part of a vector, and alone it comes out wrong near the poles: "
                    "filter an eastward and a northward part together, on one grid"
                )
            elif meaning.endswith(("_from_direction", "_to_direction")) and type(self._coding) is Coding:
                self.measurements.warnings.append(
                    f"{name}: {key} is a direction, and the mean of 359 and 1 is not 180: add --period 360"
                )


def require_numbers(field: object) -> None:
    """Refuse anything but a DataArray of real numbers."""
    if not isinstance(field, xr.DataArray) or field.dtype.kind not in "biuf":
        raise InputError("the field is not an xarray.DataArray of real numbers", "pick one variable that is")


def result_type(field: xr.DataArray) -> np.dtype[Any]:
    """Return the type of the filtered field: its own, or float64 for whole numbers."""
    return field.dtype if field.dtype.kind == "f" else np.dtype(np.float64)


def vector_pairs(fields: Fields) -> list[tuple[Any, Any]]:
    """Return the eastward fields that have a northward partner, each with it.

    CF's standard names tell them. Winds at two heights share one, and pair by their own names.
    """
    northward = {key: field for key, field in fields.items() if _direction(field) == "northward"}
    alike = [
        (u, v)
        for (u, east), (v, north) in product(fields.items(), northward.items())
        if _direction(east) == "eastward"
        and (_meaning(east).replace("eastward", "northward"), east.dims, east.shape)
        == (_meaning(north), north.dims, north.shape)
    ]
    pairs: list[tuple[Any, Any]] = []
    # u10 goes with v10, in whatever order they are listed.
    for u, v in sorted(alike, key=lambda pair: _height(pair[0]) != _height(pair[1])):
        if not any(u == taken[0] or v == taken[1] for taken in pairs):
            pairs.append((u, v))
    return pairs


def _height(name: object) -> str:
    """Return what the two parts of one wind have in common in their names."""
    return re.sub("[uv]", "", str(name).lower())


def _leaves_valid_range(field: xr.DataArray, values: Values) -> bool:
    """Tell whether values lie beyond the limits in their attributes, which may be too stale to cut holes."""
    attributes, packing = field.attrs, field.encoding
    limits = attributes.get("valid_range", (attributes.get("valid_min"), attributes.get("valid_max")))
    for limit, is_beyond in zip(np.ravel(np.array(limits, object)), (np.less, np.greater), strict=False):
        if isinstance(limit, Integral):
            limit = limit * packing.get("scale_factor", 1) + packing.get("add_offset", 0)
        if isinstance(limit, Real) and is_beyond(values, np.float32(limit)).any():
            return True
    return False


def _meaning(field: xr.DataArray) -> str:
    """Return the field's standard name, or its long name in that form. ERA5 says "U component of wind"."""
    name = field.attrs.get("standard_name", "unknown")
    name = str(field.attrs.get("long_name", "") if name == "unknown" else name).lower().replace(" ", "_")
    for word, direction in (("u|zonal", "eastward"), ("v|meridional", "northward")):
        name = re.sub(rf"(?<![a-z])({word})(?=[-_](wind|component|velocity|current))", direction, name)
    return name


def _direction(field: xr.DataArray) -> str | None:
    """Return "eastward" or "northward" for a part of a vector. A tensor's parts name two directions."""
    name = _meaning(field)
    found = re.findall(r"(?<!grid_)(?:east|north)ward", name)
    return found[0] if len(found) == 1 and "square" not in name else None
