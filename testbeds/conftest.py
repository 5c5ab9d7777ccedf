"""The tests in this folder need real servers or real waits. `scripts/test testbeds` runs them."""

import numpy as np
import pytest
from PIL import Image


@pytest.fixture
def job(tmp_path):
    """The arguments of a small filter, but for its steps and its store."""
    Image.fromarray(np.random.default_rng(0).integers(0, 65535, (32, 64), np.uint16)).save(
        tmp_path / "in.png"
    )
    return [tmp_path / "in.png", tmp_path / "out.png", "--surface", "sphere", "--h", "0.1"]
