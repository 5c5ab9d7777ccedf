"""Small versions of the five experiments."""

import re

import numpy as np
import pytest
from PIL import Image

import chunkcpm as cpm
from chunkcpm.experiments import run_demo
from chunkcpm.experiments.ear import DARK_BLUES

H = 0.06


def decibels(lines):
    return {match[1]: float(match[2]) for line in lines if (match := re.match(r"(.*): PSNR (.*) dB", line))}


def test_torus_compares_three_filters(tmp_path):
    lines = run_demo("torus", tmp_path, h=H)
    psnr = decibels(lines)
    assert psnr["Noisy"] == pytest.approx(-20 * np.log10(0.2), abs=0.2)
    assert min(psnr["Edge-enhancing"], psnr["Perona–Malik"]) > psnr["Gaussian"] + 3
    assert cpm.open_run(tmp_path / "torus-edge.zarr").steps == (0, 52)
    assert sorted(line[6:] for line in lines if line.startswith("Wrote ")) == sorted(
        map(str, tmp_path.iterdir())
    )
    with Image.open(tmp_path / "torus.png") as figure:
        assert np.asarray(figure.convert("L")).std() > 40


def test_wood_keeps_its_grain_only_with_a_filter_that_sees_edges(tmp_path):
    psnr = decibels(run_demo("wood", tmp_path, h=H))
    assert psnr["Edge-enhancing"] > max(psnr["Noisy"], psnr["Gaussian"]) + 4
    assert cpm.open_run(tmp_path / "wood-edge.zarr").steps == (0, 25)


def test_fingerprint_lies_on_both_hemispheres_and_its_ridges_close(tmp_path):
    run_demo("fingerprint", tmp_path, h=H)
    run = cpm.open_run(tmp_path / "fingerprint.zarr")
    points = run.band.surface.closest_point(np.random.default_rng(0).normal(size=(2000, 3)))
    before, after = run.snapshot(0), run.snapshot()
    np.testing.assert_allclose(
        run.band.evaluate(after, points), run.band.evaluate(after, points * (1, 1, -1)), atol=0.01
    )

    direction = cpm.structure(run.band, after, sigma=run.method.sigma, rho=run.method.rho)[
        "direction"
    ].values[::20]
    places = np.column_stack([run.band.dataset[axis][::20] for axis in "xyz"])

    def change(u, way):
        ahead = run.band.surface.closest_point(places + H * way)
        return np.abs(run.band.evaluate(u, ahead) - run.band.evaluate(u, places)).mean()

    def along_over_across(u):
        return change(u, direction) / change(u, np.cross(direction, places))

    assert along_over_across(after) < along_over_across(before) / 2


def test_vase_is_open_and_keeps_every_tenth_step(tmp_path):
    run_demo("vase", tmp_path, h=H)
    run = cpm.open_run(tmp_path / "vase.zarr")
    assert (run.steps, run.band.surface.is_open, run.is_colour) == ((0, 10, 20, 30), True, True)
    assert (np.diff(run.dataset["u"].std("node"), axis=0) < 0).all()


def test_ear_turns_noise_into_strokes(tmp_path):
    run_demo("ear", tmp_path, h=0.04)
    run = cpm.open_run(tmp_path / "ear.zarr")
    is_blue = np.isclose(run.snapshot(0).values[:, None], DARK_BLUES).all(axis=2).any(axis=1)
    assert is_blue.mean() == pytest.approx(0.67, abs=0.02)
    assert run.steps == (0, 10)
    blurred = cpm.diffuse(run.band, run.snapshot(0), cpm.Gaussian(), steps=10)
    stroked, plain = (
        run.band.mean(cpm.structure(run.band, u, sigma=0.0, rho=run.method.rho)["coherence"])
        for u in (run.snapshot(), blurred)
    )
    assert stroked > 2 * plain


def test_second_run_with_an_image_replaces_the_first(tmp_path):
    Image.new("RGB", (90, 80), (255, 0, 51)).save(tmp_path / "red.png")
    run_demo("vase", tmp_path, h=0.1)
    lines = run_demo("vase", tmp_path, h=0.1, image=tmp_path / "red.png")
    assert "about 30 of the 80 pixels" in lines[-1]
    np.testing.assert_allclose(
        cpm.open_run(tmp_path / "vase.zarr").dataset["mean"][-1], (1, 0, 0.2), atol=1e-4
    )


@pytest.mark.parametrize(("colour", "green"), [("", False), (" 0 1 0", True)])
def test_own_mesh_is_made_two_units_long_and_keeps_its_colours(tmp_path, colour, green):
    corners = "".join(f"v {corner}{colour}\n" for corner in ("500 0 0", "600 0 0", "500 80 0"))
    (tmp_path / "sheet.obj").write_text(f"{corners}f 1 2 3\n")
    run_demo("ear", tmp_path, h=0.1, mesh=tmp_path / "sheet.obj")
    run = cpm.open_run(tmp_path / "ear.zarr")
    np.testing.assert_allclose(run.band.surface.bounds, [[-1, -0.8, 0], [1, 0.8, 0]])
    assert (run.dataset["mean"].values[0].argmax() == 1) == green


def test_folder_that_is_no_run_is_left_alone(tmp_path):
    (tmp_path / "vase.zarr").mkdir()
    (tmp_path / "vase.zarr" / "notes.txt").write_text("mine")
    with pytest.raises(cpm.StoreError):
        run_demo("vase", tmp_path, h=0.1)
    assert (tmp_path / "vase.zarr" / "notes.txt").read_text() == "mine"


def test_bad_requests_are_refused_before_any_work(tmp_path):
    Image.new("L", (8, 8)).save(tmp_path / "wood.png")
    for cause, name, options in (
        ("choose one of", "teapot", {}),
        ("above 0", "torus", {"h": -1}),
        ("too coarse", "torus", {"h": 1}),
        ("its own surface", "torus", {"mesh": tmp_path / "any.obj"}),
        ("does not exist", "ear", {"mesh": tmp_path / "missing.obj"}),
        ("does not exist", "wood", {"image": tmp_path / "missing.png"}),
        ("overwritten", "wood", {"image": tmp_path / "wood.png"}),
    ):
        with pytest.raises(cpm.InputError, match=cause):
            run_demo(name, tmp_path, **options)
    assert [path.name for path in tmp_path.iterdir()] == ["wood.png"]


def test_the_scrolls_writing_survives_only_with_sheets(tmp_path):
    psnr = decibels(run_demo("scroll", tmp_path, h=0.025))
    assert psnr["Sheets"] > max(psnr["Noisy"], psnr["One band"]) + 4


def test_spots_grow_from_an_even_mixture(tmp_path):
    run_demo("pattern", tmp_path, h=0.09)
    run = cpm.open_run(tmp_path / "pattern.zarr")
    activator = run.snapshot()[:, 0]
    assert activator.max() > 8 and 0 < activator.min() < 1.5
    assert run.band.mean(activator)[0] == pytest.approx(3, rel=0.1)
