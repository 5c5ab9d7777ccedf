"""Sampling a texture on its surface, and putting a picture back into its texels."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from .samples import (
    QUAD,
    SQUARE,
    UNIT_UV,
    inverting,
    load,
    noise,
    own_picture,
    painting,
    picture_of,
    plain,
    refusal,
    rewritten_texture,
    save,
    shown,
    textured_obj,
    unfiltered,
)

RED, BLUE, MAGENTA = (255, 0, 0), (0, 0, 255), (255, 0, 255)


def two_charts(left, right, gap=0):
    """The unit square's two halves, each with its own vertices, over the given ranges of u."""
    lines = []
    for (x0, x1), (u0, u1) in (((0, 0.5), left), ((0.5 + gap, 1 + gap), right)):
        for x, y, u in ((x0, 0, u0), (x1, 0, u1), (x1, 1, u1), (x0, 1, u0)):
            lines += [f"v {x} {y} 0", f"vt {u} {y}"]
        lines.append("f -4/-4 -3/-3 -2/-2 -1/-1")
    return "\n".join(lines) + "\n"


def points_on_square(count=2000):
    return np.random.default_rng(1).random((count, 3)) * [1, 1, 0]


def test_a_texture_lies_upright_and_comes_back_exactly(tmp_path):
    pixels = noise(8, 32, 3)
    document = load(textured_obj(tmp_path, pixels))
    assert document.pixel_size == pytest.approx(1 / 16)
    assert (document.channels, document.is_colour) == (("red", "green", "blue"), True)
    np.testing.assert_allclose(shown(document, (0.5 / 32, 7.5 / 8, 0))[0] * 255, pixels[0, 0], atol=1e-3)
    np.testing.assert_array_equal(rewritten_texture(document, tmp_path, unfiltered(document)), pixels)


def test_a_seam_with_repeated_vertices_is_one_continuous_surface(tmp_path):
    path = textured_obj(tmp_path, plain(0, 64), two_charts((0.55, 0.95), (0.05, 0.45)))
    document = load(path)
    assert document.surface._rim.edge_count == 6
    document.write(tmp_path / "out.obj", painting(lambda points: points[:, [0, 1, 0]]))
    left, right = shown(load(tmp_path / "out.obj"), (0.4999, 0.5, 0), (0.5001, 0.5, 0))
    np.testing.assert_allclose([left, right], 0.5, atol=0.02)


@pytest.mark.parametrize("h", [0.01, 0.3])
def test_colour_is_not_read_across_a_charts_border(tmp_path, h):
    pixels = plain(RED)
    pixels[:, 8:] = BLUE
    document = load(textured_obj(tmp_path, pixels, two_charts((0.5, 1), (0, 0.5))))
    points = points_on_square()
    np.testing.assert_array_equal(
        picture_of(document, h)(points) * 255, np.where(points[:, :1] < 0.5, BLUE, RED)
    )


def test_a_chart_that_fills_the_image_does_not_read_its_far_side(tmp_path):
    pixels = plain(RED)
    pixels[:, 8:] = BLUE
    document = load(textured_obj(tmp_path, pixels))
    np.testing.assert_array_equal(shown(document, (0, 0.5, 0), (1, 0.5, 0)) * 255, [RED, BLUE])


def test_texels_between_charts_are_never_read_and_are_padded(tmp_path):
    pixels = plain(MAGENTA, 32)
    pixels[:, 4:12] = pixels[:, 20:28] = RED
    document = load(textured_obj(tmp_path, pixels, two_charts((0.125, 0.375), (0.625, 0.875))))
    assert (picture_of(document, 0.2)(points_on_square()) * 255 == RED).all()
    result = rewritten_texture(
        document, tmp_path, painting(lambda p: np.where(p[:, :1] < 0.45, (0, 1, 0), (0, 0, 0)))
    )
    assert not result[..., [0, 2]].any()
    assert result[:, :4, 1].min() == 255
    assert result[:, 19:, 1].max() == 0
    # Beyond the seam a gutter shows the other chart, which is green from 0.8 texels on.
    assert result[:, 16:19, 1].min() == 255
    assert result[:, 12:16, 1].max() == 0


@pytest.mark.parametrize("texels", [2, 3.3, 8])
def test_a_coarse_h_averages_instead_of_aliasing(tmp_path, texels):
    checks = (255 * (np.indices((64, 64)).sum(axis=0) % 2)).astype(np.uint8)
    document = load(textured_obj(tmp_path, checks))
    points = 0.1 + 0.8 * points_on_square()
    assert picture_of(document, 1 / 64)(points).std() > 0.1
    np.testing.assert_allclose(picture_of(document, texels / 64)(points), 0.5, atol=0.03)


def test_uvs_outside_the_unit_square_repeat(tmp_path):
    pixels = noise(16, 16, 3)
    document = load(
        textured_obj(tmp_path, pixels, SQUARE + "vt -0.25 2\nvt 0.75 2\nvt 0.75 3\nvt -0.25 3\n" + QUAD)
    )
    np.testing.assert_allclose(shown(document, (0.5 / 16, 0.5 / 16, 0))[0] * 255, pixels[15, 12], atol=1e-3)
    np.testing.assert_array_equal(rewritten_texture(document, tmp_path, inverting(document)), 255 - pixels)


def test_mirrored_parts_are_averaged_and_the_user_is_told(tmp_path):
    document = load(textured_obj(tmp_path, plain(RED), two_charts((0, 1), (1, 0), gap=1)))
    assert any("average" in note for note in document.notes)
    assert (shown(document, (0.2, 0.5, 0), (1.7, 0.5, 0)) * 255 == RED).all()
    result = rewritten_texture(
        document, tmp_path, painting(lambda p: np.where(p[:, [0, 0, 0]] < 1, 0.2, 0.6))
    )
    assert (result == 102).all()


def test_a_tiled_texture_is_averaged_over_many_batches(tmp_path):
    body = SQUARE + "vt 0 0\nvt 50 0\nvt 50 50\nvt 0 50\n" + QUAD
    document = load(textured_obj(tmp_path, plain(0), body))
    result = rewritten_texture(document, tmp_path, painting(lambda points: 0.8 * points[:, [0, 1, 0]]))
    np.testing.assert_allclose(result, 102, atol=2.5)


def test_faces_whose_uvs_are_one_point_show_that_texel(tmp_path):
    pixels = noise(4, 4, 3)
    document = load(textured_obj(tmp_path, pixels, SQUARE + "vt 0.3 0.9\nf 1/1 2/1 3/1 4/1\n"))
    np.testing.assert_allclose(shown(document, (0.7, 0.2, 0))[0] * 255, pixels[0, 1], atol=1e-3)
    assert document.surface.area == 1


def test_every_point_to_evaluate_is_on_the_surface(tmp_path):
    body = "v 0 0 0\nv 1 0 1\nv 0 1 2\nvt 0.13 0.2\nvt 0.9 0.31\nvt 0.4 0.77\nf 1/1 2/2 3/3\n"
    document = load(textured_obj(tmp_path, plain(9, 32), body))
    evaluate = painting(lambda points: 1e4 * np.abs(points - document.surface.closest_point(points)))
    result = rewritten_texture(document, tmp_path, evaluate)
    assert set(np.unique(result)) == {0, 9}
    assert not result[14:21, 12:19].any()


@pytest.mark.parametrize(("scale", "shift"), [(1.0, 4e6), (1e-8, 0.0)])
def test_far_and_tiny_models_give_the_unit_models_result(tmp_path, scale, shift):
    corners = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]]) * scale + shift
    body = "".join(f"v {x!r} {y!r} {z!r}\n" for x, y, z in corners.tolist()) + UNIT_UV + QUAD
    unit = load(textured_obj(tmp_path / "unit", noise(16, 16, 3)))
    document = load(textured_obj(tmp_path, noise(16, 16, 3), body))
    points = points_on_square()
    assert document.pixel_size == pytest.approx(scale * unit.pixel_size, abs=0)
    np.testing.assert_allclose(
        picture_of(document, scale / 5)(points * scale + shift), picture_of(unit, 1 / 5)(points), atol=1e-5
    )
    np.testing.assert_array_equal(
        rewritten_texture(document, tmp_path, unfiltered(document)), noise(16, 16, 3)
    )


def test_degenerate_duplicate_flipped_and_non_manifold_faces_do_no_harm(tmp_path):
    extra = "v 0.5 0.5 1\nf 3/3 2/2 1/1\nf 1/1 2/2 3/3\nf 1/1 1/1 2/2\nf 1/1 3/3 5/2\n"
    document = load(textured_obj(tmp_path, plain((10, 20, 30)), SQUARE + UNIT_UV + QUAD + extra))
    assert (rewritten_texture(document, tmp_path, inverting(document)) == (245, 235, 225)).all()


def test_masked_faces_keep_their_texels(tmp_path):
    path = textured_obj(tmp_path, noise(16, 16, 3), two_charts((0, 0.5), (0.5, 1)))
    np.save(tmp_path / "mask.npy", np.arange(8) < 4)
    document = load(path, mask=tmp_path / "mask.npy")
    assert document.surface.area == pytest.approx(0.5)
    result = rewritten_texture(document, tmp_path, inverting(document))
    np.testing.assert_array_equal(
        result, np.where(np.arange(16)[:, None] < 8, 255 - noise(16, 16, 3), noise(16, 16, 3))
    )


def test_a_point_gets_the_same_bits_in_any_batch_thread_or_process(tmp_path):
    picture = picture_of(load(textured_obj(tmp_path, noise(32, 32, 3), two_charts((0.5, 1), (0, 0.4)))), 0.05)
    points = points_on_square()
    with ThreadPoolExecutor(3) as pool:
        parts = pool.map(pickle.loads(pickle.dumps(picture)), np.array_split(points[::-1], 37))
    np.testing.assert_array_equal(np.concatenate(list(parts))[::-1], picture(points))


def test_a_texture_can_be_written_alone(tmp_path):
    (tmp_path / "bare.obj").write_text(SQUARE + UNIT_UV + QUAD)
    document = load(tmp_path / "bare.obj", texture=save(tmp_path / "a.png", noise(8, 8, 3)))
    assert document.write(tmp_path / "b.png", inverting(document)) == [tmp_path / "b.png"]
    result = load(tmp_path / "bare.obj", texture=tmp_path / "b.png")
    np.testing.assert_allclose(
        own_picture(result)(points_on_square()), 1 - own_picture(document)(points_on_square()), atol=1e-6
    )


def test_endlessly_repeating_uvs_are_refused(tmp_path):
    path = textured_obj(tmp_path, plain(0), SQUARE + "vt 0 0\nvt 1e5 0\nvt 1e5 1e5\nvt 0 1e5\n" + QUAD)
    assert "bake the texture" in refusal(load, path)
