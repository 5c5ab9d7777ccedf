"""What a Gaussian's width means for a file: how coarse a grid holds it, and what resampling adds to it."""

import logging
import math

import numpy as np

from chunkcpm import io
from chunkcpm.diffusion import time_from_fwhm
from chunkcpm.io import density
from chunkcpm.jobs.presmoothing import first_part
from chunkcpm.options.lengths import describe_arc
from chunkcpm.surfaces import Mesh
from chunkcpm.surfaces.sheets import join

log = logging.getLogger(__name__)

_CELLS_PER_DEVIATION, _CELLS_PER_DEVIATION_OF_A_TEXTURE = 1.5, 1.0
"""On real scans the second errs by less than one level of eight bits, in the mean."""
_MOST_PIXELS_IN_A_CELL = 24
"""Along each side. Sampling averages over no more."""
_FEWEST_CELLS_ACROSS = 64
_FINEST_CELL = 0.75
"""In pixels. A coarser grid widens a Gaussian of one pixel. A finer one resolves the kinks between the
pixels, which then blur less than is taken off the time."""
_LEAST_SHARE = 0.01
"""Of its time, which the band takes even if resampling alone is as wide."""
_TOLERABLE_EXCESS = 1.05


def fwhm_of(time: float) -> float:
    """Return the full width at half maximum that the heat flow reaches in this time."""
    return math.sqrt(time / time_from_fwhm(1.0))


def longest_time(document: io.Document) -> float:
    """Return a time after which any picture on the surface is its mean, so that going on would only cost."""
    return 2 * max(document.surface.area, _extent(document) ** 2)


def spacing_for(document: io.Document, time: float) -> float:
    """Return the coarsest h that holds a Gaussian of this time; but none far finer than the pixels."""
    pixel_size = document.pixel_size
    cells = _CELLS_PER_DEVIATION_OF_A_TEXTURE if document.is_texture else _CELLS_PER_DEVIATION
    h = min(
        math.sqrt(2 * time) / cells,
        _MOST_PIXELS_IN_A_CELL * pixel_size,
        max(pixel_size, math.sqrt(document.surface.area) / _FEWEST_CELLS_ACROSS),
    )
    if document.is_colour:
        return max(h, float(np.clip(_FINEST_CELL * fwhm_of(time), _FINEST_CELL * pixel_size, pixel_size)))
    while h > pixel_size and _bridges_a_hole(document, h, pixel_size):
        h /= 2
    return max(h, min(density.affordable_pixel(document), _FINEST_CELL * pixel_size))


def time_of_sampling(document: io.Document, h: float, time: float) -> float:
    """Return how much of a Gaussian's time going to the band and back accounts for."""
    return first_part(document, h, time) + document.sampling_variance(h) / 2


def time_on_band(time: float, sampling: float) -> float:
    """Return what is left of the time, once going to the band and back has had its share."""
    return max(time - sampling, _LEAST_SHARE * time)


def warn_if_unresolved(document: io.Document, h: float, time: float, sampling: float) -> None:
    """Say what width is applied, if resampling alone exceeds the one that was asked for."""
    applied = fwhm_of(sampling + time_on_band(time, sampling))
    if time and applied > _TOLERABLE_EXCESS * fwhm_of(time):
        cure = "a smaller --h gives less" if h > document.pixel_size else "the data has no finer detail"
        log.warning(
            "The width is about %s and not %.4g, since that is how much resampling blurs: %s.",
            *(describe_arc(applied) if document.is_globe else f"{applied:.4g}", fwhm_of(time), cure),
        )


def warn_if_too_wide(document: io.Document, fwhm: float) -> None:
    """Warn of a width beyond the surface's size, which is most often in the wrong unit."""
    if fwhm > (extent := _extent(document)):
        cure = (
            f"a bare number is in radians, so write {fwhm:g}deg or {fwhm:g}km if that was meant"
            if document.is_globe
            else "it is in the unit of the mesh's coordinates"
        )
        log.warning(
            "fwhm is %g, and the surface is only %.4g across, so little but the mean is left: %s.",
            *(fwhm, extent, cure),
        )


def _extent(document: io.Document) -> float:
    return float(np.ptp(document.surface.bounds, axis=0).max())


def _bridges_a_hole(document: io.Document, h: float, pixel_size: float) -> bool:
    """Say whether this grid would take a hole, such as an isthmus, for a crack in the mesh, and mend it."""
    surface = document.surface
    return isinstance(surface, Mesh) and surface.is_open and join(surface, h).gaps.max() > pixel_size / 2
