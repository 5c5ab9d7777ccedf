"""The finest layer lies at the input's own pixels, so nothing is lost to resampling or to a coarse h."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree
from scipy.special import ndtr

from chunkcpm.compiled import compiled
from chunkcpm.denoising import expectation, shrinkage
from chunkcpm.denoising.noise import Noise
from chunkcpm.denoising.patches import Floats, distinct
from chunkcpm.denoising.schedule import Schedule
from chunkcpm.diffusion.problem import Problem
from chunkcpm.surfaces import Points

_NEIGHBOURS = 9
_QUERIES_AT_ONCE = 1 << 16
_ENERGY_PASSES = 3
_POLISH_PASSES, _POLISH_WIDTH = 3, 0.5
_GIVEN_BACK = 0.3
"""Of what was removed, before polishing: or faint detail would be shrunk twice."""


class FinestLayer:
    def __init__(self, problem: Problem, noise: Noise, strength: float) -> None:
        self._found, self._noise = noise, noise.scaled(strength)
        self._expected = expectation.in_finest_layer(self._noise, Schedule.of(problem).times[1])

    def denoised(self, points: Points, own: Floats, log_size: Floats, from_band: Floats) -> Floats:
        """The pixels at `points`, whose values are `own`; `from_band` is `Layers.without_finest` there."""
        noise = self._noise
        if not len(points) or not noise.power.any():
            return own
        firsts, copies = distinct(points, own)
        points, own, log_size = points[firsts], own[firsts], log_size[firsts]
        without_finest, smoothed, parent = np.split(from_band[firsts], 3, axis=1)
        near = _nearest(points)

        basis, inverse = noise.basis, np.linalg.inv(noise.basis)
        factor = noise.factor((smoothed - noise.centre) @ basis[:, 0])[:, None]
        deviation = self._expected(log_size.astype(np.float64)) * np.sqrt(factor)
        local = shrinkage.energy((own - smoothed) @ basis, deviation).astype(np.float32)
        for _ in range(_ENERGY_PASSES):
            local = _weighted_mean(local, near, np.ones(near.shape, np.float32))

        def noise_in(layer: Floats, number: int) -> Floats:
            rule = shrinkage.rule_of(number, noise)
            return shrinkage.noise_in(layer @ basis, deviation, local, parent, rule) @ inverse

        result: Floats = own - noise_in(own - smoothed, 0) - (smoothed - without_finest)
        result -= noise_in(result - self._polished(result, own, near, factor), shrinkage.POLISH)
        if noise.is_clipped:
            result = _unclipped(result, self._found.deviations * np.sqrt(factor))
        # Noise is never the reason why light is negative.
        lowest = np.where(own.min(axis=0) >= 0, 0, -np.inf)
        return np.asarray(np.maximum(result, lowest), np.float32)[copies]

    def _polished(self, values: Floats, own: Floats, near: NDArray[np.int32], factor: Floats) -> Floats:
        """An edge shelters the noise beside it. Means over like neighbours reach it."""
        variance = _POLISH_WIDTH * min(values.shape[1], 3) * self._noise.variances.mean()
        guide = (values - self._noise.centre) @ (self._noise.basis / np.sqrt(variance))
        weights = _likeness(guide, near, factor[:, 0])
        mean = values + _GIVEN_BACK * (own - values)
        for _ in range(round(_POLISH_PASSES * (1 + self._noise.grain))):
            mean = _weighted_mean(mean, near, weights)
        return mean


def _nearest(points: Points) -> NDArray[np.int32]:
    """Each point's neighbours, itself among them."""
    tree, count = KDTree(points, balanced_tree=False, compact_nodes=False), min(_NEIGHBOURS, len(points))
    near = np.empty((len(points), count), np.int32)
    for start in range(0, len(points), _QUERIES_AT_ONCE):
        block = slice(start, start + _QUERIES_AT_ONCE)
        near[block] = tree.query(points[block], count)[1].reshape(-1, count)
    return near


def _unclipped(mean: Floats, deviation: Floats) -> Floats:
    """Noise that was cut off at 0 and 1 has moved the mean inwards; this is the value that has that mean."""
    true = np.linspace(0, 4, 41)
    seen = true * ndtr(true) + np.exp(-(true**2) / 2) / np.sqrt(2 * np.pi)
    unit = np.maximum(deviation, 1e-12)
    from_black, from_white = (
        np.interp(gap / unit, [0, *seen], [0, *(seen - true)]) for gap in (mean, 1 - mean)
    )
    return np.asarray(mean - deviation * (from_black - from_white))


@compiled
def _likeness(guide: Floats, near: NDArray[np.int32], factor: Floats) -> NDArray[np.float32]:
    weights = np.empty(near.shape, np.float32)
    for point in range(len(near)):
        for slot in range(near.shape[1]):
            distance = 0.0
            for component in range(guide.shape[1]):
                distance += (guide[point, component] - guide[near[point, slot], component]) ** 2
            weights[point, slot] = np.exp(-min(distance / factor[point], 80.0))
    return weights


@compiled
def _weighted_mean(values: Floats, near: NDArray[np.int32], weights: NDArray[np.float32]) -> Any:
    result = np.empty_like(values)
    for point in range(len(near)):
        whole = np.float64(weights[point].sum())
        for channel in range(values.shape[1]):
            own, change = values[point, channel], 0.0
            for slot in range(near.shape[1]):
                change += weights[point, slot] * (values[near[point, slot], channel] - own)
            result[point, channel] = own + change / whole
    return result
