"""Telling specks from small detail.

Full stops, stars and lamps are dots too. So a picture has specks only if it has many dots that are stark and
lie alone. Those then tell what the rest look like, and each fainter dot is judged by its odds.
"""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from chunkcpm.io.document import Values
from chunkcpm.io.pixels import BATCH_PIXELS, Numbers
from chunkcpm.repair.canvas import Canvas, beside, in_parts, joined
from chunkcpm.repair.dots import Dots, find_dots
from chunkcpm.repair.interpolation import interpolate

_FEWEST, _LEAST_SHARE, _LEAST_SHARE_UNLIKE = 8, 1e-5, 2e-4
"""How many lonely dots make specks: in all, of the pixels if most are alike, and of the pixels otherwise."""
_ALIKE, _LEAST_LONELY = 0.04, 0.4
_NIGHT, _PALE = 0.3, 0.5
_REGULAR = 0.2
"""The spacing of scattered points varies by a half, and that of a pattern by less than this."""
_MOST_EXAMPLES, _NEAREST_EXAMPLES = 2000, 6
_SOUND = 0.2
"""A channel of data has no part in a spike if it is off by less than this share of the worst one."""
_SIZE_CLASSES = (2, 5, 10)
_GRAIN, _CHROMA, _FREEDOM = 0.004, 0.3, 16
"""Detail differs from its ground as Student's t does, by the grain at least, and less in hue than shade."""


def remove_specks(canvas: Canvas) -> Numbers:
    """Replace the specks, and return their pixels."""
    dots = _all_dots(canvas, canvas.pixels.batches())
    stark = dots.select(dots.is_stark)
    if not _are_specks(canvas, stark):
        return joined([])
    specks = np.unique(dots.members[np.repeat(_is_speck(dots, stark, canvas), dots.sizes)])
    interpolate(canvas, specks)
    # Specks that touched others were hidden by them.
    dots = _all_dots(
        canvas, in_parts(np.setdiff1d(beside(canvas.pixels, specks), specks, True), BATCH_PIXELS)
    )
    hidden = dots.members[np.repeat(_is_speck(dots, stark, canvas), dots.sizes)]
    touched = joined(canvas.pixels.around(part, 2).numbers for part in in_parts(np.unique(hidden)))
    specks = np.union1d(specks, hidden)
    interpolate(canvas, np.intersect1d(specks, touched))
    for part in () if canvas.is_colour else in_parts(specks):
        _keep_sound_channels(canvas, part)
    return specks


def _keep_sound_channels(canvas: Canvas, specks: Numbers) -> None:
    """Undo the small changes to data, since a spike in one column says nothing against the others."""
    old, new = canvas.pixels.values(specks), canvas.values(specks)
    changes = np.abs(new - old) / canvas.scales
    canvas.put(specks, np.where(changes < _SOUND * changes.max(axis=1, keepdims=True), old, new))


def _all_dots(canvas: Canvas, batches: Iterable[Numbers]) -> Dots:
    parts = [find_dots(canvas, numbers) for numbers in batches] or [find_dots(canvas, joined([]))]
    return Dots(*map(np.concatenate, zip(*parts, strict=True)))


def _are_specks(canvas: Canvas, stark: Dots) -> bool:
    from scipy.spatial import KDTree

    is_star = (stark.colours > stark.grounds).all(axis=1) & (stark.grounds.max(axis=1) < _NIGHT)
    is_star &= (np.ptp(stark.colours, axis=1) < _PALE) & canvas.is_colour
    lonely = stark.select(stark.is_lonely & ~is_star)
    count = len(lonely.sizes)
    if count < max(_FEWEST, _LEAST_SHARE * canvas.size, _LEAST_LONELY * np.count_nonzero(~is_star)):
        return False
    are_alike = np.median(np.abs(lonely.colours - np.median(lonely.colours, axis=0)).max(axis=1)) < _ALIKE
    if count < _LEAST_SHARE_UNLIKE * canvas.size and not are_alike:
        return False
    points = canvas.pixels.sites(lonely.members[np.cumsum(lonely.sizes) - 1][: 10 * _MOST_EXAMPLES]).points
    spacings = KDTree(points).query(points, 2)[0][:, 1]
    return bool(spacings.std() >= _REGULAR * spacings.mean())


def _is_speck(dots: Dots, stark: Dots, canvas: Canvas) -> NDArray[np.bool_]:
    if not canvas.is_colour or canvas.channels not in (1, 3):
        return dots.is_stark
    rates = np.bincount(np.digitize(stark.sizes, _SIZE_CLASSES), minlength=len(_SIZE_CLASSES) + 1) + 0.1
    as_speck = (
        rates[np.digitize(dots.sizes, _SIZE_CLASSES)] / canvas.size * _density(stark.colours, dots.colours)
    )
    return as_speck > _density_of_detail(dots)


def _density(examples: Values, colours: Values) -> NDArray[np.float64]:
    """Estimate the probability density of the examples at each colour, from the nearest few."""
    from scipy.spatial import KDTree

    examples, dimensions = examples[:: len(examples) // _MOST_EXAMPLES + 1], examples.shape[1]
    # Equal colours are counted, since a tree of them would have to search them all.
    distinct, counts = np.unique(examples, axis=0, return_counts=True)
    ranks = list(range(1, min(_NEAREST_EXAMPLES, len(distinct)) + 1))
    radii, nearest = KDTree(distinct).query(colours, ranks, p=np.inf)
    within = np.cumsum(counts[nearest], axis=1)
    enough = np.minimum((within < _NEAREST_EXAMPLES).sum(axis=1), len(ranks) - 1)
    radii, within = (np.take_along_axis(each, enough[:, None], 1)[:, 0] for each in (radii, within))
    # Colours near the ground's are never stark, so scattered examples stand for every colour alike.
    spacings = KDTree(examples).query(examples, [min(_NEAREST_EXAMPLES + 1, len(examples))], p=np.inf)[0]
    scattered = np.mean(len(examples) * (2 * spacings) ** dimensions > _NEAREST_EXAMPLES / 4)
    # A colour far from a crowd of examples is not made likely by their number.
    within = np.where(radii > _GRAIN, _NEAREST_EXAMPLES, within)
    return np.maximum(within / len(examples) / (2 * np.maximum(radii, _GRAIN)) ** dimensions, scattered)


def _density_of_detail(dots: Dots) -> NDArray[np.float64]:
    """Return the probability density that a picture without specks has each dot's colour on its ground."""
    steps, scales = (dots.colours - dots.grounds).astype(np.float64), dots.spreads + _GRAIN
    dimensions, shade = steps.shape[1], steps.mean(axis=1, keepdims=True)
    squares = (dimensions * shade[:, 0] ** 2 + (((steps - shade) / _CHROMA) ** 2).sum(axis=1)) / scales**2
    power = (_FREEDOM + dimensions) / 2
    peak = math.gamma(power) / math.gamma(_FREEDOM / 2) / (math.pi * _FREEDOM) ** (dimensions / 2)
    return np.asarray(
        peak / _CHROMA ** (dimensions - 1) / scales**dimensions / (1 + squares / _FREEDOM) ** power
    )
