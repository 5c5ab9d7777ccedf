"""Fields that explain a result: the picture's structure, and where the grid does not resolve the surface."""

from typing import Any

import xarray as xr
from numpy.typing import ArrayLike

from chunkcpm.band import Band, stored_band
from chunkcpm.diffusion.contrast import Contrast, Parts, split
from chunkcpm.diffusion.frame import Frame
from chunkcpm.diffusion.methods import EdgeEnhancing
from chunkcpm.diffusion.methods.anisotropic import diffusion_tensor
from chunkcpm.diffusion.problem import Problem
from chunkcpm.runs.computing import computed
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
    """Give what the structure tensor sees in the field `u`, with the parameters of `Anisotropic`.

    `coherence` is μ₁ − μ₂, in (value / length)². `direction` is a unit vector along the edge.
    """
    stored = stored_band(band)
    problem = Problem.pose(EdgeEnhancing(sigma, rho, weights=weights), band.h, steps=0, scheme=scheme)
    picture, contrasts = stored.blocks(u), []
    shares, times = problem.channel_shares(picture.shape[1]), (problem.in_cells(sigma), problem.in_cells(rho))

    def orientation(frame: Frame, parts: Parts, bounds: Any) -> Parts:
        contrasts.append(Contrast(list(bounds[0]), list(bounds[1])))
        u = contrasts[-1].normalised(list(map(frame.mirrored, parts)))
        found = diffusion_tensor(problem.operators(frame), u, shares, *times, lambda c: c).orientation
        coherence, direction = split(found, [slice(0, 1), slice(1, 4)])
        return [coherence, frame.at_targets(direction)]

    with stored.context(progress, memory) as context:
        mirrored = problem.is_mirrored_on(stored.layout)
        values = computed(context, stored, orientation, picture, problem.parts(len(shares)), mirrored)
    coherence = values[:, 0].astype(float) * (contrasts[-1].spread / band.h) ** 2
    return band.dataset.assign(coherence=("node", coherence), direction=(("node", "axis"), values[:, 1:]))


def roughness(band: Band, *, memory: Memory = None, progress: Progress | None = None) -> xr.DataArray:
    """Give |E(cp) − cp| / h, which is about 0.001 where h resolves the surface and far more where not."""
    stored = stored_band(band)
    with stored.context(progress, memory) as context:
        values = computed(context, stored, lambda frame, *_: [frame.roughness_off_rim()], None, [])
    return stored.labelled(values[:, 0], "roughness")
