import signal
import subprocess
from pathlib import Path

import distributed
import numpy as np
import pytest
import trimesh
import xarray as xr
from PIL import Image
from stored_runs import start

import chunkcpm as cpm

CASES = Path(__file__).parents[1] / "data" / "cases"
SPHERE = {"surface": "sphere"}

# Dies as a file with the mark in its path is about to be moved into place.
DOOMED = """
import os, pathlib, signal, sys
from chunkcpm.cli import main

mark, replace = sys.argv.pop(1), pathlib.Path.replace

def replace_or_die(self, target):
    return os.kill(os.getpid(), signal.SIGKILL) if mark in str(target) else replace(self, target)

pathlib.Path.replace = replace_or_die
main()
"""


def load(path):
    return np.asarray(Image.open(path)) / 255


def save(picture, path):
    Image.fromarray((255 * picture).round().clip(0, 255).astype(np.uint8)).save(path)
    return path


def psnr(picture, clean):
    return -10 * np.log10(np.mean((picture - clean) ** 2) + 1e-20)


def noisy(clean, level=0.05):
    return clean + np.random.default_rng(0).normal(0, level, clean.shape)


def checker(square, shape=(128, 128)):
    is_light = (np.indices(shape) // square).sum(axis=0)[..., None] % 2 == 0
    return np.where(is_light, (0.75, 0.6, 0.4), (0.25, 0.35, 0.5))


SKY = checker(16, (64, 128))


@pytest.fixture
def sky(tmp_path):
    return save(noisy(SKY), tmp_path / "sky.png")


def denoised(path, **options):
    return load(cpm.denoise_file(path, path.with_name("out.png"), **SPHERE, **options)[0])


def test_fine_detail_improves_and_the_noise_is_printed(cli, tmp_path):
    status, output, errors = cli("denoise", CASES / "fine_detail/scan.obj", "out/scan.obj")
    assert status == 0 and "warning" not in errors
    levels = output.split("Noise: deviation ")[1].split(".\n")[0].split(",")
    assert list(map(float, levels)) == pytest.approx([0.05] * 3, rel=0.2)
    assert psnr(load(next(tmp_path.glob("out/*.png"))), checker(8)) > 33


@pytest.mark.parametrize("h", [None, 0.15, 0.6])
def test_it_does_no_harm_at_any_h(sky, h):
    assert psnr(denoised(sky, h=h), SKY) > psnr(load(sky), SKY) + (0 if h else 7)
    assert psnr(denoised(save(SKY, sky), h=h), SKY) > 50


def test_the_level_overrides_and_the_strength_scales(sky):
    given = denoised(sky, noise_level=0.02)
    assert psnr(given, SKY) < psnr(denoised(sky), SKY) - 4
    assert np.abs(denoised(sky, noise_level=0.04, strength=0.5) - given).max() < 1.5 / 255
    np.testing.assert_array_equal(denoised(sky, strength=0), load(sky))


@pytest.mark.parametrize("option", ["--noise-level=-1", "--strength=nan", "--h=0"])
def test_bad_values_get_one_line(cli, option):
    status, _, errors = cli("denoise", "absent.obj", "out.obj", option)
    assert (status, errors.count("\n")) == (1, 1)
    assert option[2:].split("=")[0].replace("-", "_") in errors


def test_channels_keep_their_units_and_their_holes(tmp_path):
    lat, lon = np.arange(-88, 90, 4), np.arange(0, 360, 4)
    wave = np.cos(np.radians(lat))[:, None] * np.sin(np.radians(lon))
    units = np.array([1e-6, 1, 1, 1e4, 10])[:, None, None]
    clean = np.array([wave, wave > 0.3, wave**2, 5 - wave, np.abs(wave)])
    values = noisy(clean)
    values[1, 10:20, 30:50] = np.nan
    field = xr.DataArray(values * units, {"depth": np.arange(5), "lat": lat, "lon": lon}, name="t")
    field.to_netcdf(tmp_path / "in.nc")
    result = xr.load_dataarray(cpm.denoise_file(tmp_path / "in.nc", tmp_path / "out.nc")[0]).values / units
    np.testing.assert_array_equal(np.isnan(result), np.isnan(values))
    assert np.sqrt(np.nanmean((result - clean) ** 2, axis=(1, 2))).max() < 0.025


def test_vertex_colours(tmp_path):
    ball = trimesh.creation.icosphere(4)
    clean = np.where(ball.vertices[:, :1] > 0.2, (0.75, 0.6, 0.4), (0.25, 0.35, 0.5))
    ball.visual.vertex_colors = (255 * noisy(clean)).round().astype(np.uint8)
    ball.export(tmp_path / "in.ply")
    result = trimesh.load(cpm.denoise_file(tmp_path / "in.ply", tmp_path / "out.ply")[0], process=False)
    assert psnr(result.visual.vertex_colors[:, :3] / 255, clean) > 35


def test_a_picture_on_a_band_whatever_its_chunks(tmp_path):
    results = []
    for options, store in (({}, None), ({"chunk_nodes": 4096}, tmp_path / "run.zarr")):
        band = cpm.Band.build(cpm.Sphere(1.0), 0.08, **options)
        clean = band.sample(lambda points: np.tanh(8 * points[:, 2]))
        result = cpm.denoise(band, cpm.add_noise(clean, 0.1, seed=1), store=store)
        assert float(band.mean((result - clean) ** 2)[0]) < 0.03**2
        results.append(result.values)
    assert np.abs(results[0] - results[1]).max() < 0.01
    np.testing.assert_array_equal(cpm.open_run(store).snapshot().values, results[1])


def test_clean_stripes_on_a_band_stay_as_they_are():
    band = cpm.Band.build(cpm.Sphere(1.0), 0.08)
    clean = band.sample(lambda points: np.sin(8 * points.sum(axis=1)) > 0)
    np.testing.assert_allclose(cpm.denoise(band, clean), clean, atol=1e-5)


def test_a_killed_run_resumes_to_the_same_bits(cli, sky, tmp_path):
    cpm.denoise_file(sky, tmp_path / "whole.png", **SPHERE, store=tmp_path / "whole")
    command = ("denoise", sky, "out.png", "--surface", "sphere", "--store", "run")
    process = start("-c", DOOMED, "/detail/c/", *command, cwd=tmp_path, stdout=subprocess.DEVNULL)
    assert process.wait() == -signal.SIGKILL
    assert cpm.open_run("run").steps == (0,)

    assert cli("resume", "run")[0] == cli("export", "run", "again.png")[0] == 0
    np.testing.assert_array_equal(*(cpm.open_run(name).snapshot().values for name in ("run", "whole")))
    assert len({(tmp_path / name).read_bytes() for name in ("whole.png", "out.png", "again.png")}) == 1
    assert "noise     deviation 0.0" in cli("info", "run", "--check")[1]
    assert "strength" in cli(*command, "--strength", 2)[2]


def test_a_cluster_gives_the_same_picture(sky):
    local = denoised(sky)
    options = {"processes": False, "n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with distributed.Client(**options):
        np.testing.assert_array_equal(denoised(sky), local)


def test_a_coarse_ground_neither_coarsens_a_denoising_nor_goes_unannounced_in_a_filter(cli):
    def planned(command, case, *options):
        _, output, errors = cli(command, CASES / case / "scan.obj", "out/scan.obj", "--dry-run", *options)
        return float(output.split(": h ")[1].split(",")[0]), errors

    fine, errors = planned("filter", "control")
    assert errors == ""
    coarse, errors = planned("filter", "coarse_ground")
    assert "does not resolve 94% of the texels" in errors and "--pixel-size" in errors
    assert planned("filter", "coarse_ground", "--pixel-size", fine) == (fine, "")
    assert planned("denoise", "coarse_ground")[0] < coarse / 2
    assert "resolve" not in planned("filter", "degrees")[1]
