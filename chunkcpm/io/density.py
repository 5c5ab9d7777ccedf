"""Uneven texel density: one h serves a whole surface, and a large, coarse part coarsens the default."""

import logging

import numpy as np

from chunkcpm.io.document import Document
from chunkcpm.io.meshes.units import warn_of_degrees

log = logging.getLogger(__name__)

_UNRESOLVED, _TOLERABLE_SHARE = 0.5, 0.25
"""Pixels under this share of h wide are unresolved, and so many of them may be."""
_CRISP, _TILES = 0.09, 2048
"""Of white: the root mean square of the texels' Laplacian. Most scans have less, and print far more."""
_MOST_GROWTH = 4
_CHEAP_CELLS = 1 << 18


def unresolved_share(document: Document, h: float) -> float:
    sizes, counts = document.pixel_sizes()
    return float(counts[sizes < _UNRESOLVED * h].sum() / counts.sum()) if counts.sum() else 0.0


def is_soft(document: Document, h: float) -> bool:
    """Tell whether cells a little wider than the texels lose next to nothing: few are finer, or crisp."""
    if unresolved_share(document, h) > _TOLERABLE_SHARE or not len(tiles := document.tiles(8, _TILES)):
        return False
    laplacian = np.diff(tiles[:, 1:-1], 2, axis=2) + np.diff(tiles[:, :, 1:-1], 2, axis=1)
    return bool(np.sqrt(np.mean(laplacian**2)) < _CRISP)


def median_pixel(document: Document) -> float:
    return pixel_quantile(document, 0.5)


def pixel_quantile(document: Document, share: float) -> float:
    """Return the size that this share of the pixels do not exceed."""
    sizes, counts = document.pixel_sizes()
    return float(np.quantile(sizes, share, weights=counts, method="inverted_cdf"))


def affordable_pixel(document: Document) -> float:
    """Where the default misses many pixels, their median; but for a few times the nodes at most."""
    default = document.pixel_size
    if unresolved_share(document, default) <= _TOLERABLE_SHARE or _mixes_units(document):
        return default
    finest = min(default / _MOST_GROWTH**0.5, (document.surface.area / _CHEAP_CELLS) ** 0.5)
    return min(max(median_pixel(document), finest), default)


def warn_if_unresolved(document: Document, h: float, effect: str, option: str) -> None:
    share = unresolved_share(document, h)
    if share > _TOLERABLE_SHARE and not _mixes_units(document):
        better = min(median_pixel(document), _UNRESOLVED * h)
        log.warning(
            "h = %.3g does not resolve %.0f%% of the texels or vertices, which are much finer than the rest "
            "and %s: %s %.2g would, with %.0f times the nodes.",
            *(h, 100 * share, effect, option, better, (h / better) ** 2),
        )


def _mixes_units(document: Document) -> bool:
    """Then the file's own warning names the cure, which is no finer h."""
    return bool(warn_of_degrees(document, document.surface.bounds))
