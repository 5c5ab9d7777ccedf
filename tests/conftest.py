import os
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image


@pytest.fixture(scope="session")
def shared_data():
    folder = Path(os.environ.get("CHUNKCPM_DATA") or Path(__file__).parents[2] / "shared" / "data")
    if not folder.is_dir():
        pytest.skip("needs the real data that docs/figures.md lists: name its folder in CHUNKCPM_DATA")
    return folder.resolve()


@pytest.fixture(scope="session")
def cortex(shared_data):
    import nibabel

    import chunkcpm

    return chunkcpm.Mesh(*nibabel.load(shared_data / "cortex" / "pial_left.gii").agg_data())


def write_panorama(folder):
    """A small equirectangular picture of noisy stripes, at 16 bits so that small differences show."""
    rows, columns = np.indices((32, 64))
    values = 0.5 + 0.25 * np.sign(np.sin(rows / 2 + np.pi * columns / 16))
    values += np.random.default_rng(0).uniform(-0.2, 0.2, values.shape)
    Image.fromarray((values * 65535).astype(np.uint16)).save(folder / "in.png")
    return folder / "in.png"


@pytest.fixture
def panorama(tmp_path):
    return write_panorama(tmp_path)


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory):
    """The store of `stored_runs`' job on that panorama, beside its out.png. Tests must not change it."""
    from stored_runs import run_job

    folder = tmp_path_factory.mktemp("undisturbed")
    run_job(write_panorama(folder), folder / "run.zarr")
    return folder / "run.zarr"


@pytest.fixture
def whole(undisturbed):
    import chunkcpm

    return chunkcpm.open_run(undisturbed)


@pytest.fixture
def whole_output(undisturbed):
    return undisturbed.with_name("out.png").read_bytes()


@pytest.fixture
def cli(monkeypatch, capsys, tmp_path):
    """Runs the command line in this process, and gives its status, output and errors."""
    from chunkcpm.cli import main

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["chunkcpm", *map(str, arguments)])
        with pytest.raises(SystemExit) as exit:
            main()
        return exit.value.code or 0, *capsys.readouterr()

    # On a slow machine, lines of progress would come between the errors.
    monkeypatch.setattr("chunkcpm.cli.console._SECONDS_BETWEEN_LINES", float("inf"))
    monkeypatch.chdir(tmp_path)
    return run
