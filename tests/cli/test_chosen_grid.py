"""Without --h, a job on a texture takes the coarsest grid that holds its effect."""

import numpy as np
import pytest
from atlases import Box, opened, psnr, save, waves

import chunkcpm as cpm
from chunkcpm import io


@pytest.fixture(scope="module")
def scan(tmp_path_factory):
    box = Box()
    picture = box.painted(lambda points: 0.6 * waves(points) + 0.15 * (1 + np.tanh(8 * waves(points) - 4)))
    return box, box.write(tmp_path_factory.mktemp("scan"), picture)


def test_the_default_filter_is_that_of_the_texels_grid_on_a_coarser_one(scan, tmp_path):
    box, path = scan
    texel, runs, pictures = io.read(path).pixel_size, [], []
    for name, h in (("chosen", None), ("texels", texel)):
        written = cpm.filter_file(path, tmp_path / name / "box.obj", h=h, store=tmp_path / f"{name}.zarr")
        pictures.append(box.read(written))
        runs.append(cpm.open_run(tmp_path / f"{name}.zarr"))
    assert runs[0].band.h == 1.25 * texel
    assert (runs[0].method, runs[0].steps) == (runs[1].method, runs[1].steps)
    assert psnr(*pictures, box.is_used) > 48

    # A store keeps the grid that it began with, and a band from the one gives the same again.
    for name, picture in zip(("chosen", "texels"), pictures, strict=True):
        for option in ("store", "band"):
            again = cpm.filter_file(
                path, tmp_path / "again" / "box.obj", **{option: tmp_path / f"{name}.zarr"}
            )
            np.testing.assert_array_equal(box.read(again), picture)


def test_a_crisp_texture_keeps_the_texels_grid(cli, tmp_path):
    box = Box()
    path = box.write(tmp_path, box.painted(lambda points: 0.3 + 0.3 * (waves(2 * points) > 0.5)))
    _, *said = cli("filter", path, "out.obj", "--dry-run")
    assert f"h {io.read(path).pixel_size:.4g}," in "".join(said)


@pytest.mark.parametrize(
    "flags", ["--steps 52", "--time 0.001", "--lambda-rel 0.01", "--noise 0.1", "--method coherence"]
)
def test_any_other_filter_keeps_the_texels_grid(cli, scan, flags):
    _, *said = cli("filter", scan[1], "out.obj", "--dry-run", *flags.split())
    assert f"h {io.read(scan[1]).pixel_size:.4g}," in "".join(said)


def test_a_gaussian_has_its_width_on_a_coarse_grid(tmp_path):
    (sheet := tmp_path / "sheet.obj").write_text(
        "v 0 0 0\nv 200 0 0\nv 200 160 120\nv 0 160 120\nvt 0 0\nvt 1 0\nvt 1 1\nvt 0 1\nf 1/1 2/2 3/3 4/4\n"
    )
    rows, columns = np.indices((200, 200)) + 0.5
    wave, wavenumber = np.cos(np.pi * rows / 20) * np.cos(np.pi * columns / 20), np.sqrt(2) * np.pi / 20
    texture = save(tmp_path / "in.png", 0.5 + 0.45 * wave)
    cpm.filter_file(sheet, tmp_path / "out.png", "gaussian", texture=texture, fwhm=8, store=tmp_path / "run")
    assert cpm.open_run(tmp_path / "run").band.h > 3
    kept = (opened(tmp_path / "out.png") * wave).sum() / (0.45 * wave**2).sum()
    assert np.sqrt(-16 * np.log(2) * np.log(kept)) / wavenumber == pytest.approx(8, rel=0.02)
