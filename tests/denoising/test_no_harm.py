"""Fine patterns are detail, with noise or without."""

import numpy as np
import pytest
from atlases import Box, opened, save, waves

import chunkcpm as cpm
from benchmarks.patterns import PATTERNS, gained, kept

KINDS = pytest.mark.parametrize("pattern", PATTERNS)
TINTS = pytest.mark.parametrize("is_grey", [True, False], ids=["grey", "coloured"])


@KINDS
@TINTS
def test_a_clean_pattern_stays(tmp_path, pattern, is_grey):
    for seed in range(8):
        assert kept(pattern, is_grey, seed, tmp_path) >= 40, seed


@KINDS
@TINTS
def test_a_noisy_pattern_gets_no_worse(tmp_path, pattern, is_grey):
    for seed, level in enumerate([0.01, 0.04]):
        assert gained(pattern, is_grey, seed, level, tmp_path) >= 0, seed


def test_a_clean_texture_beside_a_noisy_one_stays(tmp_path):
    box = Box(side=80, cuts=1, images=2)
    path = box.write(tmp_path, clean := box.painted(lambda points: waves(4 * points), gutter=2))
    save(tmp_path / "skin0.png", clean + np.random.default_rng(0).normal(0, 0.05, clean.shape))
    result = box.read(cpm.denoise_file(path, tmp_path / "out" / "box.obj"))
    is_clean = box.charts % 2 == 1
    assert (result == opened(tmp_path / "skin1.png"))[box.is_used & is_clean].all()
    assert (result - clean)[box.is_used & ~is_clean].std() < 0.02
