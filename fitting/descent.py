"""Fit a network by stochastic gradient descent, with Adam's steps."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
from scipy.linalg import block_diag

from chunkcpm.denoising.rules import Network

Slope = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""From a network's answers, of shape (cases, outputs), and the cases' numbers, to the loss's gradient."""


def fit_network(
    features: np.ndarray,
    widths: Sequence[int],
    slope: Slope,
    steps: int,
    batch: int,
    decay: float,
    jitter: float = 0.0,
    seed: int = 0,
) -> Network:
    """`features` has a row for each case, and `widths` are those of the hidden layers and of the answer.

    Weights `decay`, and features get noise of the deviation `jitter`, so that no case is learned by heart.
    """
    rng = np.random.default_rng(seed)
    some = features[:: max(1, len(features) // 50_000)]
    mean, spread = some.mean(axis=0), some.std(axis=0) + np.float32(0.05)
    sizes = list(pairwise([features.shape[1], *widths]))
    weights = [rng.standard_normal(size, np.float32) * size[0] ** -0.5 for size in sizes]
    weights[-1] *= 0.1
    biases = [np.zeros(width, np.float32) for width in widths]
    moments = [(np.zeros_like(each), np.zeros_like(each)) for each in weights + biases]
    for step in range(steps):
        cases = rng.integers(len(features), size=batch)
        shaken = jitter * rng.standard_normal((batch, len(mean)), np.float32) if jitter else 0
        inputs = [(features[cases] + shaken - mean) / spread]
        for weight, bias in zip(weights[:-1], biases, strict=False):
            inputs.append(np.maximum(inputs[-1] @ weight + bias, 0))
        gradient = slope(inputs[-1] @ weights[-1] + biases[-1], cases).astype(np.float32)
        of_weights, of_biases = [], []
        for layer in reversed(range(len(weights))):
            of_weights.insert(0, inputs[layer].T @ gradient)
            of_biases.insert(0, gradient.sum(axis=0))
            if layer:
                gradient = gradient @ weights[layer].T * (inputs[layer] > 0)
        rate = 4e-3 * min((step + 1) / 200, 1) * (1 - step / steps)
        for values, change, (first, second) in zip(
            weights + biases, of_weights + of_biases, moments, strict=True
        ):
            first += 0.1 * (change - first)
            second += max(0.005, 1 / (step + 1)) * (change**2 + 1e-16 - second)
            values -= rate * (first / np.sqrt(second) + decay * values)
            if step % 100 == 0:  # Numbers that decay to subnormal ones are very slow.
                first[np.abs(first) < 1e-20] = 1e-20
    weights[0] = weights[0] / spread[:, None]
    biases[0] = biases[0] - mean @ weights[0]
    return Network([np.column_stack([weight.T, bias]) for weight, bias in zip(weights, biases, strict=True)])


def averaged(networks: Sequence[Network]) -> Network:
    """Set networks side by side as one, whose answer is their mean. Half precision keeps its file small."""
    matrices, layers = [], list(zip(*(network.matrices for network in networks), strict=True))
    for number, layer in enumerate(layers):
        weights, biases = [matrix[:, :-1] for matrix in layer], [matrix[:, -1] for matrix in layer]
        if number == len(layers) - 1:
            matrices.append(np.column_stack([*weights, sum(biases)]) / len(networks))
        else:
            joined = block_diag(*weights) if number else np.vstack(weights)
            matrices.append(np.column_stack([joined, np.concatenate(biases)]))
    return Network([matrix.astype(np.float16).astype(np.float32) for matrix in matrices])
