import numpy as np
import pytest

from chunkcpm.denoising.averaging import SLOTS, diffused
from chunkcpm.io.pixels import STEPS


def neighbours_on_a_torus(height, width):
    own = np.arange(height * width, dtype=np.uint32).reshape(height, width)
    return np.stack([np.roll(own, (-y, -x), (0, 1)) for x, y in STEPS], axis=2).reshape(-1, SLOTS)


@pytest.mark.parametrize("is_weighted", [False, True])
def test_a_mean_has_the_same_bits_in_any_order_of_the_pixels(is_weighted):
    rng, neighbours = np.random.default_rng(0), neighbours_on_a_torus(11, 37)
    values = rng.random((3, len(neighbours)), np.float32)
    weights = rng.random((SLOTS, len(neighbours)), np.float32) / SLOTS if is_weighted else None
    steps = values[:, neighbours.T] - values[:, None]
    expected = values + (steps * (weights if is_weighted else 0.1)).sum(axis=1)
    np.testing.assert_allclose(diffused(values, neighbours, 1, weights), expected, atol=1e-6)

    order = rng.permutation(len(neighbours))
    table = np.argsort(order)[neighbours[order]].astype(np.uint32)
    shuffled = diffused(
        values.take(order, axis=1), table, 4, weights.take(order, axis=1) if is_weighted else None
    )
    np.testing.assert_array_equal(shuffled, diffused(values, neighbours, 4, weights)[:, order])
