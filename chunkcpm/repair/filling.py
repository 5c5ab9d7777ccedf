"""Filling the holes of a canvas, from coarse grids to fine ones.

Each grid takes the picture from the pixels, and gives the holes' pixels back. It covers only what it can
improve: holes that are more than a cell deep, as far as a few cells in from their rims. The finest detail
is left to the pixels themselves.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from chunkcpm.diffusion.problem import Problem
from chunkcpm.io.document import Values
from chunkcpm.io.paint.holes import channels_by_holes
from chunkcpm.io.pixels import NO_PIXEL, Numbers
from chunkcpm.repair.canvas import Canvas, beside, find, in_parts, joined, linked
from chunkcpm.repair.grain import follow_grain
from chunkcpm.repair.inpainting import Inpainting
from chunkcpm.repair.interpolation import relax
from chunkcpm.repair.stranded import fill_stranded
from chunkcpm.repair.surroundings import Surroundings, cubes, surroundings, thinned
from chunkcpm.surfaces import Mesh, Surface
from chunkcpm.surfaces.base import lengths
from chunkcpm.surfaces.sites import Sites

_SHALLOWEST, _DEEPEST = 1.6, 12.0
"""In cells."""
_FINEST, _FINEST_IN_IMAGES = 0.7, 1.4
"""In pixels: no grid is finer than this."""
_FEWEST_CELLS_ACROSS = 16
_MOST_RIM_RINGS = 16
_POLISH, _POLISH_IN_IMAGES = 4, 12
"""How many rings of a hole are finished at the pixels."""
_STRETCHED = 2.5
"""Pixels that are this much longer than wide, as near a pole, do not stand in for a grid."""


@dataclass(frozen=True)
class Level:
    """The filling on one grid."""

    problem: Problem
    surroundings: Surroundings
    channels: int
    picture: Callable[[Sites], Values]
    is_known: Callable[[Sites], Values]


Solve = Callable[[Level], Values]
"""Runs a level's problem, and returns the result at its holes."""


def fill_holes(canvas: Canvas, surface: Surface, holes: Numbers, solve: Solve) -> int:
    """Fill the NaN of these pixels, which are sorted. Return how many touch nothing known, and stay NaN."""
    is_missing = np.concatenate([np.isnan(canvas.values(part)) for part in in_parts(holes)])
    is_left = np.zeros(len(holes), bool)
    for channels in channels_by_holes(is_missing):
        own = np.flatnonzero(is_missing[:, channels[0]])
        view = canvas.of_channels(channels)
        depths = _peel(view, holes[own])
        if depths.any():
            _descend(view, surface, holes[own[depths > 0]], depths[depths > 0], solve)
        if len(left := own[depths == 0]) and isinstance(surface, Mesh):
            left = left[~fill_stranded(view, surface, holes[left])]
        is_left[left] = True
    return int(is_left.sum())


def _peel(canvas: Canvas, holes: Numbers) -> NDArray[np.int32]:
    """Make a first guess, ring by ring from the rims. Return each pixel's ring, or 0 if none reaches it."""
    depths, waits = np.zeros(len(holes), np.int32), np.zeros(canvas.pixels.count + 1, bool)
    waits[holes], ring, depth = True, holes, 0
    while len(ring):
        guesses = [_mean_of_known(canvas, part, waits) for part in in_parts(ring)]
        ring, depth = joined(numbers for numbers, _, _ in guesses), depth + 1
        canvas.put(ring, np.concatenate([values for _, values, _ in guesses]))
        depths[np.searchsorted(holes, ring)], waits[ring] = depth, False
        ring = np.unique(joined(near[waits[near]] for _, _, near in guesses))
    return depths


def _mean_of_known(
    canvas: Canvas, numbers: Numbers, waits: NDArray[np.bool_]
) -> tuple[Numbers, Values, Numbers]:
    """Return the pixels that have known neighbours, the mean of those, and all their neighbours."""
    near = canvas.pixels.neighbours(numbers)
    rows, slots = np.nonzero((near != NO_PIXEL) & ~waits[near])
    values = canvas.values(near[rows, slots])
    is_known = ~np.isnan(values).any(axis=1)
    rows, starts, counts = np.unique(rows[is_known], return_index=True, return_counts=True)
    sums = np.add.reduceat(values[is_known], starts) if len(rows) else values[:0]
    return numbers[rows], (sums / counts[:, None]).astype(np.float32), near[rows]


def _descend(
    canvas: Canvas, surface: Surface, holes: Numbers, rings: NDArray[np.int32], solve: Solve
) -> None:
    points = np.concatenate([canvas.pixels.sites(part).points for part in in_parts(holes)])
    sizes, stretches = np.hstack([_pixel_shapes(canvas, part) for part in in_parts(holes)])
    depths, method, is_first = (rings - 0.5) * sizes, Inpainting(float(canvas.scales.max())), True
    is_image = canvas.pixels.closest is not None
    finest = (_FINEST_IN_IMAGES if is_image else _FINEST) * sizes
    for h in _spacings(sizes, finest, depths, surface):
        is_shallow = is_first | (depths < _DEEPEST * h)
        cores = points[(depths > _SHALLOWEST * h) & is_shallow & (h > finest) & (rings > 2)]
        if not len(cores):
            continue
        reach = 2 * _SHALLOWEST * h
        is_free = is_shallow & (
            KDTree(thinned(cores, h / 2)).query(points, distance_upper_bound=reach)[0] < reach
        )
        free = holes[is_free]
        piece = surroundings(surface, canvas.pixels.sites(free), h)
        rim = _averaged_rim(canvas, holes, holes[is_free & (rings == 1)], h, h / np.median(sizes[is_free]))
        sampling = _Sampling(canvas, piece, free, *rim)
        problem = method.posed(h, is_first * depths.max() / h)
        canvas.put(free, solve(Level(problem, piece, canvas.channels, sampling.picture, sampling.is_known)))
        is_first = False
    # The pixels know the rim better than a grid does, and a thin hole is all rim.
    if is_image:
        follow_grain(canvas, holes[rings <= np.where(stretches < _STRETCHED, _POLISH_IN_IMAGES, _POLISH - 1)])
    else:
        relax(canvas, holes[rings <= _POLISH])


def _spacings(sizes: Values, finest: Values, depths: Values, surface: Surface) -> Iterator[float]:
    """Yield h from the coarsest that a hole is deep enough for, by halves, to the finest of the pixels."""
    usual = float(np.median(sizes))
    coarsest = min(depths.max() / _SHALLOWEST, np.ptp(surface.bounds, axis=0).max() / _FEWEST_CELLS_ACROSS)
    if usual > 0 and coarsest > 0:
        least = max(float(np.quantile(finest, 0.05)), usual / 8)
        for octave in range(
            math.floor(math.log2(coarsest / usual)), math.floor(math.log2(least / usual)), -1
        ):
            yield usual * 2.0**octave


def _pixel_shapes(canvas: Canvas, numbers: Numbers) -> Values:
    """Return the mean distance to each pixel's closest neighbours, and how oblong it is in an image."""
    around = canvas.pixels.around(numbers, 1)
    points = canvas.pixels.sites(around.numbers).points
    near = around.near[: len(numbers), : canvas.pixels.closest]
    distances = np.column_stack([lengths(points[own] - points[: len(numbers)]) for own in near.T])
    sizes = distances.sum(axis=1) / np.count_nonzero(distances, axis=1).clip(1)
    sides = np.array([distances[:, :2].max(axis=1), distances[:, 2:].max(axis=1, initial=0)])
    return np.array([sizes, sides.max(axis=0) / sides.min(axis=0).clip(1e-3 * sizes + 1e-30)], np.float32)


def _averaged_rim(
    canvas: Canvas, holes: Numbers, edge: Numbers, h: float, pixels_in_a_cell: float
) -> tuple[Numbers, Values]:
    """Return the known pixels near the holes' edge, and for each the mean of those that join it in a cell."""
    if pixels_in_a_cell < 1.5:
        return joined([]), canvas.values(joined([]))
    is_seen, rings = np.zeros(canvas.pixels.count, bool), [edge]
    is_seen[holes] = True
    for _ in range(min(round(2 * pixels_in_a_cell), _MOST_RIM_RINGS)):
        near = beside(canvas.pixels, rings[-1])
        rings.append(near[~is_seen[near]])
        is_seen[rings[-1]] = True
    rim = np.sort(joined(rings[1:]))
    values = canvas.values(rim)
    rim, values = rim[~np.isnan(values).any(axis=1)], values[~np.isnan(values).any(axis=1)]
    if not len(rim):
        return rim, values
    cells = cubes(np.concatenate([canvas.pixels.sites(part).points for part in in_parts(rim)]), h)
    groups = linked(canvas.pixels, rim, cells)
    means = np.column_stack([np.bincount(groups, own) / np.bincount(groups) for own in values.T])
    return rim, means[groups].astype(np.float32)


@dataclass(frozen=True)
class _Sampling:
    """The canvas at the sites of a piece of its surface."""

    canvas: Canvas
    piece: Surroundings
    free: Numbers
    rim: Numbers
    rim_values: Values

    def picture(self, sites: Sites) -> Values:
        numbers = self.canvas.pixels.at(self.piece.on_whole(sites))
        values, (rows, is_rim) = self.canvas.known_values(numbers), find(self.rim, numbers)
        values[is_rim] = self.rim_values[rows[is_rim]]
        # Cut-outs, and tips of charts with no way to a known pixel, lack a first guess.
        if len(blank := np.flatnonzero(~np.isfinite(values).all(axis=1))):
            values[blank] = self.canvas.values(self.free[self._tree.query(sites.points[blank])[1]])
        return values

    def is_known(self, sites: Sites) -> Values:
        numbers = self.canvas.pixels.at(self.piece.on_whole(sites))
        is_open = find(self.free, numbers)[1] | np.isnan(self.canvas.known_values(numbers)).any(axis=1)
        return (~is_open[:, None]).astype(np.float32)

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.piece.holes.points, 64, balanced_tree=False)
