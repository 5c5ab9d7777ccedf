"""The entry points for a picture that is already on a band."""

import logging
from collections.abc import Callable, Mapping
from typing import Any

import xarray as xr
from numpy.typing import ArrayLike

from chunkcpm.band import Band, StoredBand, stored_band
from chunkcpm.denoising.posing import problem_on_band
from chunkcpm.diffusion.method import Method, require_method
from chunkcpm.diffusion.problem import Problem
from chunkcpm.errors import InputError
from chunkcpm.options import DenoiseOptions
from chunkcpm.runs.inputs import FromArray, Inputs
from chunkcpm.runs.launch import Launch
from chunkcpm.runs.record import RunRecord, checked_interval
from chunkcpm.runs.terms import BandConstants, with_fixed, with_reaction
from chunkcpm.runtime.context import Context, Progress
from chunkcpm.runtime.memory import Memory
from chunkcpm.storage.folder import Folder, Location
from chunkcpm.storage.store import Store

log = logging.getLogger(__name__)


def diffuse(
    band: Band,
    u0: xr.DataArray | ArrayLike,
    method: Method,
    *,
    time: float | None = None,
    steps: int | None = None,
    reaction: Callable[..., ArrayLike] | None = None,
    given: Mapping[str, Any] | None = None,
    fixed: xr.DataArray | ArrayLike | None = None,
    time_step: float | None = None,
    scheme: str = "auto",
    boundary: str | None = None,
    independent: bool = False,
    ghosts: str | None = None,
    store: Location | None = None,
    checkpoint_every: int | None = None,
    memory: Memory = None,
    progress: Progress | None = None,
) -> xr.DataArray:
    """Solve ∂u/∂t = div(G∇u) + f from the field `u0`, where `method` gives G, and return u at the end.

    It runs on the active dask client if there is one, and on local threads otherwise.

    time, steps: When to stop. A step is `time_step`, or else 0.15h² over the largest diffusivity.
    reaction: f(u, t, **given). It takes and returns a NumPy array with a row for each of some nodes.
    given: Numbers and fields by name. The reaction gets each field's rows for the same nodes.
    fixed: A field that is true at the nodes which keep their initial values.
    time_step: The time that the reaction advances at once. By default it suits the reaction's speed.
    scheme: "auto" (sharp, stable and fast), "paper" (exactly the paper's), or "classic" (in between).
    boundary: "no-flux", the default, or "neumann", the default of "paper".
    independent: Whether each channel has a tensor of its own.
    ghosts: "exact", whose bits depend on no chunk size, or "wide", which needs no scratch and scales
        further. The default is "exact" unless the disk is too small for that.
    store: A folder or an fsspec URL in which the run is kept. The same call resumes it.
    checkpoint_every: The steps between snapshots in the store. The default is about ten minutes.
    memory: A bound such as "2GiB" for all processes on this machine.
    progress: Is called with the name of a stage and the share of it that is done.
    """
    stored, every = stored_band(band), checked_interval(checkpoint_every, store)
    require_method(method)
    if given and reaction is None:
        raise InputError("given holds the fields of a reaction: give the reaction as well")
    picture = stored.blocks(u0)
    with stored.context(memory=memory) as context:
        constants = BandConstants(context, stored)
        problem = Problem.pose(
            method.detached(constants),
            band.h,
            time=time,
            steps=steps,
            time_step=time_step,
            scheme=scheme,
            boundary=boundary,
            independent=independent,
            ghosts=ghosts,
        )
        problem.parts(picture.shape[1])
        if fixed is not None:
            problem = with_fixed(problem, constants, fixed, picture.shape[1])
        if reaction is not None:
            problem = with_reaction(problem, constants, picture, reaction, given or {})
    inputs = Inputs(stored, FromArray(picture), constants.supplies)
    return run_on_band(problem, inputs, store, memory, progress, every, may_widen=ghosts is None)


def denoise(
    band: Band,
    u: xr.DataArray | ArrayLike,
    *,
    noise_level: float | None = None,
    strength: float = 1.0,
    store: Location | None = None,
    memory: Memory = None,
    progress: Progress | None = None,
) -> xr.DataArray:
    """Measure the noise of the picture `u`, and remove it while keeping the detail that stands above it.

    `noise_level` replaces the measurement with white noise of that deviation, and `strength` scales either.
    The level goes to the logger "chunkcpm" at level INFO. `store`, `memory` and `progress` are `diffuse`'s.
    """
    stored, asked = stored_band(band), DenoiseOptions(noise_level, strength)
    picture = stored.blocks(u)
    with stored.context(progress, memory) as context:
        problem = problem_on_band(context, stored, picture, asked)
    for line in problem.describe():
        log.info("%s", line)
    return run_on_band(problem, Inputs(stored, FromArray(picture)), store, memory, progress)


def run_on_band(
    problem: Problem,
    inputs: Inputs,
    store: Location | None,
    memory: Memory,
    progress: Progress | None,
    checkpoint_every: int | None = None,
    may_widen: bool = False,
) -> xr.DataArray:
    """Solve a problem whose inputs are fields of a band, and return the result as another."""
    band, picture = inputs.band, inputs.picture
    assert isinstance(band, StoredBand) and isinstance(picture, FromArray)
    if store is None and problem.steps == 0:
        return band.labelled(picture.array)
    if store is None:
        context, found = band.context(progress, memory), None
    else:
        folder, memory = Folder.at(store), band.memory if memory is None else memory
        context, found = Context(folder, writer=True, memory=memory, progress=progress), Store.peek(folder)
    record = RunRecord(problem, list(map(str, range(picture.channels))), checkpoint_every=checkpoint_every)
    with Launch(context, found, record, inputs, may_widen).finished() as journal:
        if store is None:
            journal.discard_all_but_the_result(context)
        return band.labelled(band.blocks(journal.snapshot(journal.problem.steps)))
