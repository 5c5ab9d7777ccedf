"""How much of a layer of detail is noise. Layers are in components, with those on the last axis."""

import numpy as np

from chunkcpm.denoising.patches import Floats

MARGINS = (1.5, 2.2, 1.8, 1.4)
"""For each layer, the energy below which all of it goes, in units of what noise alone gives it."""
CHROMA_MARGIN = 1.4

_LOUDEST = 17.0
"""In deviations. A strong edge is no surer than this, and should not shelter the noise far around it."""
_MOST_REMOVED = 4.0
_PARENT_SHARE, _PARENT_LIMIT = 1 / 3, 4


def energy(layer: Floats, deviation: Floats) -> Floats:
    """In units of what noise alone gives the layer, where it has this deviation."""
    limit = np.maximum(_LOUDEST * deviation, np.finfo(np.float32).tiny)
    return np.asarray(np.square(np.minimum(np.abs(layer), limit) / limit * _LOUDEST))


def noise_in(layer: Floats, deviation: Floats, local: Floats, parent: Floats, margins: Floats) -> Floats:
    """Wiener's estimate, from the local mean of the layer's `energy`.

    Detail seldom shows at one scale alone, so that of the next coarser layer, the `parent`, counts too.
    """
    evidence = local + _PARENT_SHARE * (np.minimum(parent, _PARENT_LIMIT * local) - local)
    most = _MOST_REMOVED * deviation
    return np.asarray(np.clip(layer * (margins / np.maximum(evidence, margins)), -most, most))


def margins_of(layer: int, components: int) -> Floats:
    return np.array([1] + [CHROMA_MARGIN] * (components - 1), np.float32) * np.float32(MARGINS[layer])
