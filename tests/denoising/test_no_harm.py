"""Fine patterns are detail, with noise or without."""

import pytest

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
