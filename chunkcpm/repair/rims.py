"""Mending the outermost texels of charts, which a baker or a resizer has mixed with the gutter's colour."""

import numpy as np
from numpy.typing import NDArray

from chunkcpm.io.document import Values
from chunkcpm.io.paint.pixels import TexelPixels
from chunkcpm.io.pixels import Numbers
from chunkcpm.repair.canvas import Canvas, beside, in_parts, joined

_WIDEST = 3
"""In texels. A border that goes on darkening beyond this is a shadow."""
_STEP, _FAINT_STEP, _BLACK = 0.06, 0.02, 0.1
"""Shares of the brightness, to which a little is added so that noise in the dark does not count."""
_BIAS = 0.3
"""In a sound picture as many texels of a ring are brighter than those within it as are darker."""
_FEWEST, _SAMPLES = 48, 1 << 15


def mend_rims(canvas: Canvas, texels: TexelPixels) -> Numbers:
    """Give the texels of damaged rims the colours within them, and return those texels."""
    depths, rings = np.zeros(texels.count + 1, np.uint8), [texels.outermost()]
    depths[rings[0]] = 1
    for depth in range(2, _WIDEST + 3):
        rings.append(joined(_next_ring(texels, part, depths, depth) for part in in_parts(rings[-1])))
    biases = [_bias(canvas, ring[:: len(ring) // _SAMPLES + 1], depths) for ring in rings[:-1]]
    width = max((number + 1 for number, bias in enumerate(biases) if abs(bias) > _BIAS), default=0)
    if not 0 < width <= _WIDEST:
        return joined([])
    mended = []
    for part in (part for ring in rings[width - 1 :: -1] for part in in_parts(ring)):
        within, steps = _steps(canvas, part, depths)
        is_damaged = np.sign(biases[width - 1]) * steps > _FAINT_STEP
        canvas.put(part[is_damaged], within[is_damaged])
        # The tip of a chart has nothing within it, and waits for its neighbours.
        mended.append(part[is_damaged | (np.isnan(steps) & ~np.isnan(canvas.values(part)[:, 0]))])
    return np.sort(joined(mended))


def _next_ring(texels: TexelPixels, ring: Numbers, depths: NDArray[np.uint8], depth: int) -> Numbers:
    near = beside(texels, ring)
    found = near[depths[near] == 0]
    depths[found] = depth
    return found


def _steps(canvas: Canvas, ring: Numbers, depths: NDArray[np.uint8]) -> tuple[Values, Values]:
    """Return the mean of each texel's neighbours in the next ring, and by what share it is brighter."""
    near = canvas.pixels.neighbours(ring)
    rows, slots = np.nonzero(depths[near] > depths[ring, None])
    values = canvas.values(near[rows, slots])
    rows, values = rows[~np.isnan(values[:, 0])], values[~np.isnan(values[:, 0])]
    counts = np.bincount(rows, minlength=len(ring)).astype(np.float32)
    counts[counts == 0] = np.nan
    within = np.column_stack([np.bincount(rows, own, len(ring)) / counts for own in values.T]).astype(
        np.float32
    )
    shades = within.mean(axis=1)
    return within, (canvas.values(ring).mean(axis=1) - shades) / (
        np.abs(shades) + _BLACK * canvas.scales.mean()
    )


def _bias(canvas: Canvas, ring: Numbers, depths: NDArray[np.uint8]) -> float:
    steps = _steps(canvas, ring, depths)[1]
    steps = steps[~np.isnan(steps)]
    return float((np.sign(steps) * (np.abs(steps) > _STEP)).mean()) if len(steps) >= _FEWEST else 0.0
