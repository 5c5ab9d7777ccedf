"""Finding dots: a few like pixels that differ from those around them."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from chunkcpm.compiled import compiled, inlined
from chunkcpm.io.document import Values
from chunkcpm.io.pixels import Numbers
from chunkcpm.repair.canvas import Canvas

Array = NDArray[Any]

_FAINTEST, _FLAT = 0.03, 0.008
"""Of white: the least contrast of a dot, and what the pixels of a flat one may differ by."""
_MOST_PIXELS, _MOST_STEPS = 20, 4
_STARK, _STARK_SPREADS, _HARD_EDGE = 0.15, 6, 0.5
"""A stark dot's least contrast, of white and in spreads of its ground, and its least gap, of its contrast."""
_COMPANY_STEPS, _ROOM = 6, 512
_SOFT = 0.7
"""A pixel of an edge has at most this share of the ink beside it."""


class Dots(NamedTuple):
    """All but `members` have a row for each dot. Differences are the largest in any channel."""

    members: Numbers
    """The pixels of one dot after another."""
    sizes: NDArray[np.int32]
    colours: Values
    grounds: Values
    """The median of the pixels that touch a dot."""
    spreads: Values
    """The median difference of those pixels from their median."""
    gaps: Values
    """The least difference of one of those pixels from the dot."""
    is_lonely: NDArray[np.bool_]
    """Whether it is stark, and only other such dots have its colour nearby. A full stop has letters."""

    @property
    def contrasts(self) -> Values:
        return np.abs(self.colours - self.grounds).max(axis=1, initial=0)

    @property
    def is_stark(self) -> NDArray[np.bool_]:
        contrasts = self.contrasts
        is_strong = contrasts > np.maximum(_STARK, _STARK_SPREADS * self.spreads)
        return is_strong & (self.gaps > _HARD_EDGE * contrasts)

    def select(self, chosen: NDArray[np.bool_]) -> "Dots":
        measures: list[Any] = [each[chosen] for each in self[1:]]
        return Dots(self.members[np.repeat(chosen, self.sizes)], *measures)


def find_dots(canvas: Canvas, numbers: Numbers) -> Dots:
    """Find the dots that hold any of these pixels, with values in units of the canvas's scales."""
    around = canvas.pixels.around(numbers, _MOST_STEPS + 1)
    values = canvas.values(around.numbers) / canvas.scales
    rows, sizes, colours, grounds, spreads, gaps = _find(values, around.near, len(numbers))
    dots = Dots(rows, sizes, colours, grounds, spreads, gaps, np.zeros(len(sizes), bool))
    stark = dots.select(dots.is_stark)
    has_company = _company(values, around.near, stark.members, stark.sizes, stark.contrasts)
    dots.is_lonely[dots.is_stark] = ~(has_company | _are_soft_edges(values, around.near, stark))
    return dots._replace(members=around.numbers[rows])


def _are_soft_edges(values: Values, near: Array, dots: Dots) -> NDArray[np.bool_]:
    """Tell which dots blend their ground with a stronger pixel beside them, as at a letter's corner."""
    owners = np.repeat(np.arange(len(dots.sizes)), dots.sizes)
    own, others = (
        (dots.colours - dots.grounds)[owners, None],
        values[near[dots.members]] - dots.grounds[owners, None],
    )
    shares = (own * others).sum(axis=2, keepdims=True) / (others * others).sum(axis=2, keepdims=True).clip(
        1e-12
    )
    is_blend = np.abs(own - shares * others).max(axis=2) < dots.contrasts[owners, None] / 4
    is_blend &= (shares[..., 0] > 0) & (shares[..., 0] < _SOFT)
    return np.bincount(owners, is_blend.any(axis=1), len(dots.sizes)) > 0


@inlined
def _apart(values: Array, one: int, others: Array, other: int) -> float:
    """NaN if either is a hole."""
    most = 0.0
    for channel in range(values.shape[1]):
        difference = abs(values[one, channel] - others[other, channel])
        if not difference <= most:
            most = difference
            if most != most:
                break
    return most


@inlined
def _median(numbers: Array, count: int) -> float:
    """Sort the first numbers in place, and return the upper of the middle two."""
    for last in range(1, count):
        value, place = numbers[last], last
        while place and numbers[place - 1] > value:
            numbers[place] = numbers[place - 1]
            place -= 1
        numbers[place] = value
    return numbers[count // 2]


@inlined
def _flood(
    values: Array, near: Array, seed: int, tolerance: float, visits: Array, mark: int, lists: Array
) -> tuple[int, int]:
    """List the pixels like the seed in lists[0], and those that touch them in lists[1]. 0, 0 if too many."""
    lists[0, 0], visits[seed] = seed, mark
    size, done, border, steps, ring_end = 1, 0, 0, 0, 1
    while done < size:
        if done == ring_end:
            steps, ring_end = steps + 1, size
        for slot in range(near.shape[1]):
            other = near[lists[0, done], slot]
            if visits[other] == mark:
                continue
            visits[other], distance = mark, _apart(values, seed, values, other)
            if distance <= tolerance:
                if size == _MOST_PIXELS or steps == _MOST_STEPS:
                    return 0, 0
                lists[0, size], size = other, size + 1
            elif distance == distance:
                lists[1, border], border = other, border + 1
        done += 1
    return size, border


@inlined
def _has_company(
    values: Array,
    near: Array,
    dot: Array,
    tolerance: float,
    is_stark: Array,
    visits: Array,
    mark: int,
    queue: Array,
) -> bool:
    """Search outwards from a dot's pixels for one of its colour that is in no stark dot."""
    done, count = 0, len(dot)
    for place in range(count):
        queue[place], visits[dot[place]] = dot[place], mark
    for _ in range(_COMPANY_STEPS):
        first, done = done, count
        for place in range(first, done):
            for slot in range(near.shape[1]):
                other = near[queue[place], slot]
                if visits[other] != mark and count < len(queue):
                    if not is_stark[other] and _apart(values, dot[0], values, other) <= tolerance:
                        return True
                    visits[other], queue[count], count = mark, other, count + 1
    return False


@compiled
def _company(values: Array, near: Array, members: Array, sizes: Array, contrasts: Array) -> Array:
    is_member, visits = np.zeros(len(values), np.bool_), np.zeros(len(values), np.int32)
    for member in members:
        is_member[member] = True
    found, queue, first = np.empty(len(sizes), np.bool_), np.empty(_ROOM, np.int32), 0
    for number, size in enumerate(sizes):
        dot, first = members[first : first + size], first + size
        found[number] = _has_company(
            values, near, dot, contrasts[number] / 4, is_member, visits, number + 1, queue
        )
    return found


@compiled
def _find(values: Array, near: Array, seeds: int) -> tuple[Array, Array, Array, Array, Array, Array]:
    channels = values.shape[1]
    members, sizes = np.empty(len(values), np.int32), np.empty(seeds, np.int32)
    colours, grounds = np.empty((seeds, channels), np.float32), np.empty((seeds, channels), np.float32)
    spreads, gaps = np.empty(seeds, np.float32), np.empty(seeds, np.float32)
    is_taken, visits = np.zeros(len(values), np.bool_), np.zeros(len(values), np.int32)
    lists, numbers = np.empty((2, _ROOM), np.int32), np.empty(_ROOM)
    dots = taken = mark = 0
    for seed in range(seeds):
        count = strong = 0
        for slot in range(near.shape[1]):
            numbers[count] = _apart(values, seed, values, near[seed, slot])
            if near[seed, slot] != seed and numbers[count] == numbers[count]:
                strong += numbers[count] > _FAINTEST
                count += 1
        if is_taken[seed] or count < 3 or 2 * strong < count:
            continue
        size = border = 0
        # A flat dot that touches a dark line is still told from it by the second tolerance.
        for tolerance in (_median(numbers, count) / 3, _FLAT):
            if size == 0:
                mark += 1
                size, border = _flood(values, near, seed, tolerance, visits, mark, lists)
        if border < 3 or taken + size > len(members):
            continue
        for channel in range(channels):
            for place in range(border):
                numbers[place] = values[lists[1, place], channel]
            colours[dots, channel], grounds[dots, channel] = values[seed, channel], _median(numbers, border)
        gaps[dots] = np.inf
        for place in range(border):
            numbers[place] = _apart(values, lists[1, place], grounds, dots)
            gaps[dots] = min(gaps[dots], _apart(values, lists[1, place], values, seed))
        spreads[dots], contrast = _median(numbers, border), _apart(values, seed, grounds, dots)
        if contrast < max(_FAINTEST, spreads[dots]):
            continue
        for place in range(size):
            members[taken + place], is_taken[lists[0, place]] = lists[0, place], True
        sizes[dots], dots, taken = size, dots + 1, taken + size
    return (
        members[:taken],
        sizes[:dots].copy(),
        colours[:dots].copy(),
        grounds[:dots].copy(),
        spreads[:dots].copy(),
        gaps[:dots].copy(),
    )
