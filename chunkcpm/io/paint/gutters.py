"""The unused texels around each chart. They show what lies beyond its seams, so a renderer sees no seam."""

from collections.abc import Iterator, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from chunkcpm.io.document import Values
from chunkcpm.io.images import Raster
from chunkcpm.io.paint import texels
from chunkcpm.io.paint.charts import Charts, Places, in_batches
from chunkcpm.io.paint.picture import by_layer
from chunkcpm.io.paint.texture import colours_at
from chunkcpm.io.pixels import Numbers

_WIDTH = 4
"""In texels. Any farther may belong to another file."""
_TEXELS_AT_ONCE = 1 << 18
_ALIEN_FACTOR, _ALIEN_SHADE = 4, 0.2
"""A texel beside a chart is not its own if its change exceeds both: times the usual, and of white."""
_CRISP = 0.3
"""Of white. So strong an edge on a seam is meant, if the file's gutters do not blend it."""
_POINTS_PER_TEXEL, _STIFFNESS, _ITERATIONS = 2, 0.1, 20


class _Gutter(NamedTuple):
    """Some texels of one image's gutters."""

    flat: Numbers
    nearest: Places
    """The nearest point of a chart."""
    positions: NDArray[np.float64]
    """In the frame of that point's face."""
    is_rendered: NDArray[np.bool_]
    is_wide: NDArray[np.bool_]
    """Whether unused texels go on beyond the gutter."""


def mend_gutters(charts: Charts, rasters: Sequence[Raster]) -> None:
    """Bring the gutters of changed images up to date, in place. Those far from any change are left."""
    originals = [layer.raster for layer in charts.layers]
    before, after = charts.picture(originals).on_faces, charts.picture(rasters).on_faces
    rewritten = [np.zeros(raster.pixels.shape[:2], bool) for raster in rasters]
    for number, (layer, raster) in enumerate(zip(charts.layers, rasters, strict=True)):
        most = max(_ALIEN_FACTOR * _usual_change(layer.raster, raster, layer.atlas.labels), _ALIEN_SHADE)
        for gutter in _gutters(charts, number):
            beyond, _ = charts.walk(gutter.nearest, gutter.positions)
            old, old_edge, old_beyond = (
                colours_at(layer.raster, gutter.flat),
                before(*gutter.nearest),
                before(*beyond),
            )
            new_edge, new = after(*gutter.nearest), after(*beyond)
            is_due = (
                charts.renews_gutters | (new != old_beyond).any(axis=1) | (new_edge != old_edge).any(axis=1)
            )
            if raster.is_colour:
                is_crisp = _apart(old_edge, old_beyond) > _CRISP
                is_crisp &= _apart(old, old_edge) < _apart(old, old_beyond) / 4
                new[is_crisp] = new_edge[is_crisp]
            # A gutter is narrow, or flat, or like its chart where it is rendered. Anything else is a picture.
            is_alien = _is_alien(layer.raster, gutter.flat, (new_edge, old_beyond), most)
            is_due &= ~gutter.is_wide | _is_flat(layer.raster, gutter.flat) | (gutter.is_rendered & ~is_alien)
            if layer.missing is not None:
                is_due &= ~layer.missing.ravel()[gutter.flat]
            layer.put(raster, gutter.flat[is_due], new[is_due])
            rewritten[number].ravel()[gutter.flat[is_due]] = True
    if any(marked.any() for marked in rewritten):
        for banks in charts.seam_points(_POINTS_PER_TEXEL):
            _stitch(charts, rasters, rewritten, banks)


def mismatch(charts: Charts, rasters: Sequence[Raster]) -> float:
    """Return the mean difference between the colours that a renderer shows on the two banks of the seams."""
    total, count = 0.0, 0
    for banks in charts.seam_points(1):
        numbers, shares = _differences(charts, banks)
        differences = np.abs(np.einsum("nt,ntc->nc", shares, charts.colours(rasters, numbers)))
        total, count = total + np.nansum(differences), count + int((~np.isnan(differences)).sum())
    return total / max(count, 1)


def bleeding(charts: Charts) -> float:
    """Return how far, on average, the gutters take the colours on the seams beyond those of both banks."""
    rasters = [layer.raster for layer in charts.layers]
    picture, total, count = charts.picture(rasters), 0.0, 0
    for banks in charts.seam_points(0.25):
        own = np.stack([picture.on_faces(*bank) for bank in banks])
        for numbers, shares in map(charts.bilinear, banks):
            shown = np.einsum("nt,ntc->nc", shares, charts.colours(rasters, numbers))
            excess = (shown - shown.clip(own.min(axis=0), own.max(axis=0))).mean(axis=1)
            total, count = total + np.nansum(excess), count + len(excess)
    return abs(total) / max(count, 1)


def _gutters(charts: Charts, number: int) -> Iterator[_Gutter]:
    layer = charts.layers[number]
    layout, labels = layer.layout, layer.atlas.labels
    sides = charts.borders(number)
    ends = layout.side_ends(sides)
    distances = np.full(labels.shape, texels.FAR, np.uint8)
    texels.measure_gutters(layout.corners, layout.wraps, sides, ends, labels, _WIDTH, distances)
    areas = (np.abs(ends[:, 1] - ends[:, 0]).sum(axis=1) + 2 * _WIDTH + 2) * (2 * _WIDTH + 2)
    for part in in_batches(areas.astype(np.int64), 4 * _TEXELS_AT_ONCE):
        most = int(areas[part].sum(dtype=np.float64))
        flat, faces, weights, positions = texels.claim_gutters(
            layout.corners, layout.wraps, sides[part], ends[part], _WIDTH, distances, most
        )
        offsets = positions - np.einsum("nc,ncx->nx", weights, layout.corners[faces])
        is_rendered = np.abs(offsets).max(axis=1, initial=0) < 1
        is_wide = np.zeros(len(flat), bool)
        for beyond in _around(flat, labels.shape, _WIDTH - 1 + is_rendered):
            is_wide |= (distances.ravel()[beyond] == texels.FAR) & (labels.ravel()[beyond] == texels.UNUSED)
        yield _Gutter(
            flat, Places(faces + charts.first_faces[number], weights), positions, is_rendered, is_wide
        )


def _stitch(
    charts: Charts, rasters: Sequence[Raster], is_free: Sequence[NDArray[np.bool_]], banks: Sequence[Places]
) -> None:
    """Move the free texels a little, by least squares, so that both banks are rendered alike."""
    from scipy.sparse import csr_array, eye_array
    from scipy.sparse.linalg import cg

    numbers, shares = _differences(charts, banks)
    is_unknown = charts.gather(is_free, numbers) & (shares != 0)
    chosen = is_unknown.any(axis=1)
    numbers, shares, is_unknown = numbers[chosen], shares[chosen], is_unknown[chosen]
    colours = charts.colours(rasters, numbers)
    errors = np.einsum("nt,ntc->nc", shares, colours)
    is_crisp = np.abs(errors).max(axis=1, initial=0) > (_CRISP if rasters[0].is_colour else np.inf)
    is_unknown[is_crisp | ~np.isfinite(errors).all(axis=1)] = False
    rows = np.nonzero(is_unknown)[0]
    if not len(rows):
        return
    unknowns, columns = np.unique(numbers[is_unknown], return_inverse=True)
    reading = csr_array((shares[is_unknown], (rows, columns)), shape=(len(numbers), len(unknowns)))
    normal = reading.T @ reading + _STIFFNESS * eye_array(len(unknowns))
    # No texel leaves the range of the picture around it.
    is_picture = is_unknown | (charts.gather([layer.is_pixel for layer in charts.layers], numbers))
    least, greatest = np.full((2, charts.channels, len(unknowns)), np.inf, np.float32)
    values = charts.colours(rasters, unknowns)
    for channel in range(charts.channels):
        for sign, bound in ((1, least[channel]), (-1, greatest[channel])):
            taps = np.where(is_picture, sign * colours[..., channel], np.inf)
            np.minimum.at(bound, columns, reduce(np.minimum, taps.T)[rows])
        pull = reading.T @ np.nan_to_num(errors[:, channel], posinf=0, neginf=0)
        values[:, channel] -= cg(normal, pull, rtol=1e-3, maxiter=_ITERATIONS)[0]
    values = values.clip(least.T, -greatest.T)
    for layer, own, flat in by_layer(charts.first_texels[:-1], unknowns):
        charts.layers[layer].put(rasters[layer], flat, values[own])


def _differences(charts: Charts, banks: Sequence[Places]) -> tuple[Numbers, NDArray[np.float64]]:
    """Return the eight texels, and their weights, whose sum is the one bank's colour less the other's."""
    (numbers, shares), (other_numbers, other_shares) = map(charts.bilinear, banks)
    return np.hstack([numbers, other_numbers]), np.hstack([shares, -other_shares])


def _apart(some: Values, others: Values) -> Values:
    with np.errstate(invalid="ignore"):
        return reduce(np.maximum, np.abs(some - others).T)  # NumPy is slow along a short axis.


def _around(flat: Numbers, shape: tuple[int, ...], reach: Any) -> Iterator[Numbers]:
    (height, width), (y, x) = shape[:2], np.divmod(flat, shape[1])
    for down, across in ((0, 1), (1, 0), (0, -1), (-1, 0)):
        yield (y + reach * down) % height * width + (x + reach * across) % width


def _is_alien(raster: Raster, flat: Numbers, expected: Sequence[Values], most: float) -> NDArray[np.bool_]:
    """Tell which texels are far from all the expected colours, and are more than a speck."""

    def is_unlike(numbers: Numbers, rows: Any) -> NDArray[np.bool_]:
        colours = colours_at(raster, numbers)
        return np.asarray(np.min([_apart(colours, each[rows]) for each in expected], axis=0) > most)

    is_alien = is_unlike(flat, slice(None))
    rows = np.flatnonzero(is_alien)
    is_alien[rows] = sum(is_unlike(near, rows) for near in _around(flat[rows], raster.pixels.shape, 3)) > 1
    return is_alien


def _is_flat(raster: Raster, flat: Numbers) -> NDArray[np.bool_]:
    own = colours_at(raster, flat)
    steps = [_apart(own, colours_at(raster, near)) for near in _around(flat, raster.pixels.shape, 1)]
    return np.asarray(np.fmin.reduce(steps) <= 1 / 200)


def _usual_change(before: Raster, after: Raster, labels: NDArray[Any]) -> float:
    some = np.arange(0, labels.size, labels.size // 65_536 | 1)
    some = some[labels.ravel()[some] >= texels.STRAY]
    changes = np.nan_to_num(_apart(colours_at(before, some), colours_at(after, some)))
    return float(np.median(changes)) if len(some) else np.inf
