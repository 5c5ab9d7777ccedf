"""Filter fields of latitude and longitude on the unit sphere."""

import logging
from functools import partial
from typing import Any, TypeVar

import dask.array
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from chunkcpm.diffusion import Method
from chunkcpm.errors import InputError
from chunkcpm.io.sphere.coordinates import Places, find_places, is_on_globe
from chunkcpm.io.sphere.globe import Fields, Globe, require_numbers, result_type, vector_pairs
from chunkcpm.jobs.choices import FilterRequest
from chunkcpm.jobs.frames import CHANNELS_IN_A_RUN, Frames
from chunkcpm.options import FilterOptions, JobOptions, ReadOptions, accepts, gathered
from chunkcpm.runtime.context import Progress
from chunkcpm.runtime.memory import Memory, memory_limit

log = logging.getLogger(__name__)

Data = TypeVar("Data", xr.DataArray, xr.Dataset)

_ORIGIN = (0.0, 0.0, 0.0)


@accepts(FilterOptions)
def filter_latlon(
    field: Data,
    method: str | Method = "edge",
    *,
    period: float | None = None,
    nodata: float | None = None,
    memory: Memory = None,
    progress: Progress | None = None,
    **options: Any,
) -> Data:
    """Return a DataArray filtered, with its own coordinates; or a Dataset with each of its fields filtered.

    Other dimensions than those of latitude and longitude are channels. NaN and `nodata` are holes, and values
    with a `period` are angles. In a Dataset, eastward and northward fields are filtered as one vector.
    A dask array stays lazy. Lengths are in radians, or texts such as "5deg" and "500km".
    """
    request = FilterRequest(gathered(FilterOptions, options | {"method": method}))
    reading, running = ReadOptions(period=period, nodata=nodata), JobOptions(memory=memory, progress=progress)
    memory_limit(memory)
    if not isinstance(field, xr.Dataset):
        require_numbers(field)
        return _filtered({field.name: field}, request, reading, running)[field.name]
    fields: Fields = {name: own for name, own in field.data_vars.items() if _is_measured(field, name)}
    if not fields:
        raise InputError(
            "the Dataset has no numbers with a latitude and a longitude", "set those as coordinates"
        )
    pairs: list[tuple[Any, Any]] = vector_pairs(fields)
    result = field.copy()
    for names in (*pairs, *([name] for name in fields if not any(name in pair for pair in pairs))):
        result.update(_filtered({name: fields[name] for name in names}, request, reading, running))
    return result


def _is_measured(dataset: xr.Dataset, name: Any) -> bool:
    """Say whether a variable is numbers on the globe, and neither flags nor the bounds of a coordinate."""
    field = dataset[name]
    bounds = [own.attrs.get("bounds", own.encoding.get("bounds")) for own in dataset.coords.values()]
    is_numbers = field.dtype.kind in "iuf" and "flag_meanings" not in field.attrs
    return is_numbers and is_on_globe(field) and name not in bounds


def _filtered(fields: Fields, request: FilterRequest, reading: ReadOptions, running: JobOptions) -> Fields:
    """Filter one field, or the two of a vector."""
    places = find_places(next(iter(fields.values())))
    if any(field.chunks for field in fields.values()):
        return _lazily(fields, places, request, reading, running.memory)
    globe = Globe(fields, _name(fields), reading.period, reading.nodata, places)
    globe.require_values()
    for note in globe.measurements.notes:
        log.info("%s", note)
    for warning in globe.measurements.warnings:
        log.warning("%s", warning)
    request.report(globe.measurements)
    return globe.restored(Frames(request, globe.measurements, running, _ORIGIN).values())


def _lazily(
    fields: Fields, places: Places, request: FilterRequest, reading: ReadOptions, memory: Memory
) -> Fields:
    """Describe the result in blocks that each hold some frames whole."""
    ordered = {name: field.transpose(..., *places.dims) for name, field in fields.items()}
    first = next(iter(ordered.values()))
    grid = first.shape[-len(places.dims) :]
    blank = first.isel(dict.fromkeys(first.dims[: -len(grid)], 0)).copy(data=np.ones(grid), deep=False)
    request.report(Globe({None: blank.drop_attrs(deep=False)}, places=places).measurements)
    chunks = (-1, request.channels_at_once(CHANNELS_IN_A_RUN) or -1, *(-1 for _ in grid))
    frames = [
        field.chunk(dict.fromkeys(places.dims, -1)).data.reshape(-1, *grid) for field in ordered.values()
    ]
    # Only what describes the fields goes to the tasks, and not their graphs.
    described = {name: (dict(field.attrs), dict(field.encoding)) for name, field in fields.items()}
    dtype = np.result_type(*map(result_type, fields.values()))
    task = partial(_filter_block, described, places, request, reading, JobOptions(memory=memory), dtype)
    stacked = dask.array.stack(frames).rechunk(chunks)
    result = stacked.map_blocks(task, dtype=dtype, meta=np.empty((0,) * stacked.ndim, dtype))
    return {
        name: field.copy(deep=False, data=own.reshape(field.shape).astype(result_type(field))).transpose(
            *fields[name].dims
        )
        for (name, field), own in zip(ordered.items(), result, strict=True)
    }


def _filter_block(
    described: dict[Any, Any],
    places: Places,
    request: FilterRequest,
    reading: ReadOptions,
    running: JobOptions,
    dtype: np.dtype[Any],
    block: NDArray[Any],
) -> NDArray[Any]:
    fields = {}
    for (name, (attributes, encoding)), values in zip(described.items(), block, strict=True):
        fields[name] = xr.DataArray(values, dims=("chunkcpm_frame", *places.dims), attrs=attributes)
        fields[name].encoding = encoding
    globe = Globe(fields, _name(fields), reading.period, reading.nodata, places)
    for warning in globe.measurements.warnings:
        log.warning("%s", warning)
    restored = globe.restored(Frames(request, globe.measurements, running, _ORIGIN).values())
    return np.stack([field.values for field in restored.values()], dtype=dtype)


def _name(fields: Fields) -> str:
    return " and ".join(str(name) for name in fields if name is not None) or "the field"
