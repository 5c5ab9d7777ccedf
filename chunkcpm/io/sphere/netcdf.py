"""A NetCDF file with fields of latitude and longitude. The output is a copy with new values put in."""

import shutil
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from chunkcpm.errors import InputError
from chunkcpm.io.document import Document, Evaluate, Histogram, Picture
from chunkcpm.io.paint.holes import equals_any, warn_of_marks
from chunkcpm.io.parsing.guards import FormatError, cut_off, import_extra, parsing, quietly, require_plausible
from chunkcpm.io.pixels import Pixels
from chunkcpm.io.sphere.latlon import LatLonField, axis_kind
from chunkcpm.io.writing.outputs import Destination, Plan, copying
from chunkcpm.options import ReadOptions
from chunkcpm.surfaces.sites import Sites


class NetCdfFile(Document):
    is_colour = False

    def __init__(self, path: Path, options: ReadOptions) -> None:
        if options.texture or options.data or options.space:
            raise InputError(f"{path} is the picture itself: leave out --texture, --data and --space")
        self.files = (path,)
        with parsing(path), quietly("netCDF4"), _open(path, "r") as file:
            _require_whole(file, path)
            fields = dict(_fields(file))
            names = _choose(fields, options)
            self._fields = {name: _read(file[name], fields[name], options.nodata, path) for name in names}
            stacked = _stack(self._fields)
            if options.mask:
                stacked = stacked.where(_read_mask(file, fields, options.mask, stacked)[..., None])
        try:
            self._field = LatLonField(stacked)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        self.surface, self.pixel_size = self._field.surface, self._field.pixel_size
        self.channels, self.nbytes = (
            tuple(map(str, stacked.channel.values)),
            self._field.nbytes + 3 * stacked.nbytes,
        )
        self.notes, self.warnings = self._field.notes, warn_of_marks(path, stacked.values)
        if len(self._field.groups) > 1:
            self.notes.append(
                f"the levels of {path} have different holes, and values can cross a narrow one that only "
                "some have: to prevent that, filter each from a file of its own, or use filter_latlon"
            )
        if others := [name for name in fields if name not in names and name != options.mask]:
            self.notes.append(f"{path}: {', '.join(others[:9])} not filtered unless named with --property")

    def picture(self, h: float) -> Picture:
        return self._field.picture(h)

    def pixel_sizes(self) -> Histogram:
        return self._field.pixel_sizes()

    def pixel_size_at(self) -> Callable[[Sites], NDArray[np.float32]]:
        return self._field.pixel_size_at()

    def sites(self) -> Iterator[Sites]:
        return self._field.sites()

    def pixels(self) -> Pixels:
        return self._field.pixels()

    def tiles(self, side: int, most: int) -> NDArray[np.float32]:
        return self._field.tiles(side, most)

    def _plan(self, destination: Destination, evaluate: Evaluate) -> Plan:
        suffixes = dict.fromkeys((".nc", self.files[0].suffix.lower()))
        if destination.suffix not in suffixes:
            raise destination.refuse("a NetCDF file's fields", suffixes)

        def write(stream: BinaryIO) -> None:
            values, first = self._field.filtered(evaluate).values, 0
            with tempfile.TemporaryDirectory(dir=Path(stream.name).parent) as folder:
                copy = Path(shutil.copyfile(self.files[0], Path(folder, "copy.nc")))
                with quietly("netCDF4"), _open(copy, "r+") as file:
                    for name, field in self._fields.items():
                        own = values[..., first : (first := first + field[0, 0].size)].reshape(field.shape)
                        _put(file[name], field, field.copy(data=own))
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


def _fields(
    group: Any, above: dict[str, dict[str, Any]] | None = None
) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each variable of numbers on a grid, by its path, with its coordinates of latitude and longitude."""
    known = {
        kind: dict(by_dimension)
        for kind, by_dimension in (above or {"latitude": {}, "longitude": {}}).items()
    }
    for name, variable in group.variables.items():
        if variable.ndim == 1 and (kind := axis_kind(name, variable.__dict__)):
            known[kind][variable.dimensions[0]] = variable
    for name, variable in group.variables.items():
        axes = {kind: own[dim] for kind, own in known.items() for dim in variable.dimensions if dim in own}
        is_numbers = isinstance(variable.dtype, np.dtype) and variable.dtype.kind in "iuf"
        if is_numbers and len({axis.dimensions for axis in axes.values()}) == 2:
            yield f"{group.path}/{name}".lstrip("/"), axes
    for child in group.groups.values():
        yield from _fields(child, known)


def _choose(fields: dict[str, Any], options: ReadOptions) -> tuple[str, ...]:
    if not fields:
        raise FormatError(
            "has no variable on a grid of one-dimensional latitude and longitude: "
            "put it on one, for example with cdo remapbil,r360x180"
        )
    offered = tuple(name for name in fields if name != options.mask)
    names = options.properties or offered
    if not options.properties and len(names) != 1:
        raise FormatError(f"has {len(names)} fields ({', '.join(names[:20])}): choose with --property")
    for name in names:
        if name not in fields:
            raise FormatError(
                f"has no field {name!r}: give --property one that it has ({', '.join(offered[:20])})"
            )
    return names


def _read(variable: Any, axes: dict[str, Any], nodata: float | None, path: Path) -> xr.DataArray:
    """Unpacked, with NaN where the file masks it, and with latitude and longitude first."""
    require_plausible(int(variable.size), "values", path.stat().st_size)
    if "flag_meanings" in variable.ncattrs():
        raise FormatError(
            f"has flags in {variable.name}, which cannot be averaged: choose another with --property"
        )
    values = variable[:]
    is_hole = np.ma.getmaskarray(values) | equals_any(
        np.ma.getdata(values), [] if nodata is None else [nodata]
    )
    coordinates = {
        kind: (axis.dimensions, np.ma.filled(axis[:].astype(float), np.nan)) for kind, axis in axes.items()
    }
    field = xr.DataArray(np.where(is_hole, np.nan, np.ma.getdata(values)), coordinates, variable.dimensions)
    return field.transpose(*axes["latitude"].dimensions, *axes["longitude"].dimensions, ...)


def _read_mask(file: Any, fields: dict[str, Any], name: str, stacked: xr.DataArray) -> NDArray[np.bool_]:
    if name in fields:
        mask = xr.DataArray(np.ma.filled(file[name][:], 0), dims=file[name].dimensions).squeeze()
        if set(mask.dims) == set(stacked.dims[:2]):
            return np.nan_to_num(mask.transpose(*stacked.dims[:2]).values) != 0
    raise FormatError(
        f"has no mask {name!r}: give --mask the name of a variable of latitude and longitude alone"
    )


def _stack(fields: dict[str, xr.DataArray]) -> xr.DataArray:
    first = next(iter(fields.values()))
    if any(field.dims[:2] != first.dims[:2] for field in fields.values()):
        raise FormatError("has those fields on different grids: filter them one after the other")
    parts = [field.values.reshape(*first.shape[:2], -1) for field in fields.values()]
    names = [
        name if part.shape[2] == 1 else f"{name}_{number}"
        for name, part in zip(fields, parts, strict=True)
        for number in range(part.shape[2])
    ]
    coordinates = {kind: first[kind].variable for kind in ("latitude", "longitude")} | {"channel": names}
    return xr.DataArray(np.concatenate(parts, axis=2), coordinates, (*first.dims[:2], "channel"))


def _put(variable: Any, before: xr.DataArray, after: xr.DataArray) -> None:
    """The library packs the values. Holes keep their bytes, and no value may wrap or turn into a hole."""
    values = after.transpose(*variable.dimensions).values
    attributes = set(variable.ncattrs())
    if variable.dtype.kind in "iu" or attributes & {"valid_range", "valid_min", "valid_max"}:
        values = values.clip(float(before.min()), float(before.max()))
    if variable.dtype.kind in "iu" and not attributes & {"scale_factor", "add_offset"}:
        values = np.rint(values)
    variable.set_auto_maskandscale(False)
    original = variable[:]
    variable.set_auto_maskandscale(True)
    variable[:] = np.where(np.isfinite(values), values, float(before.min()))
    stays = ~np.isfinite(values) | np.ma.getmaskarray(variable[:])
    variable.set_auto_maskandscale(False)
    variable[:] = np.where(stays, original, variable[:])
