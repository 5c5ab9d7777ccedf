import numpy as np
import pytest
import trimesh

from .samples import (
    inverting,
    load,
    noise,
    own_picture,
    painting,
    picture_of,
    pixels_of,
    ply_bytes,
    refusal,
    rgb_columns,
    save,
    sheet,
    shown,
    unfiltered,
)

ENCODINGS = ["ascii", "binary_little_endian", "binary_big_endian"]
VERTICES, FACES = sheet()
COLOURS = noise(len(VERTICES), 3)


def written(tmp_path, *arguments, **options):
    (tmp_path / "in.ply").write_bytes(ply_bytes(*arguments, **options))
    return tmp_path / "in.ply"


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize(("dtype", "white"), [("u1", 255), ("u2", 65535), ("f4", 1), ("f4", 255), ("f8", 1)])
def test_colours_of_any_type_come_back_in_that_type(tmp_path, encoding, dtype, white):
    def content(colours):
        others = {"alpha": COLOURS[:, 0], "quality": VERTICES[:, 0] / 3}
        stored = (colours * (white / 255)).astype(dtype)
        return ply_bytes(VERTICES, FACES, rgb_columns(stored) | others, encoding)

    (tmp_path / "in.ply").write_bytes(content(COLOURS))
    document = load(tmp_path / "in.ply")
    assert document.is_colour
    np.testing.assert_allclose(own_picture(document)(VERTICES), COLOURS / 255, atol=1e-6)
    document.write(tmp_path / "out.ply", painting(lambda points: points == 1))
    assert (tmp_path / "out.ply").read_bytes() == content(255 * (VERTICES == 1))


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_other_names_and_mixed_polygons(tmp_path, encoding):
    faces = [[0, 1, 6, 5], [1, 2, 7], [2, 3]]
    path = written(
        tmp_path, VERTICES, faces, rgb_columns(COLOURS, "diffuse_"), encoding, index="vertex_index"
    )
    document = load(path)
    assert document.surface.area == pytest.approx(1.5 / 16)
    document.write(tmp_path / "out.ply", unfiltered(document))
    assert (tmp_path / "out.ply").read_bytes() == path.read_bytes()


def test_triangle_strips(tmp_path):
    strips = [[0, 5, 1, 6, 2, 7, -1, 15, 20, 16, 21]]
    document = load(written(tmp_path, VERTICES, strips, rgb_columns(COLOURS), element="tristrips"))
    assert document.surface.faces.tolist() == [
        [0, 5, 1],
        [1, 5, 6],
        [1, 6, 2],
        [2, 6, 7],
        [15, 20, 16],
        [16, 20, 21],
    ]


def test_text_with_a_mark_and_crlf_keeps_them(tmp_path):
    content = b"\xef\xbb\xbf" + ply_bytes(VERTICES, FACES, rgb_columns(COLOURS), "ascii").replace(
        b"\n", b"\r\n"
    )
    (tmp_path / "IN.PLY").write_bytes(content)
    document = load(tmp_path / "IN.PLY")
    document.write(tmp_path / "OUT.PLY", unfiltered(document))
    assert (tmp_path / "OUT.PLY").read_bytes() == content


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_properties_are_chosen_by_name_and_keep_their_units(tmp_path, encoding):
    columns = {
        "depth": 1000 * VERTICES[:, 0],
        "count": np.arange(25, dtype=np.int32),
        "heat": np.ones(25, "f4"),
    }
    path = written(tmp_path, VERTICES, FACES, columns, encoding)
    assert "--property from depth, count, heat" in refusal(load, path)
    assert "depth, count, heat" in refusal(load, path, properties=("Depth",))
    document = load(path, properties=("count", "depth"))
    assert (document.channels, document.is_colour) == (("count", "depth"), False)
    assert shown(document, (1, 1, 0)).tolist() == [[24, 1000]]
    document.write(tmp_path / "out.ply", painting(lambda points: np.tile([-6.7, 0.25], (len(points), 1))))
    expected = columns | {"depth": np.full(25, 0.25), "count": np.full(25, -7, np.int32)}
    assert (tmp_path / "out.ply").read_bytes() == ply_bytes(VERTICES, FACES, expected, encoding)


def test_a_property_can_be_the_mask(tmp_path):
    columns = {"depth": VERTICES[:, 1], "keep": (VERTICES[:, 0] <= 0.5).astype("u1")}
    path = written(tmp_path, VERTICES, FACES, columns)
    assert load(path, properties=("depth",), mask="keep").surface.area == pytest.approx(0.5)


def test_text_keeps_more_digits_than_its_declared_float(tmp_path):
    content = ply_bytes(VERTICES / 100 + 4e6, FACES, rgb_columns(COLOURS), "ascii").replace(
        b"double", b"float"
    )
    (tmp_path / "far.ply").write_bytes(content)
    assert load(tmp_path / "far.ply").surface.area == pytest.approx(1e-4, rel=1e-5)


def test_a_texture_with_uvs_at_the_vertices(tmp_path):
    save(tmp_path / "skin.png", noise(8, 8, 3))
    uv = {"s": VERTICES[:, 0], "t": VERTICES[:, 1]}
    path = written(tmp_path, VERTICES, FACES, uv, comment="TextureFile skin.png")
    document = load(path)
    document.write(tmp_path / "out.ply", inverting(document))
    assert (tmp_path / "out.ply").read_bytes() == path.read_bytes().replace(b"skin.png", b"out_skin.png")
    np.testing.assert_array_equal(pixels_of(tmp_path / "out_skin.png"), 255 - noise(8, 8, 3))


def test_a_given_texture_is_named_in_the_header(tmp_path):
    path = written(tmp_path, VERTICES, FACES, {"s": VERTICES[:, 0], "t": VERTICES[:, 1]})
    document = load(path, texture=save(tmp_path / "skin.png", noise(8, 8, 3)))
    document.write(tmp_path / "out.ply", unfiltered(document))
    np.testing.assert_array_equal(
        trimesh.load_mesh(tmp_path / "out.ply").visual.material.image, noise(8, 8, 3)
    )


def test_a_coarse_h_averages_vertex_values(tmp_path):
    vertices, faces = sheet(41)
    values = np.random.default_rng(0).normal(size=len(vertices))
    document = load(written(tmp_path, vertices, faces, {"value": values + 100 * vertices[:, 0]}))
    inner = np.abs(vertices[:, :2] - 0.5).max(axis=1) < 0.3
    fine, coarse = (
        picture_of(document, n * document.pixel_size)(vertices)[:, 0] - 100 * vertices[:, 0] for n in (1, 6)
    )
    np.testing.assert_allclose(fine, values, atol=1e-4)
    assert coarse[inner].std() < 0.25


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_bad_files(tmp_path, encoding):
    colours = rgb_columns(COLOURS)
    assert "point cloud" in refusal(load, written(tmp_path, VERTICES, [], colours, encoding))
    assert "out of range" in refusal(load, written(tmp_path, VERTICES, FACES + 1, colours, encoding))
    assert "NaN" in refusal(load, written(tmp_path, VERTICES * [1, 1, np.nan], FACES, colours, encoding))
    (tmp_path / "in.ply").write_bytes(ply_bytes(VERTICES, FACES, colours, encoding)[:-20])
    assert "in.ply is cut off" in refusal(load, tmp_path / "in.ply")
