"""Filter or denoise values at the vertices of a mesh in memory."""

import hashlib
import logging
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from chunkcpm.denoising.posing import DenoiseRequest
from chunkcpm.diffusion import Method
from chunkcpm.diffusion.request import Request
from chunkcpm.io.document import Values
from chunkcpm.io.measured.arrays import Arrays
from chunkcpm.io.measured.measurements import Measurements
from chunkcpm.jobs import results
from chunkcpm.jobs.choices import FilterRequest
from chunkcpm.jobs.pipeline import evaluator, warn_if_unresolved
from chunkcpm.jobs.route import Route, Running
from chunkcpm.options import (
    DenoiseOptions,
    FilterOptions,
    JobOptions,
    NoiseOptions,
    ReadOptions,
    accepts,
    gathered,
)
from chunkcpm.storage.store import Store
from chunkcpm.storage.temporary import folder_or_temporary

log = logging.getLogger(__name__)


@accepts(FilterOptions, NoiseOptions, JobOptions, without=["dry_run"])
def filter_values(
    mesh: Any,
    values: ArrayLike,
    method: str | Method = "edge",
    *,
    mask: ArrayLike | None = None,
    nodata: float | None = None,
    period: float | None = None,
    **options: Any,
) -> NDArray[Any]:
    """Return `values`, which has a row for each vertex of `mesh`, filtered as `filter_file` would.

    `mesh` is a `Mesh`, `(vertices, faces)`, or a trimesh, PyVista or meshio object. NaN, `nodata` and the
    vertices where `mask` is 0 are holes, and stay as they are. Values with a `period` are angles. The result
    has the same shape; bytes in three or four columns are colours, and other whole numbers become float64.
    With a `store`, repeating the call resumes it.
    """
    request = FilterRequest(gathered(FilterOptions, options | {"method": method}))
    return _run(request, Arrays(mesh, values, mask, ReadOptions(nodata=nodata, period=period)), options)


@accepts(DenoiseOptions, JobOptions, without=["dry_run", "checkpoint_every"])
def denoise_values(
    mesh: Any,
    values: ArrayLike,
    *,
    mask: ArrayLike | None = None,
    nodata: float | None = None,
    period: float | None = None,
    **options: Any,
) -> NDArray[Any]:
    """Return `values`, which has a row for each vertex of `mesh`, less its noise, as `denoise_file` would.

    `mesh`, `mask`, `nodata`, `period` and the result are as for `filter_values`.
    """
    request = DenoiseRequest(gathered(DenoiseOptions, options))
    return _run(request, Arrays(mesh, values, mask, ReadOptions(nodata=nodata, period=period)), options)


def _run(request: Request, arrays: Arrays, options: dict[str, Any]) -> NDArray[Any]:
    document, running = arrays.measurements, Running.of(options)
    for warning in document.warnings:
        log.warning("%s", warning)
    if running.preview:
        results.check_picture(running.preview, ())
    with folder_or_temporary(running.options.store) as folder:
        filtered = _filtered(Route(request, document, Store.peek(folder), running), document)
    if running.preview:
        results.write_comparison(running.preview, document, filtered)
    return arrays.restored(filtered)


def _filtered(route: Route, document: Measurements) -> Values:
    if route.frames:
        return route.frames.values()
    if route.changes_nothing:
        return np.full_like(document.values, np.nan)
    launch = route.launch(None, {"digest": _digest(document)} | asdict(route.perturbation))
    with launch.finished(warn_if_unresolved) as journal:
        return document.evaluated(evaluator(launch.context, journal, document))


def _digest(document: Measurements) -> str:
    """Tell one call's values from another's. The band tells their surfaces apart."""
    return hashlib.sha256(np.ascontiguousarray(document.values).data).hexdigest()[:16]
