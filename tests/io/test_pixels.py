"""Pixels' neighbours on the surface, and the gutters that follow from them."""

import numpy as np
import pytest
from atlases import Box, waves

from chunkcpm import Mesh
from chunkcpm.io.paint.pixels import of_faces
from chunkcpm.io.pixels import NO_PIXEL, STEPS
from chunkcpm.surfaces.sheets.joins import join

from .samples import load, noise, painting, plain_obj, rewritten_texture, save, sheet, textured_obj


def everything(pixels):
    return np.concatenate(list(pixels.batches()))


def echo(document):
    picture = document.picture(0.0)
    return lambda batches: map(picture, list(batches))


def quads(*corners):
    """Each corner is x, y, z, u and v."""
    lines = [f"v {x} {y} {z}\nvt {u} {v}" for x, y, z, u, v in corners]
    return "\n".join(
        lines
        + [f"f {k}/{k} {k + 1}/{k + 1} {k + 2}/{k + 2} {k + 3}/{k + 3}" for k in range(1, len(corners), 4)]
    )


def upright(x0, x1, u0, u1, z=0, y=(0, 1), v=(0, 1)):
    return (x0, y[0], z, u0, v[0]), (x1, y[0], z, u1, v[0]), (x1, y[1], z, u1, v[1]), (x0, y[1], z, u0, v[1])


@pytest.mark.parametrize("images", [1, 2])
def test_every_texel_of_a_closed_surface_has_neighbours_all_around(tmp_path, images):
    box = Box(images=images)
    document = load(box.write(tmp_path, box.painted(waves)))
    pixels = document.pixels()
    numbers = everything(pixels)
    assert len(numbers) == pytest.approx(box.is_used.sum(), abs=2)
    near, points = pixels.neighbours(numbers), pixels.sites(numbers).points
    np.testing.assert_allclose(pixels.values(numbers), waves(points), atol=0.003)
    assert (near == NO_PIXEL).mean() < 0.002
    others = pixels.sites(np.where(near == NO_PIXEL, numbers[:, None], near).ravel()).points
    distances = np.linalg.norm(others.reshape(-1, 8, 3) - points[:, None], axis=2)
    assert distances.max() < 2.5 / 32
    # Those beyond an edge lie on another side of the cube.
    at_edge = box.depths.ravel()[numbers % box.depths.size] < 0.5
    has_crossed = (
        box.charts.ravel()[near % box.depths.size] != box.charts.ravel()[numbers % box.depths.size, None]
    )
    assert has_crossed[at_edge].any(axis=1).all()
    np.testing.assert_array_equal(np.sort(np.concatenate([*map(pixels.at, document.sites())])), numbers)


@pytest.mark.parametrize("crack", [0, 0.01])
def test_two_charts_have_the_neighbours_of_the_picture_that_was_cut_into_them(tmp_path, crack):
    whole = np.arange(256, dtype=np.uint8).reshape(16, 16)
    atlas = np.hstack([whole[:, :7:-1], 0 * whole, whole[:, :8]])
    # The right half is mirrored, and its corners do not all meet the left half's.
    right = [upright(0.5 + crack, 1 + crack, 0.25, 0, y=span, v=span) for span in ((0, 0.3), (0.3, 1))]
    pixels = load(
        textured_obj(tmp_path, atlas, quads(*upright(0, 0.5, 0.75, 1), *right[0], *right[1]))
    ).pixels()
    numbers = everything(pixels)
    shades = np.append(np.zeros(pixels.count, int), -1)
    shades[numbers] = np.rint(255 * pixels.values(numbers)[:, 0])
    padded = np.pad(whole.astype(int), 1, constant_values=-1)
    y, x = np.divmod(shades[numbers, None], 16)
    expected = padded[y + 1 + STEPS[:, 1], x + 1 + STEPS[:, 0]]
    np.testing.assert_array_equal(np.sort(shades[pixels.neighbours(numbers)]), np.sort(expected))


def test_charts_that_touch_in_the_image_or_lie_close_in_space_are_no_neighbours(tmp_path):
    body = quads(*upright(0, 1, 0, 0.5), *upright(0, 1, 0.5, 1, z=0.01))
    pixels = load(textured_obj(tmp_path, noise(16, 32, 3), body)).pixels()
    numbers = everything(pixels)
    near = pixels.neighbours(numbers)
    assert ((near % 32 < 16) == (numbers[:, None] % 32 < 16))[near != NO_PIXEL].all()
    assert (near == NO_PIXEL).sum() == 2 * (4 * 14 * 3 + 4 * 5)


def test_a_chart_thinner_than_a_texel_has_pixels_and_comes_back_exactly(tmp_path):
    body = quads(*upright(0, 1, 0.1, 0.4), *upright(1, 1.02, 16.1 / 32, 16.3 / 32))
    document = load(textured_obj(tmp_path, noise(32, 32, 3), body))
    assert (everything(document.pixels()) % 32 == 16).sum() == 32
    np.testing.assert_array_equal(rewritten_texture(document, tmp_path, echo(document)), noise(32, 32, 3))


def test_a_neighbourhood_holds_the_rings_and_counts_in_its_own_rows(tmp_path):
    pixels = load(textured_obj(tmp_path, noise(16, 16, 3))).pixels()
    asked = np.array([8 * 16 + 8, 0, 8 * 16 + 8])
    numbers, near, rows = pixels.around(asked, 2)
    assert len(numbers) == len(set(numbers)) == 25 + 9
    np.testing.assert_array_equal(numbers[rows], asked)
    expected = pixels.neighbours(numbers)
    np.testing.assert_array_equal(
        numbers[near], np.where(np.isin(expected, numbers), expected, numbers[:, None])
    )


def test_a_soup_of_vertices_has_the_neighbours_of_its_mesh(tmp_path):
    vertices, faces = sheet(5)
    soup = vertices[faces].reshape(-1, 3)
    document = load(plain_obj(tmp_path / "soup.obj", soup, np.arange(len(soup)).reshape(-1, 3), soup))
    pixels = document.pixels()
    numbers = everything(pixels)
    assert len(numbers) == 25
    assert (pixels.neighbours(numbers) != NO_PIXEL).sum() == 2 * (2 * 20 + 16)
    np.testing.assert_array_equal(pixels.sites(numbers).points, pixels.values(numbers))
    (sites,) = document.sites()
    np.testing.assert_array_equal(pixels.values(pixels.at(sites)), sites.points)


def test_faces_are_neighbours_across_their_edges():
    mesh = Mesh(*sheet(4))
    pixels = of_faces(mesh, join(mesh, 0.1), np.zeros((9, 1), np.float32), np.arange(18) // 2)
    assert set(pixels.neighbours(np.array([4]))[0]) == {1, 3, 5, 7}
    np.testing.assert_array_equal(pixels.at(pixels.sites(np.arange(9))), np.arange(9))


def test_a_panoramas_neighbours_cross_the_date_line_and_the_poles(tmp_path):
    document = load(save(tmp_path / "sky.png", noise(8, 16, 3)), surface="sphere")
    pixels = document.pixels()
    assert set(pixels.neighbours(np.array([0]))[0]) == {1, 15, 16, 17, 31, 7, 8, 9}
    np.testing.assert_array_equal(pixels.at(next(document.sites())), np.arange(128))
    np.testing.assert_array_equal(pixels.at(pixels.sites(np.arange(128))), np.arange(128))


@pytest.mark.parametrize(("suffix", "gutter"), [(".png", 0), (".png", 3), (".jpg", 3)])
def test_an_unchanged_picture_keeps_every_texel(tmp_path, suffix, gutter):
    box = Box()
    document = load(box.write(tmp_path, box.painted(waves, gutter), suffix))
    written = document.write(tmp_path / "out" / "box.obj", echo(document))
    np.testing.assert_array_equal(box.read(written), box.read([tmp_path / f"skin0{suffix}"]))


@pytest.mark.parametrize(("images", "gutter"), [(1, 0), (1, 3), (2, 3)])
def test_the_seams_of_a_new_picture_do_not_show(tmp_path, images, gutter):
    box = Box(images=images)
    document = load(box.write(tmp_path, box.painted(waves, gutter)))
    result = box.read(document.write(tmp_path / "out" / "box.obj", painting(lambda p: waves(3 * p))))
    assert box.mismatch(result) < box.mismatch(box.painted(lambda p: waves(3 * p), 3)) / 3


def test_gutters_that_continue_the_picture_still_do_after_a_change(tmp_path):
    rows, columns = np.mgrid[:96, :128] + 0.5
    atlas = np.rint(127 + 100 * np.sin(0.9 * np.where(columns < 64, columns - 12, columns - 36) + 0.5 * rows))
    body = quads(
        *upright(0, 40, 12 / 128, 52 / 128, y=(0, 96)), *upright(40, 80, 76 / 128, 116 / 128, y=(0, 96))
    )
    document = load(textured_obj(tmp_path, atlas.astype(np.uint8), body))
    own = document.picture(0.0)
    result = rewritten_texture(document, tmp_path, lambda batches: (0.9 * own(b) for b in list(batches)))
    np.testing.assert_array_equal(result[:, 51:53], result[:, 75:77])
    np.testing.assert_allclose(result[:, 51:53], 0.9 * atlas[:, 51:53], atol=0.51)


def test_a_crisp_edge_on_a_seam_stays_crisp(tmp_path):
    atlas = np.repeat(np.array([[20, 220]], np.uint8), 16, axis=1).repeat(16, axis=0)
    body = quads(*upright(0, 1, 0.125, 0.375), *upright(1, 2, 0.625, 0.875))
    document = load(textured_obj(tmp_path, atlas, body))
    own = document.picture(0.0)
    result = rewritten_texture(document, tmp_path, lambda batches: (0.5 * own(b) for b in list(batches)))
    assert (set(result[:, 1:15].ravel()), set(result[:, 17:31].ravel())) == ({10}, {110})
