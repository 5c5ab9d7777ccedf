"""Means over each pixel's neighbours on the surface. Values lie in planes, of shape (planes, pixels)."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from chunkcpm.compiled import compiled, compiled_in_place, inlined
from chunkcpm.simd import Lanes, fma, load_flat, store_flat

Planes = NDArray[np.float32]
Neighbours = NDArray[np.uint32]
"""Shape (pixels, SLOTS). A pixel with fewer neighbours has itself in the other slots."""

SLOTS = 8
_EVEN_WEIGHT = np.float32(0.1)
_RUN, _ALONE = (0,) * 8, (0,)
"""The lanes of pixels that are taken together. Each lane gets the same bits either way."""


def diffused(values: Planes, neighbours: Neighbours, steps: int, weights: Planes | None = None) -> Planes:
    """Diffuse as far as steps·(steps + 1)/3 plain means would, by the fast semi-iterative scheme.

    `weights` has a plane for each slot, and sums to at most 1 at a pixel. By default all are alike.
    """
    earlier, is_straight = values, _straight_runs(neighbours)
    for step in range(steps):
        push, result = np.float32(1 if steps == 1 else (4 * step + 2) / (2 * step + 3)), np.empty_like(values)
        _step(values, earlier, push, neighbours, is_straight, weights, result)
        earlier, values = values, result
    return values


def ever_smoother(
    values: Planes, neighbours: Neighbours, cycles: Sequence[int], weights: Planes | None = None
) -> Iterator[Planes]:
    """Yield the values after each cycle of so many steps."""
    for steps in cycles:
        yield (values := diffused(values, neighbours, steps, weights))


@compiled
def twice_as_far(neighbours: Neighbours) -> Neighbours:
    """Take each slot's step twice. On a lattice that keeps its direction, and on a mesh it wanders."""
    result = np.empty_like(neighbours)
    for pixel in range(len(neighbours)):
        for slot in range(SLOTS):
            result[pixel, slot] = neighbours[neighbours[pixel, slot], slot]
    return result


@compiled
def squared_steps(values: Planes, neighbours: Neighbours) -> Planes:
    """Return, in a plane for each slot, the squared distance from each pixel's values to that neighbour's."""
    result = np.zeros((SLOTS, len(neighbours)), np.float32)
    for plane in range(len(values)):
        own = values[plane]
        for pixel in range(len(own)):
            for slot in range(SLOTS):
                step = own[neighbours[pixel, slot]] - own[pixel]
                result[slot, pixel] += step * step
    return result


@compiled
def _straight_runs(neighbours: Neighbours) -> NDArray[np.bool_]:
    """Tell for each run of pixels whether its neighbours follow each other too, as in an image's row."""
    is_straight, entries = np.zeros(-(-len(neighbours) // len(_RUN)), np.bool_), neighbours.reshape(-1)
    for run in range(len(neighbours) // len(_RUN)):
        bends, own = np.uint32(0), entries[run * len(_RUN) * SLOTS :]
        for entry in range((len(_RUN) - 1) * SLOTS):
            bends = np.uint32(bends | (own[entry + SLOTS] - own[entry] - 1))
        is_straight[run] = bends == 0
    return is_straight


@compiled_in_place
def _step(
    values: Planes,
    earlier: Planes,
    push: np.float32,
    neighbours: Neighbours,
    is_straight: NDArray[np.bool_],
    weights: Planes | None,
    out: Planes,
) -> None:
    for plane in range(len(values)):
        own, before, after = values[plane], earlier[plane], out[plane]
        for run in range(len(is_straight)):
            first = run * len(_RUN)
            if is_straight[run]:
                _step_at(own, before, push, neighbours, weights, after, np.uint64(first), _RUN)
            else:
                for pixel in range(first, min(first + len(_RUN), len(own))):
                    _step_at(own, before, push, neighbours, weights, after, np.uint64(pixel), _ALONE)


@inlined
def _step_at(
    values: Planes,
    earlier: Planes,
    push: np.float32,
    neighbours: Neighbours,
    weights: Planes | None,
    out: Planes,
    pixel: int,
    lanes: Lanes,
) -> None:
    own, before = load_flat(values, pixel, lanes), load_flat(earlier, pixel, lanes)
    change = own - before
    for slot in range(SLOTS):
        step = load_flat(values, neighbours[pixel, slot], lanes) - own
        if weights is None:
            change = fma(_EVEN_WEIGHT, step, change)
        else:
            change = fma(load_flat(weights[slot], pixel, lanes), step, change)
    store_flat(out, pixel, fma(push, change, before))
