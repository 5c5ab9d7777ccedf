"""Fit the shrinkage of the layers on the band. A plane stands in for the surface, which is far cheaper."""

from collections.abc import Iterable
from itertools import pairwise

import cv2
import numpy as np
from scipy.optimize import least_squares

from chunkcpm.denoising import expectation, shrinkage
from chunkcpm.denoising.layers import eigenvalues, expected_trace
from chunkcpm.denoising.noise import Noise
from chunkcpm.denoising.schedule import PIXELS_IN_A_CELL, Schedule
from chunkcpm.denoising.shrinkage import Layer
from fitting.examples import Example
from fitting.scenes import Picture, blurred, resized

_SCHEDULE = Schedule(1.0)
_SAMPLING = np.float32([1, 6, 1]) / 8
_NODES_OF_A_PICTURE = 150
_LEAST_ERROR = 0.02
"""Of the noise in the layers. A picture that is all but flat would otherwise outweigh the others."""


def fit_odds(examples: Iterable[tuple[Example, Noise]]) -> np.ndarray:
    """Fit `shrinkage.noise_in` to the highest mean PSNR, on grids as fine as the pixels and coarser."""
    rng, samples = np.random.default_rng(0), []
    for number, (example, noise) in enumerate(examples):
        reduction = 1 if number % 4 else PIXELS_IN_A_CELL  # Only the fine ones get no rule at the pixels.
        noisy, clean = (
            _on_grid(picture, noise, reduction) for picture in (example.shot.noisy, example.shot.clean)
        )
        layers, nodes = (
            _layers(noisy, noise, reduction),
            rng.integers(noisy[..., 0].size, size=_NODES_OF_A_PICTURE),
        )
        rows = np.array([noisy - clean, *(field for layer in layers for field in layer)])
        samples.append(rows.reshape(len(rows), -1, rows.shape[-1])[:, nodes])
    actual, *fields = np.stack(samples, axis=1).astype(float)
    layers = list(map(Layer, fields[::3], fields[1::3], fields[2::3]))
    least = _LEAST_ERROR * np.mean(layers[0].deviation ** 2, axis=(1, 2), keepdims=True)

    def errors(odds: np.ndarray, weights: np.ndarray | float) -> np.ndarray:
        return weights * (actual - shrinkage.noise_in(layers, odds.reshape(len(layers), 3, 2)))

    odds = np.tile([-3.0, -3.0, 1.5, 1.5, 1.0, 1.0], len(layers))
    for _ in range(2):
        weights = (np.mean(errors(odds, 1) ** 2, axis=(1, 2), keepdims=True) + least) ** -0.5
        odds = least_squares(lambda x, w=weights: errors(x, w).ravel(), odds, bounds=(-12, 6), max_nfev=8).x
    return odds.reshape(len(layers), 3, 2).astype(np.float32)


def from_band(picture: Picture, noise: Noise, odds: np.ndarray) -> Picture:
    """Return what the coarse grid makes of a square picture, at its pixels."""
    v = _on_grid(picture, noise, PIXELS_IN_A_CELL)
    v = v - shrinkage.noise_in(_layers(v, noise, PIXELS_IN_A_CELL), odds)
    return resized(v, len(picture)).reshape(*picture.shape[:2], -1) @ noise.inverse + noise.centre


def _on_grid(picture: Picture, noise: Noise, reduction: float) -> Picture:
    components, side = (
        ((picture - noise.centre) @ noise.basis).astype(np.float32),
        round(len(picture) / reduction),
    )
    if reduction == 1:  # Nodes lie between the pixels, and interpolate them.
        return cv2.sepFilter2D(components, -1, _SAMPLING, _SAMPLING).reshape(side, side, -1)
    return resized(components, side).reshape(side, side, -1)


def _layers(v: Picture, noise: Noise, reduction: float) -> list[Layer]:
    """Split a flat picture as `chunkcpm.denoising.layers` does one on the band."""
    log_size, durations = np.full(1, -np.log2(reduction), np.float32), np.diff(_SCHEDULE.times).tolist()
    G, pictures = _tensor(v, noise, noise.grain if reduction == 1 else 1.0, log_size), [v]
    for duration, steps in zip(durations, _SCHEDULE.steps, strict=False):
        for _ in range(steps):
            v = v + duration / steps * _divergence(G, v)
        pictures.append(v)
    pictures.append(_heat(v, durations[-1]))
    brightness, layers = np.sqrt(noise.factor(pictures[1][..., :1])), []
    for (finer, coarser), times, window in zip(
        pairwise(pictures), pairwise(_SCHEDULE.times), _SCHEDULE.windows, strict=True
    ):
        deviation = expectation.in_layer(noise, *times)(log_size) * brightness
        layers.append(
            Layer(finer - coarser, deviation, _heat(shrinkage.energy(finer - coarser, deviation), window))
        )
    return layers


def _tensor(v: Picture, noise: Noise, grain: float, log_size: np.ndarray) -> Picture:
    """Return G's xx, xy and yy at the corners of the cells."""
    dx, dy, _ = _differences(_heat(v, _SCHEDULE.sigma))
    J = np.dstack([(a * b).mean(axis=2) for a, b in ((dx, dx), (dx, dy), (dy, dy))])
    xx, xy, yy = np.moveaxis(_heat(J, grain * _SCHEDULE.rho), 2, 0)
    coherence, angle = np.hypot(xx - yy, 2 * xy), np.arctan2(2 * xy, xx - yy) / 2
    kappa = eigenvalues(coherence.reshape(-1, 1), log_size[None], expected_trace(noise, _SCHEDULE, grain))
    (across, along), c, s = kappa.T.reshape(2, *xx.shape), np.cos(angle), np.sin(angle)
    G = np.array(
        [across * c * c + along * s * s, (across - along) * c * s, across * s * s + along * c * c, across]
    )
    return G[..., None].repeat(v.shape[2], axis=3)


def _divergence(G: Picture, v: Picture) -> Picture:
    """Take div(G∇v) by the symmetric formula. A chessboard has no such gradient, so it is damped apart."""
    dx, dy, twist = _differences(v)
    x, y, damped = G[0] * dx + G[1] * dy, G[1] * dx + G[2] * dy, G[3] * twist
    return (
        (x + y - damped)[1:, 1:]
        - (x + y + damped)[:-1, :-1]
        + (x - y + damped)[:-1, 1:]
        - (x - y - damped)[1:, :-1]
    ) / 2


def _differences(v: Picture) -> tuple[Picture, Picture, Picture]:
    v = cv2.copyMakeBorder(v, 1, 1, 1, 1, cv2.BORDER_REPLICATE).reshape(len(v) + 2, len(v) + 2, -1)
    falling, rising = v[1:, 1:] - v[:-1, :-1], v[:-1, 1:] - v[1:, :-1]
    return (
        (falling + rising) / 2,
        (falling - rising) / 2,
        (v[1:, 1:] + v[:-1, :-1] - v[:-1, 1:] - v[1:, :-1]) / 2,
    )


def _heat(v: Picture, time: float) -> Picture:
    return blurred(v, np.sqrt(2 * time))
