import re
import shutil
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


def test_where_nothing_is_found_it_says_so_and_makes_no_run(cli, tmp_path):
    save(SKY, tmp_path / "clean.png")
    status, output, errors = cli("denoise", "clean.png", "out.png", "--surface=sphere", "--preview=both.png")
    assert status == 0 and "repair" in errors and "--noise-level" in errors and "nodes" not in output
    np.testing.assert_array_equal(load("out.png"), load("clean.png"))
    assert (tmp_path / "both.png").exists()


def test_a_fill_is_spared_and_the_rest_is_cleaned(tmp_path):
    clean, is_seen = checker(32, (96, 192)), (np.arange(192) < 128)[:, None]
    result = denoised(save(np.where(is_seen, noisy(clean, 0.03), clean), tmp_path / "in.png"))
    assert psnr(result[:, :128], clean[:, :128]) > 40
    assert psnr(result[:, 132:188], clean[:, 132:188]) > 48


def test_bold_ribs_stay_and_their_faint_noise_goes(tmp_path):
    clean = 0.5 + 0.3 * np.sin(2 * np.pi * np.indices((96, 192))[1] / 6)
    path = save(noisy(clean, 0.01), tmp_path / "in.png")
    assert psnr(denoised(path), clean) > psnr(load(path), clean)


def test_a_bake_is_cleaned_in_its_mid_greys_too(tmp_path):
    y, x = np.indices((96, 192)) / 192
    clean = np.clip(0.25 + 2.2 * np.hypot(x - 0.4, y - 0.25), 0, 1)
    result = denoised(save(np.random.default_rng(0).binomial(32, clean) / 32, tmp_path / "in.png"))
    is_grey = np.abs(clean - 0.5) < 0.15
    assert psnr(result[is_grey], clean[is_grey]) > 36 and psnr(result, clean) > 39


def test_grain_is_removed_from_a_photograph_that_was_saved_as_jpeg(shared_data, tmp_path):
    for name in ("polyu-80d_iso12800", "cc-d800_iso6400_1"):
        clean, grainy = (shared_data / f"camera-noise/{name}_{kind}.png" for kind in ("clean", "noisy"))
        Image.open(grainy).crop((0, 0, 256, 128)).save(path := tmp_path / "in.jpg", quality=75)
        assert psnr(denoised(path), load(clean)[:128]) > psnr(load(path), load(clean)[:128]) + 2


def test_a_scans_vivid_colours_stay_vivid(shared_data, tmp_path):
    cpm.denoise_file(path := shared_data / "drill/obj_000008.ply", output := tmp_path / "drill.ply")
    colours = [trimesh.load(each, process=False).visual.vertex_colors[:, :3] / 255 for each in (path, output)]
    before, after = (np.ptp(each, axis=1) / each.max(axis=1).clip(1e-9) for each in colours)
    is_vivid = (before > 0.5) & (colours[0].max(axis=1) > 0.2)
    assert after[is_vivid].mean() > 0.92 * before[is_vivid].mean()


def test_frames_go_a_few_at_a_time_and_clean_ones_take_no_run(monkeypatch, caplog):
    ball = trimesh.creation.icosphere(4)
    clean = np.sin(3 * ball.vertices[:, [0, 1, 2, 0]] + [0, 0, 0, 1])
    values = np.hstack([clean[:, :2], noisy(clean[:, 2:], 0.2)]).astype(np.float32)
    monkeypatch.setattr("chunkcpm.jobs.frames.CHANNELS_IN_A_RUN", 2)
    result = cpm.denoise_values(ball, values)
    np.testing.assert_array_equal(result[:, :2], values[:, :2])
    assert (result - clean).std(axis=0).max() < 0.07 and caplog.text.count("No noise was found") == 1


@pytest.mark.parametrize("options", ["--memory=50MB", "--memory=600MB --store=run", "--h=1e-5", "--h=1e-9"])
def test_a_refusal_advises_only_options_that_it_has(cli, options):
    (ball := trimesh.creation.icosphere(4)).export("ball.ply")
    np.save("frames.npy", noisy(np.zeros((len(ball.vertices), 300), np.float32)))
    status, _, errors = cli(
        "denoise", "ball.ply", "out.npy", "--data=frames.npy", "--dry-run", *options.split()
    )
    advised, offered = (set(re.findall(r"--[a-z-]+", text)) for text in (errors, cli("denoise", "--help")[1]))
    assert status == 1 and advised <= offered and "ghosts" not in errors and "independent" not in errors


def test_a_level_that_is_too_high_does_not_darken_a_dark_picture(tmp_path):
    dark = save(noisy(0.3 * SKY * (SKY > 0.3), 0.01), tmp_path / "dark.png")
    assert denoised(dark, noise_level=0.2).mean() == pytest.approx(load(dark).mean(), abs=1 / 255)


def test_noise_that_was_cut_off_leaves_no_grey_veil(tmp_path):
    clean = np.where(checker(32, (64, 128)) > 0.45, 0.97, 0.02)
    result = denoised(save(noisy(clean, 0.08), tmp_path / "in.png"))
    assert result[clean < 0.5].mean() == pytest.approx(0.02, abs=0.008)
    assert result[clean > 0.5].mean() == pytest.approx(0.97, abs=0.008)


@pytest.mark.parametrize("columns", [[0, 1], [0, 1, 2], [3, 2, 1, 0]])
def test_each_column_is_cleaned_as_well_as_alone(columns):
    ball = trimesh.creation.icosphere(4, 25.0)
    x, y, z = ball.vertices.T / 25
    clean = np.c_[2.5 + 0.5 * np.sin(4 * x), 1000 + 300 * np.sin(4 * y), 1e-7 * (z > 0.2), x * y]
    values = clean + np.random.default_rng(0).standard_normal(clean.shape) * [0.2, 100, 1e-8, 0]
    errors = (cpm.denoise_values(ball, values[:, columns]) - clean[:, columns]).std(axis=0)
    alone = cpm.denoise_values(ball, values[:, columns[-1]]) - clean[:, columns[-1]]
    assert errors[-1] < 1.05 * alone.std()
    assert (errors < np.array([0.065, 34, 4e-9, 1e-6])[columns]).all()


@pytest.mark.parametrize("level", [None, 0.02])
def test_it_does_not_look_across_a_gap(level):
    y, x = np.indices((40, 40)).reshape(2, -1)
    corners = np.flatnonzero((x < 39) & (y < 39))[:, None]
    faces = np.vstack([corners + np.array([0, 1, 41]), corners + np.array([0, 41, 40])])
    sheets = np.vstack([np.c_[x, y, 0 * x], np.c_[x, y, 0 * x + 0.5]]), np.vstack([faces, faces + 1600])
    values = np.r_[0.3 + 0.2 * np.sin(x / 9), 0.6 + 0.2 * np.cos(y / 11)]
    change = np.abs(cpm.denoise_values(sheets, values, noise_level=level) - values)
    assert change.max() < (0.02 if level else 1e-6) and change.mean() < 0.003


def test_pieces_leave_no_trace(tmp_path, monkeypatch):
    path = save(noisy(checker(16, (128, 256))), tmp_path / "in.png")
    whole = denoised(path)
    monkeypatch.setattr("chunkcpm.denoising.pixel_stage._PIXELS_AT_ONCE", 0)
    assert 0 < np.abs(denoised(path) - whole).max() < 3.5 / 255


@pytest.mark.parametrize("store", ["finished.zarr", "cut.zarr"])
def test_a_store_of_version_2_opens_exports_and_resumes(cli, tmp_path, store):
    shutil.unpack_archive(CASES.with_name("store-v2-denoised.zip"), tmp_path)
    expected, given = load("expected/fold_tex.png"), load("tex.png")
    assert cpm.open_run(store).is_finished == (store == "finished.zarr")
    assert "deviation 0.0" in cli("info", store, "--check")[1]
    assert cli("resume", store, "--input=fold.obj", "--output=out/fold.obj")[0] == 0
    assert cli("export", store, "again/fold.obj")[0] == 0
    np.testing.assert_array_equal(load("again/fold_tex.png"), result := load("out/fold_tex.png"))
    # The rules have changed, but the two results are far closer to each other than to the input.
    assert psnr(result, expected) > psnr(given, expected) + 9
    assert (
        cli("info", store, "--check")[0]
        == cli("denoise", "fold.obj", "repeated/fold.obj", "--store", store)[0]
        == 0
    )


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
    process = start("-c", DOOMED, "/u/c/1/", *command, cwd=tmp_path, stdout=subprocess.DEVNULL)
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


def test_a_coarse_ground_does_not_spoil_the_fine_texels(tmp_path):
    results = []
    for case in ("control", "coarse_ground"):
        written = cpm.denoise_file(CASES / case / "scan.obj", tmp_path / case / "scan.obj")
        images = [load(path) for path in written if path.suffix == ".png"]
        results.append(psnr(next(image for image in images if len(image) == 128), checker(32)))
    assert results[1] > max(results[0] - 1, 37.8)


def test_a_coarse_ground_does_not_go_unannounced_in_a_filter(cli):
    def planned(command, case, *options):
        _, output, errors = cli(command, CASES / case / "scan.obj", "out/scan.obj", "--dry-run", *options)
        return float(output.split(": h ")[1].split(",")[0]), errors

    fine, errors = planned("filter", "control")
    assert errors == ""
    _, errors = planned("filter", "coarse_ground")
    assert "does not resolve 94% of the texels" in errors and "--pixel-size" in errors
    assert planned("filter", "coarse_ground", "--pixel-size", fine) == (fine, "")
    assert planned("denoise", "coarse_ground")[1] == ""
    assert "resolve" not in planned("filter", "degrees")[1]
