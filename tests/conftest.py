import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image


@pytest.fixture(scope="session")
def shared_data():
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("needs the real scans in ../shared/data")
    return folder


@pytest.fixture(scope="session")
def cortex(shared_data):
    import nibabel

    import chunkcpm

    return chunkcpm.Mesh(*nibabel.load(shared_data / "cortex" / "pial_left.gii").agg_data())


@pytest.fixture
def panorama(tmp_path):
    """A small equirectangular picture of noisy stripes, at 16 bits so that small differences show."""
    rows, columns = np.indices((32, 64))
    values = 0.5 + 0.25 * np.sign(np.sin(rows / 2 + np.pi * columns / 16))
    values += np.random.default_rng(0).uniform(-0.2, 0.2, values.shape)
    Image.fromarray((values * 65535).astype(np.uint16)).save(tmp_path / "in.png")
    return tmp_path / "in.png"


@pytest.fixture
def cli(monkeypatch, capsys, tmp_path):
    """Runs the command line in this process, and gives its status, output and errors."""
    from chunkcpm.cli import main

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["chunkcpm", *map(str, arguments)])
        with pytest.raises(SystemExit) as exit:
            main()
        return exit.value.code or 0, *capsys.readouterr()

    monkeypatch.chdir(tmp_path)
    return run
