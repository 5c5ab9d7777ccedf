"""The noise that a run is to remove: measured, and put into words."""

import logging
from typing import Any

import numpy as np

from chunkcpm.band import StoredBand
from chunkcpm.band.layout import CLOSEST
from chunkcpm.denoising.measuring import FEWEST_PATCHES, measure
from chunkcpm.denoising.noise import Noise
from chunkcpm.denoising.patches import MOST_SCATTERED, Patches
from chunkcpm.diffusion.methods import Denoising
from chunkcpm.diffusion.problem import Problem
from chunkcpm.runs.evolution import require_finite
from chunkcpm.runtime.context import Context

log = logging.getLogger(__name__)

_CHUNKS_MEASURED = 8
_CHANNELS_NAMED = 4


def patches_on_band(context: Context, band: StoredBand, picture: Any) -> Patches:
    """From the nodes within half a cell of the surface, of which there is one for each cell of its area."""
    layout, points, values = band.layout, [], []
    for chunk in layout.chunks[:: -(-len(layout.chunks) // _CHUNKS_MEASURED)]:
        is_near = np.linalg.norm(layout.read_offset(chunk), axis=1) < 0.501
        points.append(layout.read(CLOSEST, chunk)[is_near])
        values.append(context.compute(picture.blocks[chunk][is_near]))
    return Patches.of_scattered(
        np.concatenate(points), require_finite(np.concatenate(values)), MOST_SCATTERED
    )


def measured(patches: Patches, problem: Problem, is_colour: bool) -> Noise:
    assert isinstance(problem.method, Denoising)
    if len(patches) < FEWEST_PATCHES and problem.method.noise_level is None:
        log.warning(
            "The picture has too few pixels to measure its noise, so it stays as it is: give --noise-level."
        )
    return measure(patches, is_colour, problem.method.noise_level)


def describe_noise(noise: Noise, problem: Problem) -> str:
    assert isinstance(problem.method, Denoising)
    if problem.method.noise_level is not None:
        return f"deviation {problem.method.noise_level:.3g}, as given"
    deviations = noise.deviations
    if len(deviations) > _CHANNELS_NAMED:
        text = f"deviation {deviations.min():.2g} to {deviations.max():.2g}, by channel"
    else:
        text = f"deviation {', '.join(f'{deviation:.2g}' for deviation in deviations)}"
    if noise.power[1].sum() > 2 * noise.power[-1].sum():
        text += "; shared by neighbouring pixels"
    if noise.power.any() and noise.factors.max() > 1.5 * noise.factors.min():
        text += (
            f"; {'stronger' if noise.factors[1] > noise.factors[0] else 'weaker'} where the picture is bright"
        )
    return text
