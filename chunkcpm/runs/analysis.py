"""Fields that explain a result: the picture's structure, and where the grid does not resolve the surface."""

from functools import partial

import xarray as xr
from numpy.typing import ArrayLike

from chunkcpm.band import Band, behind
from chunkcpm.diffusion.methods import EdgeEnhancing, Gaussian
from chunkcpm.diffusion.problem import Problem
from chunkcpm.engine.field import sink
from chunkcpm.runs.evolution import Evolution
from chunkcpm.runs.journal import write_chunk
from chunkcpm.runtime.context import Progress
from chunkcpm.runtime.memory import Memory


def structure(
    band: Band,
    u: xr.DataArray | ArrayLike,
    *,
    sigma: float,
    rho: float,
    weights: tuple[float, ...] | None = None,
    scheme: str = "auto",
    memory: Memory = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """What the structure tensor sees in `u`.

    `coherence` is μ₁ − μ₂, in (value / length)². `direction` is a unit vector along the edge.
    """
    problem = Problem.pose(EdgeEnhancing(sigma, rho, weights=weights), band.h, steps=0, scheme=scheme)
    picture = behind(band).blocks(u)
    with behind(band).context(progress, memory) as context:
        result = behind(band).new_field(context, 4)
        with Evolution.prepared(context, behind(band).layout, problem, picture.shape[1]) as evolution:
            evolution.start(picture)
            (stepper,) = evolution.steppers
            evolution.engine.visit(sink(partial(write_chunk, result), stepper.measure()))
    values = result.lazy()
    coherence = values[:, 0].astype(float) * (stepper.contrast.spread / band.h) ** 2
    return band.dataset.assign(coherence=("node", coherence), direction=(("node", "axis"), values[:, 1:]))


def roughness(band: Band, *, memory: Memory = None, progress: Progress | None = None) -> xr.DataArray:
    """|E(cp) − cp| / h. About 0.001 where h resolves the surface, and above 0.05 where it does not."""
    problem = Problem.pose(Gaussian(), band.h, steps=0)
    with behind(band).context(progress, memory) as context:
        result = behind(band).new_field(context, 1)
        with Evolution.prepared(context, behind(band).layout, problem, 1) as evolution:
            evolution.engine.visit(sink(partial(write_chunk, result), evolution.frame.roughness_off_rim()))
    return behind(band).labelled(result.lazy()[:, 0], "roughness")
