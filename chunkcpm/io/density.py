"""Uneven texel density: one h serves a whole surface, and a large, coarse part coarsens the default."""

import logging

import numpy as np

from chunkcpm.io.document import Document
from chunkcpm.io.meshes.units import warn_of_degrees

log = logging.getLogger(__name__)

_UNRESOLVED, _TOLERABLE_SHARE = 0.5, 0.25
"""Pixels under this share of h wide are unresolved, and so many of them may be."""
_MOST_GROWTH = 4
_CHEAP_CELLS = 1 << 18


def unresolved_share(document: Document, h: float) -> float:
    sizes, counts = document.pixel_sizes()
    return float(counts[sizes < _UNRESOLVED * h].sum() / counts.sum()) if counts.sum() else 0.0


def median_pixel(document: Document) -> float:
    sizes, counts = document.pixel_sizes()
    return float(np.quantile(sizes, 0.5, weights=counts, method="inverted_cdf"))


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
