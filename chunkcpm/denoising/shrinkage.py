"""How much of a layer of detail is noise. Layers are in components, with those on the last axis."""

import numpy as np

from chunkcpm.denoising.noise import Noise
from chunkcpm.denoising.patches import Floats

# The log of the odds that a layer is detail: a constant, and factors for the logs of its energy, of its
# parent's, and of the noise's grain. For the first component, and for the others. They are a least-squares
# fit on flat pictures under white and camera noise; no subject of the benchmark was among them.
_ODDS = np.array(
    [
        [(-4.3, 1.15, 1.5, 0.3), (-7.3, 1.9, 2.65, -2.3)],
        [(-6.35, 1.0, 2.1, -0.05), (-6.55, 0.95, 1.75, -1.1)],
        [(-5.25, 1.9, 1.0, 0.1), (-7.0, 2.0, 0.75, 0.05)],
        [(-2.9, 2.05, 0.0, -0.15), (-8.05, 2.5, 0.0, 0.65)],
        [(-0.1, -2.75, 2.2, 0.0), (0.1, -1.65, 0.25, 0.5)],
    ]
)
POLISH = -1
"""The last row is for what polishing takes: little from a texture, and most from beside a sharp edge."""

_LOUDEST = 17.0
"""In deviations. A strong edge is no surer than this, and should not shelter the noise far around it."""
_MOST_REMOVED = 4.0
_PARENT_LIMIT = 4
_QUIETEST = 0.5


def energy(layer: Floats, deviation: Floats) -> Floats:
    """In units of what noise alone gives the layer, where it has this deviation."""
    limit = np.maximum(_LOUDEST * deviation, np.finfo(np.float32).tiny)
    return np.asarray(np.square(np.minimum(np.abs(layer), limit) / limit * _LOUDEST))


def rule_of(layer: int, noise: Noise) -> Floats:
    """A constant and two factors for each component; shape (3, components)."""
    constant, own, parent, grain = _ODDS[layer, np.minimum(np.arange(len(noise.centre)), 1)].T
    return np.array([constant + grain * np.log(noise.grain), own, parent], np.float32)


def noise_in(layer: Floats, deviation: Floats, local: Floats, parent: Floats, rule: Floats) -> Floats:
    """From the `local` mean of the layer's `energy`.

    Detail seldom shows at one scale alone, so that of the next coarser layer, the `parent`, counts too.
    """
    local = np.maximum(local, 0)
    parent = np.clip(parent, 0, _PARENT_LIMIT * local)
    odds = np.exp(rule[0] + rule[1] * np.log(local + _QUIETEST) + rule[2] * np.log(parent + _QUIETEST))
    most = _MOST_REMOVED * deviation
    return np.asarray(np.clip(layer / (1 + odds), -most, most))
