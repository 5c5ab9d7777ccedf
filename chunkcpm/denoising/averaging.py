"""Means over each pixel's neighbours on the surface. Values lie in planes, of shape (planes, pixels)."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from chunkcpm.compiled import compiled

Planes = NDArray[np.float32]
Neighbours = NDArray[np.uint32]
"""Shape (pixels, SLOTS). A pixel with fewer neighbours has itself in the other slots."""

SLOTS = 8
_EVEN_WEIGHT = np.float32(0.1)


def diffused(values: Planes, neighbours: Neighbours, steps: int, weights: Planes | None = None) -> Planes:
    """Diffuse as far as steps·(steps + 1)/3 plain means would, by the fast semi-iterative scheme.

    `weights` has a plane for each slot, and sums to at most 1 at a pixel. By default all are alike.
    """
    earlier = values
    for step in range(steps):
        push, result = np.float32(1 if steps == 1 else (4 * step + 2) / (2 * step + 3)), np.empty_like(values)
        if weights is None:
            _even_step(values, earlier, push, neighbours, result)
        else:
            _weighted_step(values, earlier, push, neighbours, weights, result)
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
def _even_step(
    values: Planes, earlier: Planes, push: np.float32, neighbours: Neighbours, out: Planes
) -> None:
    for plane in range(len(values)):
        own, before, after = values[plane], earlier[plane], out[plane]
        for pixel in range(len(own)):
            # Two sums, so that the processor need not wait for each addition.
            first = second = -np.float32(SLOTS / 2) * own[pixel]
            for slot in range(0, SLOTS, 2):
                first += own[neighbours[pixel, slot]]
                second += own[neighbours[pixel, slot + 1]]
            mean = own[pixel] + _EVEN_WEIGHT * (first + second)
            after[pixel] = before[pixel] + push * (mean - before[pixel])


@compiled
def _weighted_step(
    values: Planes, earlier: Planes, push: np.float32, neighbours: Neighbours, weights: Planes, out: Planes
) -> None:
    for plane in range(len(values)):
        own, before, after = values[plane], earlier[plane], out[plane]
        for pixel in range(len(own)):
            change = own[pixel] - before[pixel]
            for slot in range(SLOTS):
                change += weights[slot, pixel] * (own[neighbours[pixel, slot]] - own[pixel])
            after[pixel] = before[pixel] + push * change
