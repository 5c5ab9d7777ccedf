import numpy as np

from chunkcpm.kernels.keys import morton_keys, ranges_meeting


def test_a_box_meets_exactly_the_ranges_that_hold_its_cells():
    rng = np.random.default_rng(0)
    first_keys = np.sort(np.append(rng.integers(0, 32**3, 60), 0))
    last_keys = np.append(first_keys[1:], 64**3)
    lows = rng.integers(0, 26, (40, 3), dtype=np.int32)
    highs = lows + rng.integers(0, 7, (40, 3), dtype=np.int32)
    expected = set()
    for box, (low, high) in enumerate(zip(lows, highs, strict=True)):
        keys = morton_keys((np.indices(high - low + 1).reshape(3, -1).T + low).astype(np.int32, order="C"))[
            :, None
        ]
        expected |= {
            (box, met) for met in np.flatnonzero(((first_keys <= keys) & (keys <= last_keys)).any(axis=0))
        }
    assert set(map(tuple, ranges_meeting(first_keys, lows, highs).tolist())) == expected
