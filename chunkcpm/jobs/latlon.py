"""Filter a field of latitude and longitude on the unit sphere."""

import logging

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from chunkcpm import io
from chunkcpm.diffusion import Method
from chunkcpm.io.sphere.cells import Cells
from chunkcpm.jobs import pipeline, results
from chunkcpm.jobs.choices import Choices, describe
from chunkcpm.jobs.forecast import Forecast
from chunkcpm.options import FilterOptions
from chunkcpm.runs import record
from chunkcpm.runtime.context import Context, Progress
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
    choices = Choices(
        FilterOptions(
            method,
            h,
            None,
            time,
            steps,
            fwhm,
            scheme=scheme,
            boundary=boundary,
            independent=independent,
            ghosts=ghosts,
        )
    )
    whole = io.read_latlon(field)
    for note in whole.notes:
        log.info("%s", note)
    if getattr(method, "weights", None) is not None:  # Weights tie all the channels into one run.
        return whole.as_field(_filter(whole, choices, memory, progress))
    return whole.joined(_filter(part, choices, memory, progress) for part in whole.parts())


def _filter(
    subject: Cells, choices: Choices, memory: Memory, progress: Progress | None
) -> NDArray[np.float32]:
    problem = choices.problem(subject.pixel_size, len(subject.channels))
    log.info("%s", describe(problem))
    with folder_or_temporary() as folder:
        store = Store(folder)
        with Context(
            store.folder, writer=True, memory=memory, held=subject.nbytes, progress=progress
        ) as context:
            run = record.new_record(problem, subject.channels, None)
            blueprint = pipeline.blueprint_of(subject.surface, problem, (0.0, 0.0, 0.0))
            problem = Forecast.make(
                context, store, subject, run, blueprint, choices.asked.ghosts is None
            ).problem
            record.begin(store, run | {"problem": problem.record()})
            journal = pipeline.carry_on(context, store, subject, blueprint)
            return subject.evaluated(results.evaluator(context, journal, subject.surface))
