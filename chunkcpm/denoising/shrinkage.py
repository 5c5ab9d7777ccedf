"""How much of each layer of detail on the band is noise. Components are on the last axis."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from chunkcpm.denoising.rules import Floats

_LOUDEST = 17.0
"""In deviations. A strong edge is no surer than this, and should not shelter the noise far around it."""
_MOST_REMOVED = 4.0
_PARENT_LIMIT = 4
_QUIETEST = 0.5


class Layer(NamedTuple):
    detail: Floats
    deviation: Floats
    """What noise alone gives it."""
    energy: Floats
    """The local mean of its `energy`."""


def energy(detail: Floats, deviation: Floats) -> Floats:
    """Square a layer, in units of the deviation that noise alone gives it."""
    limit = np.maximum(_LOUDEST * deviation, np.finfo(np.float32).tiny)
    return np.asarray(np.square(np.minimum(np.abs(detail), limit) / limit * _LOUDEST))


def noise_in(layers: Sequence[Layer], odds: Floats) -> Floats:
    """Sum the noise in all the layers, the finest first.

    Detail seldom shows at one scale alone, so the energy of the next coarser layer, the parent, counts too.
    `odds` has shape (layers, 3, 2). It gives the log of the odds that a layer is detail as a constant, and
    factors for the logs of its own energy and its parent's: for the first component, and for the others.
    """
    removed = np.zeros_like(layers[0].detail)
    rules = odds[..., np.minimum(np.arange(removed.shape[-1]), 1)]
    for layer, parent, rule in zip(layers, [*layers[1:], layers[-1]], rules, strict=True):
        own = np.maximum(layer.energy, 0)
        above = np.clip(parent.energy, 0, _PARENT_LIMIT * own)
        for_detail = np.exp(rule[0] + rule[1] * np.log(own + _QUIETEST) + rule[2] * np.log(above + _QUIETEST))
        most = _MOST_REMOVED * layer.deviation
        removed += np.clip(layer.detail / (1 + for_detail), -most, most)
    return removed
