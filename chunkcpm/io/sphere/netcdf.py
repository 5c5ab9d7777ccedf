"""A NetCDF file with fields of latitude and longitude. The output is a copy with new values put in."""

import shutil
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import xarray as xr

from chunkcpm.errors import InputError
from chunkcpm.io.document import Values
from chunkcpm.io.measured.measurements import Measurements
from chunkcpm.io.paint.holes import equals_any
from chunkcpm.io.parsing.guards import FormatError, cut_off, import_extra, parsing, quietly, require_plausible
from chunkcpm.io.sphere.coordinates import KINDS, axis_kind
from chunkcpm.io.sphere.globe import Globe, vector_pairs
from chunkcpm.io.writing.outputs import Destination, Plan, copying
from chunkcpm.io.writing.precision import warn_of_rounding
from chunkcpm.options import ReadOptions

_MEANINGS = ("standard_name", "long_name", "units")
_PACKING = {"scale_factor", "add_offset"}
_LIMITS = {"valid_range", "valid_min", "valid_max"}


def read_netcdf(path: Path, options: ReadOptions) -> Measurements:
    """Read the chosen fields. The other part of a vector is read too, but written only if it is chosen."""
    if options.texture or options.data or options.space:
        raise InputError(f"{path} is the picture itself", "leave out --texture, --data and --space")
    with parsing(path), quietly("netCDF4"), _open(path, "r") as file:
        _require_whole(file, path)
        axes = dict(_fields(file, {}))
        pairs = vector_pairs({name: _described(file[name]) for name in axes})
        chosen = _choose(tuple(axes), pairs, options)
        names = dict.fromkeys([*chosen, *(name for pair in pairs if {*pair} & {*chosen} for name in pair)])
        fields = {name: _read(file[name], axes[name], path, options.nodata) for name in names}
        if options.mask:
            fields = {name: _masked(field, file, axes, options.mask) for name, field in fields.items()}
            shown = {
                name: _masked(xr.ones_like(field), file, axes, options.mask) for name, field in fields.items()
            }
    try:
        globe = Globe(fields, path, options.period, options.nodata)
        globe.require_values()
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    document = globe.measurements
    if options.mask:
        document.is_left_out = np.isnan(Globe(shown, path, options.period).measurements.values)
    document.files, document.planner = (path,), partial(_plan, path, globe, chosen)
    if others := [name for name in axes if name not in chosen and name != options.mask]:
        document.notes.append(f"{path}: {', '.join(others[:9])} not filtered unless named with --property")
    return document


def _plan(
    path: Path, globe: Globe, names: tuple[str, ...], destination: Destination, filtered: Callable[[], Values]
) -> Plan:
    suffixes = dict.fromkeys((".nc", path.suffix.lower()))
    if destination.suffix not in suffixes:
        raise destination.refuse("a NetCDF file's fields", suffixes)

    def write(stream: BinaryIO) -> None:
        changes = globe.changes(filtered())
        with tempfile.TemporaryDirectory(dir=Path(stream.name).parent) as folder:
            copy = Path(shutil.copyfile(path, Path(folder, "copy.nc")))
            with quietly("netCDF4"), _open(copy, "r+") as file:
                for name in names:
                    _put(file[name], changes[name].values)
            copying(copy)(stream)

    return {destination.path: write}


def _open(path: Path, mode: str) -> Any:
    with path.open("rb") as stream:
        if not stream.read(8).startswith((b"CDF", b"\x89HDF")):
            raise FormatError("does not start as a NetCDF file does: download or export it again")
    return import_extra("netCDF4", "netcdf").Dataset(path.absolute(), mode)


def _require_whole(file: Any, path: Path) -> None:
    """The library reads zeros beyond the end of a classic file, which is never compressed."""
    if file.data_model.startswith("NETCDF3"):
        values = sum(int(variable.size) * variable.dtype.itemsize for variable in file.variables.values())
        owners = (file, *file.variables.values())
        names = [*file.dimensions, *file.variables, *(name for owner in owners for name in owner.ncattrs())]
        attributes = (owner.getncattr(name) for owner in owners for name in owner.ncattrs())
        header = sum(8 + len(name) for name in names) + sum(
            len(value) if isinstance(value, str | bytes) else np.asarray(value).nbytes for value in attributes
        )
        if path.stat().st_size < header + 20 * len(file.variables) + values:
            raise cut_off()


def _fields(group: Any, above: dict[str, Any]) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield the path of each variable of numbers on the globe, with its latitudes and longitudes by name."""
    known = above | {name: own for name, own in group.variables.items() if own.ndim and _kind(own)}
    for name, variable in group.variables.items():
        if name in known or not (isinstance(variable.dtype, np.dtype) and variable.dtype.kind in "iuf"):
            continue
        fitting = {key: own for key, own in known.items() if {*own.dimensions} <= {*variable.dimensions}}
        named = str(getattr(variable, "coordinates", "")).split()
        # Staggered grids have several positions along the same dimensions, and a variable names its own.
        axes = dict(sorted(fitting.items(), key=lambda item: item[0] not in named))
        is_bounds = any(getattr(own, "bounds", None) == name for own in known.values())
        if {_kind(own) for own in axes.values()} == {*KINDS} and not is_bounds:
            yield f"{group.path}/{name}".lstrip("/"), axes
    for child in group.groups.values():
        yield from _fields(child, known)


def _kind(variable: Any) -> str | None:
    return axis_kind(variable.name, variable.__dict__)


def _meanings(variable: Any) -> dict[str, Any]:
    return {key: value for key, value in variable.__dict__.items() if key in _MEANINGS}


def _described(variable: Any) -> xr.DataArray:
    """Return a field with the variable's shape and meaning, without reading its values."""
    return xr.DataArray(
        np.broadcast_to(0, variable.shape), dims=variable.dimensions, attrs=_meanings(variable)
    )


def _choose(fields: tuple[str, ...], pairs: list[Any], options: ReadOptions) -> tuple[str, ...]:
    if not fields:
        raise FormatError(
            "has no variable with a latitude and a longitude: add them, in degrees_north and degrees_east"
        )
    offered = tuple(name for name in fields if name != options.mask)
    names = options.properties or offered
    if not options.properties and len(names) != 1 and {*names} not in map(set, pairs):
        raise FormatError(f"has {len(names)} fields ({', '.join(names[:20])}): choose with --property")
    for name in names:
        if name not in fields:
            raise FormatError(
                f"has no field {name!r}: give --property one that it has ({', '.join(offered[:20])})"
            )
    return names


def _read(variable: Any, axes: dict[str, Any], path: Path, nodata: float | None) -> xr.DataArray:
    """Return the variable unpacked, with NaN where the file masks it."""
    if "flag_meanings" in variable.ncattrs():
        raise FormatError(
            f"has flags in {variable.name}, which cannot be averaged: choose another with --property"
        )
    coordinates = {name: (own.dimensions, _values(own, path), _meanings(own)) for name, own in axes.items()}
    values, marks = _values(variable, path), [*np.ravel(getattr(variable, "missing_value", ()))]
    if nodata is not None and not equals_any(values, [nodata]).any():
        marks.append(nodata)
    # The library passes over a mark of another type than the variable's, and --nodata may be a packed one.
    if marks := [mark for mark in marks if isinstance(mark, Real)]:
        values[equals_any(_stored(variable), marks)] = np.nan
    return xr.DataArray(values, coordinates, variable.dimensions, attrs=_meanings(variable))


def _stored(variable: Any) -> Any:
    variable.set_auto_maskandscale(False)
    stored = variable[:]
    variable.set_auto_maskandscale(True)
    return stored


def _values(variable: Any, path: Path) -> Any:
    require_plausible(int(variable.size), "values", path.stat().st_size)
    values = variable[:]
    return np.ma.filled(values if values.dtype.kind == "f" else values.astype(np.float64), np.nan)


def _masked(field: xr.DataArray, file: Any, fields: dict[str, Any], name: str) -> xr.DataArray:
    if name in fields:
        mask = xr.Variable(file[name].dimensions, np.nan_to_num(np.ma.filled(file[name][:], 0))).squeeze()
        if {*mask.dims} <= {*field.dims}:
            return field.copy(data=field.variable.where(mask != 0).values)
    raise FormatError(f"has no mask {name!r}: give --mask the name of a variable on the field's own grid")


def _put(variable: Any, values: Values) -> None:
    """Let the library pack the values. Holes keep their bytes, and no value may wrap or turn into a hole."""
    is_new = ~np.isnan(values)
    if not is_new.any():
        return
    attributes, before = set(variable.ncattrs()), np.ma.masked_invalid(variable[:])
    values = np.where(is_new, values, before.min())
    if variable.dtype.kind in "iu" or attributes & _LIMITS:
        values = values.clip(before.min(), before.max())
    if variable.dtype.kind in "iu" and not attributes & _PACKING:
        warn_of_rounding(variable.name, values[is_new])
        values = np.rint(values)
    original = _stored(variable)
    variable[:] = values
    stays = ~is_new | np.ma.getmaskarray(variable[:])
    variable.set_auto_maskandscale(False)
    variable[:] = np.where(stays, original, variable[:])
