"""Filter a field of latitude and longitude on the unit sphere."""

import logging
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from chunkcpm import io
from chunkcpm.diffusion import Method
from chunkcpm.jobs import pipeline
from chunkcpm.jobs.choices import FilterRequest
from chunkcpm.options import FilterOptions, JobOptions
from chunkcpm.runs.record import RunRecord
from chunkcpm.runtime.context import Progress
from chunkcpm.runtime.memory import Memory
from chunkcpm.storage.store import Store
from chunkcpm.storage.temporary import folder_or_temporary

log = logging.getLogger(__name__)


def filter_latlon(
    field: xr.DataArray,
    method: str | Method = "edge",
    *,
    h: float | None = None,
    time: float | None = None,
    steps: int | None = None,
    fwhm: float | None = None,
    scheme: str = "auto",
    boundary: str | None = None,
    independent: bool = False,
    ghosts: str | None = None,
    memory: Memory = None,
    progress: Progress | None = None,
) -> xr.DataArray:
    """The field filtered, with its own coordinates. Lengths are in radians; the defaults are `filter_file`'s.

    Other dimensions are channels, and a cell that is NaN is a hole. Channels with different holes are
    filtered apart.
    """
    stop: dict[str, Any] = {"time": time, "steps": steps, "fwhm": fwhm}
    asked = FilterOptions(
        method, h, **stop, scheme=scheme, boundary=boundary, independent=independent, ghosts=ghosts
    )
    request, running = FilterRequest(asked), JobOptions(memory=memory, progress=progress)
    whole = io.read_latlon(field)
    for note in whole.notes:
        log.info("%s", note)
    if not isinstance(method, str) and method.channel_weights:  # Weights tie all the channels into one run.
        return whole.as_field(_filter(whole, request, running))
    return whole.joined(_filter(part, request, running) for part in whole.parts())


def _filter(cells: Any, request: FilterRequest, running: JobOptions) -> NDArray[np.float32]:
    with folder_or_temporary() as folder:
        problem, band = pipeline.pose(request, cells, found := Store(folder), None, origin=(0.0, 0.0, 0.0))
        launch = pipeline.launch(
            cells, found, RunRecord(problem, cells.channels), band, running, None, request.may_widen
        )
        log.info("%s", *launch.record.problem.describe())
        with launch.finished(pipeline.warn_if_unresolved) as journal:
            return cells.evaluated(pipeline.evaluator(launch.context, journal, cells))
