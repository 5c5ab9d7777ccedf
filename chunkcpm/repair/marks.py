"""Finding pixels of a marker's colour, with which a scanner or a user says that there is no picture."""

from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from chunkcpm.io.document import Values
from chunkcpm.io.paint.pixels import TexelPixels
from chunkcpm.io.pixels import NO_PIXEL, Numbers
from chunkcpm.repair.canvas import Canvas, beside, find, in_parts, joined, linked

_EXACT, _LOSSY, _RINGING = 0.5 / 255, 4.5 / 255, 0.3
_RINGING_RINGS, _SOFTEST = 3, 16
_TINTED = 0.97
_FEWEST, _FEWEST_SUSPECTED, _MOST_COLOURS = 12, 48, 4
_FLAT_SHARE = 0.5
"""A picture with a larger share of flat pixels is drawn, and its flat colours are paint."""
_WHOLE, _ALIGNED = 0.9, 0.9
"""The share of its texels that marks a face wholly, and that of a patch which must lie on such faces."""
_LARGE_FACE = 8
"""In texels. A patch of any shape covers whole faces that are smaller than this."""
_MOST_UNSEEN = 0.8
"""A picture with a larger share in markers' colours is drawn in them."""
_EDGE_RINGS, _SMALLEST_FIGURE = 2, 20
"""In texels. What lies deeper than this in a patch's faces, and has a longer outline, is print."""
_ABRUPT = 0.08
_OPEN_MVS_ORANGE = (255, 127, 39)


class Marks(NamedTuple):
    plain: Numbers
    """The pixels of whole faces in one exact colour."""
    suspected: dict[str, int]
    """How many other pixels have each such colour, in patches that may be paint."""


def of_colour(canvas: Canvas, colour: NDArray[Any], is_lossy: bool) -> Numbers:
    """Return the pixels of a colour, and those that a soft brush or a lossy compression has tinted."""
    if is_lossy and np.ptp(colour):  # A thin stroke keeps only a part of its hue.
        found = _within(canvas, colour, _lossy_tolerance(canvas, colour))
    else:
        found = _exactly(canvas, colour, is_lossy)
    return _with_soft_edges(canvas, _with_ringing(canvas, found, colour) if is_lossy else found, colour)


def find_marks(canvas: Canvas, texels: TexelPixels | None, is_lossy: bool) -> Marks:
    """Find the patches of the colours that scanners give to what no camera saw."""
    plain, suspected = [], {}
    colours = {
        levels: np.array(levels[: canvas.channels], np.float32) / 255
        for levels in _marker_colours(canvas, is_lossy)
    }
    pixels = {levels: _exactly(canvas, colour, is_lossy) for levels, colour in colours.items()}
    is_scan = sum(map(len, pixels.values())) <= _MOST_UNSEEN * canvas.size
    for levels, colour in colours.items():
        numbers = pixels.pop(levels)
        numbers = _with_ringing(canvas, numbers, colour, 0) if is_lossy else numbers
        patches, is_abrupt = _patches(canvas, numbers, colour)
        is_solid = is_abrupt & (np.bincount(patches) >= _FEWEST)
        is_plain = (
            is_solid & is_scan & _is_unseen(canvas, texels, numbers, patches, is_vivid=np.ptp(levels) > 0)
        )
        found = numbers[is_plain[patches]]
        plain.append(_with_ringing(canvas, found, colour) if is_lossy else found)
        is_suspect = is_solid & ~is_plain & (np.bincount(patches) >= _FEWEST_SUSPECTED)
        # What is burnt out is white, and common.
        if (count := np.count_nonzero(is_suspect[patches])) and min(levels) < 255:
            suspected["#{:02x}{:02x}{:02x}".format(*levels)] = int(count)
    return Marks(np.unique(joined(plain)), suspected)


def _exactly(canvas: Canvas, colour: NDArray[Any], is_lossy: bool) -> Numbers:
    return _within(canvas, colour, _LOSSY if is_lossy else _EXACT)


def _within(canvas: Canvas, colour: NDArray[Any], tolerance: float) -> Numbers:
    return joined(
        numbers[_apart(canvas.values(numbers), colour) <= tolerance] for numbers in canvas.pixels.batches()
    )


def _lossy_tolerance(canvas: Canvas, colour: NDArray[Any]) -> float:
    """Reach nearly halfway from a marker's colour to the nearest colours that are common in the picture."""
    some = joined(numbers[:: len(numbers) // 4096 | 1] for numbers in canvas.pixels.batches())
    apart = _apart(canvas.values(some), colour)
    others = apart[apart > 3 * _LOSSY]
    return float(np.clip(0.45 * np.quantile(others, 0.1), _LOSSY, _RINGING)) if len(others) else _LOSSY


def _with_soft_edges(canvas: Canvas, numbers: Numbers, colour: NDArray[Any]) -> Numbers:
    """Add ring after ring, for as long as each is plainly nearer to the colour than the next."""

    def beyond(ring: Numbers, within: Numbers) -> tuple[Numbers, float]:
        near = np.setdiff1d(beside(canvas.pixels, ring), within, assume_unique=True)
        apart = _apart(canvas.values(near), colour)
        is_known = ~np.isnan(apart)
        return near[is_known], float(apart[is_known].mean()) if is_known.any() else 0.0

    ring, apart = beyond(numbers, numbers)
    # Black and white fade into shadows and highlights, which are picture.
    for _ in range(_SOFTEST if np.ptp(colour) else 2):
        grown = np.union1d(numbers, ring)
        ring, further = beyond(ring, grown)
        if apart >= _TINTED * further:
            break
        numbers, apart = grown, further
    return numbers


def _with_ringing(canvas: Canvas, numbers: Numbers, colour: NDArray[Any], margin: int = 1) -> Numbers:
    """Add the pixels nearby that are close to the colour, if it is vivid, and then so many rings of any."""
    tolerances = [_RINGING if np.ptp(colour) else 4 * _LOSSY] * _RINGING_RINGS + [np.inf] * margin
    for tolerance in tolerances:
        near = beside(canvas.pixels, numbers)
        numbers = np.union1d(numbers, near[_apart(canvas.values(near), colour) <= tolerance])
    return numbers


def _marker_colours(canvas: Canvas, is_lossy: bool) -> Iterator[tuple[int, ...]]:
    """Yield the commonest colours of flat patches whose channels are each empty, half or full."""
    counts: Counter[tuple[int, ...]] = Counter()
    flat = sampled = 0.0
    slack = 3 * is_lossy
    for numbers in canvas.pixels.batches():
        some = numbers[:: len(numbers) // 2048 | 1]
        is_flat = _is_flat(canvas, some)
        levels = np.rint(255 * np.nan_to_num(canvas.values(numbers), nan=0.25).clip(-1, 2)).astype(np.int16)
        levels = np.broadcast_to(levels, (len(levels), 3))
        is_marker = (np.abs((levels + 64) % 128 - 63.5) <= 0.5 + slack).all(axis=1)
        is_marker |= (np.abs(levels - np.array(_OPEN_MVS_ORANGE, np.int16)) <= slack).all(axis=1)
        flat, sampled = flat + (is_flat & ~is_marker[:: len(numbers) // 2048 | 1]).sum(), sampled + len(some)
        chosen = np.flatnonzero(is_marker)
        chosen = chosen[:: len(chosen) // 4096 | 1]
        counts.update(map(tuple, levels[chosen[_is_flat(canvas, numbers[chosen])]].tolist()))
    taken: list[tuple[int, ...]] = []
    for colour, _ in counts.most_common(4 * _MOST_COLOURS) if flat < _FLAT_SHARE * sampled else ():
        if len(taken) < _MOST_COLOURS and all(
            np.abs(np.subtract(colour, other)).max() > 2 * slack for other in taken
        ):
            taken.append(colour)
            yield colour


def _is_flat(canvas: Canvas, numbers: Numbers) -> NDArray[np.bool_]:
    near = canvas.pixels.neighbours(numbers)
    near = np.where(near == NO_PIXEL, numbers[:, None], near)
    values = canvas.values(near.ravel()).reshape(*near.shape, canvas.channels)
    return np.asarray((values == canvas.values(numbers)[:, None]).all(axis=(1, 2)))


def _patches(
    canvas: Canvas, numbers: Numbers, colour: NDArray[Any]
) -> tuple[NDArray[np.int32], NDArray[np.bool_]]:
    """Return each pixel's patch, and whether each patch ends abruptly. A shadow fades into black."""
    patches = linked(canvas.pixels, numbers)
    votes = np.zeros(patches.max() + 1)
    for rows in in_parts(np.arange(len(numbers))):
        near = canvas.pixels.neighbours(numbers[rows])[:, : canvas.pixels.closest]
        own, slots = np.nonzero(~find(numbers, near)[1] & (near != NO_PIXEL))
        is_abrupt = _apart(canvas.values(near[own, slots]), colour) > _ABRUPT
        votes += np.bincount(patches[rows[own]], 2 * is_abrupt - 1, len(votes))
    return patches, votes > 0


def _is_unseen(
    canvas: Canvas, texels: TexelPixels | None, numbers: Numbers, patches: NDArray[np.int32], is_vivid: bool
) -> NDArray[np.bool_]:
    """Tell which patches are whole, blank faces. Black and grey must also follow the edges of large ones."""
    sizes = np.bincount(patches)
    if texels is None or numbers[-1] >= texels.count:
        # Vertices of one colour make whole faces, and a panorama has none.
        return np.full(len(sizes), is_vivid and texels is None and canvas.pixels.closest is None)
    faces = np.concatenate([texels.places(part).faces for part in in_parts(numbers)])
    totals = texels.face_counts[faces]
    is_whole = np.bincount(faces)[faces] >= _WHOLE * totals
    is_large = np.bincount(patches, totals) >= _LARGE_FACE * sizes
    is_unseen = (np.bincount(patches, is_whole) >= _ALIGNED * sizes) & (is_large | is_vivid)
    is_chosen = is_unseen[patches]
    figures = _figures(canvas, texels, numbers[is_chosen], np.unique(faces[is_whole & is_chosen]))
    rows, is_beside = find(numbers, beside(texels, figures))
    is_unseen[patches[rows[is_beside]]] = False
    return is_unseen


def _figures(canvas: Canvas, texels: TexelPixels, marked: Numbers, faces: Numbers) -> Numbers:
    """Return the outlines of what is drawn within these faces, where they are not marked."""
    if not len(outline := np.setdiff1d(beside(texels, marked), marked, assume_unique=True)):
        return outline
    around = texels.around(outline, _EDGE_RINGS)
    is_within = find(faces, texels.places(around.numbers).faces)[1]
    for _ in range(_EDGE_RINGS):
        is_within &= is_within[around.near].all(axis=1)
    outline = outline[is_within[around.rows] & ~np.isnan(canvas.values(outline)[:, 0])]
    figures = linked(texels, outline)
    return outline[np.bincount(figures)[figures] >= _SMALLEST_FIGURE]


def _apart(values: Values, colour: NDArray[Any]) -> Values:
    return np.abs(values - colour).max(axis=1, initial=0)
