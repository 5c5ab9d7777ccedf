"""Files through the real filter."""

import numpy as np
import pytest
import trimesh
import xarray as xr
from scipy.special import ndtr

import chunkcpm

from .samples import (
    load,
    noise,
    pixels_of,
    ply_bytes,
    rgb_columns,
    save,
    sheet,
    shown,
    textured_obj,
    unfiltered,
)

# The unit square, whose halves lie apart in the image and the other way round.
SEAMED_SQUARE = """v 0 0 0\nv 0.5 0 0\nv 0.5 1 0\nv 0 1 0\nv 0.5 0 0\nv 1 0 0\nv 1 1 0\nv 0.5 1 0
vt 0.5625 0\nvt 0.9375 0\nvt 0.9375 1\nvt 0.5625 1\nvt 0.0625 0\nvt 0.4375 0\nvt 0.4375 1\nvt 0.0625 1
f 1/1 2/2 3/3 4/4\nf 5/5 6/6 7/7 8/8
"""


def psnr(a, b):
    return -10 * np.log10(max(np.mean((a / 255 - b / 255) ** 2), 1e-20))


def test_noise_goes_without_a_seam_and_edge_enhancing_keeps_the_edge(tmp_path):
    clean = np.full((48, 64, 3), 60, np.uint8)
    clean[24:] = 190
    noisy = np.clip(clean + np.random.default_rng(0).normal(0, 25.5, clean.shape), 0, 255).astype(np.uint8)
    scan, scores = textured_obj(tmp_path, noisy, SEAMED_SQUARE), {}
    for method in ("edge", "gaussian"):
        chunkcpm.filter_file(scan, tmp_path / f"{method}.obj", method)
        scores[method] = psnr(pixels_of(tmp_path / f"{method}_skin.png"), clean)
    assert scores["edge"] > max(scores["gaussian"] + 3, psnr(noisy, clean) + 10)
    result = load(tmp_path / "edge.obj")
    left, right = (shown(result, *((x, y, 0) for y in np.linspace(0, 1, 48))) for x in (0.499, 0.501))
    assert np.abs(left - right).mean() < 0.005


def test_colour_flows_across_a_seam(tmp_path):
    pixels = np.zeros((48, 64, 3), np.uint8)
    pixels[:, 54:58] = 255  # A stripe from x = 18/48 to 22/48, left of the seam.
    scan = textured_obj(tmp_path, pixels, SEAMED_SQUARE)
    chunkcpm.filter_file(scan, tmp_path / "out.obj", "gaussian", time=0.1**2 / 2)
    x = np.arange(18.5, 34) / 48  # The centres of texels, on both sides.
    heat = ndtr((x - 18 / 48) / 0.1) - ndtr((x - 22 / 48) / 0.1)
    result = shown(load(tmp_path / "out.obj"), *((place, 0.5, 0) for place in x))
    np.testing.assert_allclose(result[:, 0], heat, atol=0.005)


def test_no_steps_return_the_file(tmp_path):
    vertices, faces = sheet(21)
    colours = np.rint(100 + 50 * np.sin(3 * vertices)).astype(np.uint8)
    (tmp_path / "in.ply").write_bytes(ply_bytes(vertices, faces, rgb_columns(colours)))
    chunkcpm.filter_file(tmp_path / "in.ply", tmp_path / "out.ply", steps=0)
    result = trimesh.load_mesh(tmp_path / "out.ply", process=False).visual.vertex_colors[:, :3]
    assert (tmp_path / "out.ply").read_bytes() == ply_bytes(vertices, faces, rgb_columns(result))
    np.testing.assert_allclose(result.astype(int), colours, atol=1)


def test_nothing_spreads_from_a_masked_part(tmp_path):
    vertices, faces = sheet(21)
    is_cortex = vertices[:, 0] < 0.6
    columns = {"thickness": np.where(is_cortex, 2.5, 1e6), "cortex": is_cortex.astype(np.uint8)}
    (tmp_path / "in.ply").write_bytes(ply_bytes(vertices, faces, columns))
    chunkcpm.filter_file(
        tmp_path / "in.ply", tmp_path / "out.npy", "gaussian", properties=["thickness"], mask="cortex"
    )
    np.testing.assert_allclose(np.load(tmp_path / "out.npy"), columns["thickness"], rtol=1e-5)


@pytest.mark.parametrize(("scale", "shift"), [(1.0, 4e6), (1e-8, 0.0)])
def test_far_and_tiny_models_are_filtered_like_the_unit_model(tmp_path, scale, shift):
    vertices, faces = sheet(17)
    vertices[:, 2] = np.round(32 * vertices[:, 0] ** 2) / 128
    values, results = noise(len(vertices)) / 255, []
    for placed in (vertices, vertices * scale + shift):
        (tmp_path / "in.ply").write_bytes(ply_bytes(placed, faces, {"value": values}))
        results.append(np.load(chunkcpm.filter_file(tmp_path / "in.ply", tmp_path / "out.npy")[0]))
    np.testing.assert_allclose(*results, atol=1e-3)


def test_a_panorama_is_smoothed_across_the_date_line(tmp_path):
    pixels = np.zeros((24, 48), np.uint8)
    pixels[:, 24:] = 200
    chunkcpm.filter_file(
        save(tmp_path / "in.png", pixels), tmp_path / "out.png", "gaussian", surface="sphere"
    )
    result = pixels_of(tmp_path / "out.png").astype(int)
    np.testing.assert_allclose(result[:, [0, -1]], result[:, [23, 24]], atol=1)
    assert np.ptp(result[0]) < np.ptp(result[12]) / 5


def test_a_field_decays_as_heat_on_the_sphere_does():
    latitudes, longitudes = np.arange(-87.5, 90, 5), np.arange(0, 360, 5)
    x = np.outer(np.cos(np.radians(latitudes)), np.cos(np.radians(longitudes)))
    field = xr.DataArray(x, {"lat": latitudes, "lon": longitudes})
    xr.testing.assert_allclose(
        chunkcpm.filter_latlon(field, "gaussian", time=0.1), field * np.exp(-0.2), atol=5e-3
    )


def test_the_heads_texel_size_gives_eight_to_nine_million_nodes(shared_data):
    head = load(shared_data / "head" / "head.obj")
    assert 8e6 < 9.4 * head.surface.area / head.pixel_size**2 < 9e6


@pytest.mark.parametrize(
    "name", ["head/head.obj", "gltf/tea_set_01_1k.gltf", "banana/banana_vertex_colours_DERIVED.ply"]
)
def test_a_real_file_is_written_back_as_another_reader_saw_it(shared_data, tmp_path, name):
    document = load(shared_data / name)
    output = document.write(tmp_path / name, unfiltered(document))[0]
    scenes = (trimesh.load_scene(path).dump() for path in (shared_data / name, output))
    for before, after in zip(*scenes, strict=True):
        np.testing.assert_array_equal(after.triangles, before.triangles)
    centres = document.surface.vertices[document.surface.faces].mean(axis=1)
    assert psnr(255 * shown(document, *centres), 255 * shown(load(output), *centres)) > 45
