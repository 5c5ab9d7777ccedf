import unicodedata

import numpy as np
import pytest
import trimesh

from .samples import (
    QUAD,
    SQUARE,
    UNIT_UV,
    inverting,
    load,
    noise,
    painting,
    pixels_of,
    plain,
    plain_obj,
    refusal,
    rewritten_texture,
    save,
    sheet,
    shown,
    textured_obj,
    unfiltered,
)


def test_only_the_librarys_name_changes(tmp_path):
    body = f"# a scan\no head\n{SQUARE}v 9.000000000001 9 9\n{UNIT_UV}vn 0 0 1\ns 1\n"
    body += "f 1/1/1 2/2/1 3/3/1 4/4/1\nl 1 5"
    path = textured_obj(tmp_path, noise(8, 8, 3), body, "skin.png\nmap_Bump -bm 2 maps/bump.png")
    save(tmp_path / "maps" / "bump.png", noise(4, 4))
    document = load(path)
    out = tmp_path / "out"
    written = document.write(out / "clean.obj", inverting(document))
    assert {p.name for p in document.files} == {"scan.obj", "scan.mtl", "skin.png", "bump.png"}
    assert written[0] == out / "clean.obj"
    assert set(written) == {p for p in out.rglob("*") if p.is_file()}
    assert (out / "clean.obj").read_text() == path.read_text().replace("scan.mtl", "clean.mtl")
    assert (out / "clean.mtl").read_text() == (tmp_path / "scan.mtl").read_text().replace(
        "skin.png", "clean_skin.png"
    )
    assert (out / "maps" / "bump.png").read_bytes() == (tmp_path / "maps" / "bump.png").read_bytes()
    np.testing.assert_array_equal(
        trimesh.load_mesh(out / "clean.obj").visual.material.image, 255 - noise(8, 8, 3)
    )


def test_several_textures_make_one_surface_and_untextured_faces_stay_out(tmp_path):
    save(tmp_path / "a.png", plain((10, 20, 30)))
    save(tmp_path / "b.png", np.full((4, 4), 200, np.uint8))
    (tmp_path / "m.mtl").write_text("newmtl a\nmap_Kd a.png\nnewmtl bare\nKd 1 0 0\nnewmtl b\nmap_Kd b.png\n")
    squares = [
        f"v {x} 0 0\nv {x + 1} 0 0\nv {x + 1} 1 0\nv {x} 1 0\nusemtl {name}\nf -4/1 -3/2 -2/3 -1/4\n"
        for x, name in enumerate(["b", "a", "bare"])
    ]
    (tmp_path / "m.obj").write_text("mtllib m.mtl\n" + UNIT_UV + "".join(squares))
    document = load(tmp_path / "m.obj")
    assert document.surface.area == pytest.approx(2)
    assert any("2 of 6 triangles" in note for note in document.notes)
    np.testing.assert_allclose(
        shown(document, (0.5, 0.5, 0), (1.5, 0.5, 0)) * 255, [[200] * 3, [10, 20, 30]], atol=1e-3
    )
    document.write(tmp_path / "out.obj", inverting(document))
    assert (pixels_of(tmp_path / "out_a.png") == (245, 235, 225)).all()
    np.testing.assert_array_equal(pixels_of(tmp_path / "out_b.png"), np.full((4, 4), 55))
    assert "only one" in refusal(load, tmp_path / "m.obj", texture=tmp_path / "a.png")


@pytest.mark.parametrize("lost", ["scan.mtl", "skin.png"])
def test_a_missing_file_is_named_and_texture_stands_in(tmp_path, lost):
    path = textured_obj(tmp_path, plain(0))
    (tmp_path / lost).unlink()
    message = refusal(load, path)
    assert all(word in message for word in ("scan.obj", lost, "--texture", "--data"))
    document = load(path, texture=save(tmp_path / "found.png", noise(8, 8, 3)))
    document.write(tmp_path / "out" / "clean.obj", unfiltered(document))
    np.testing.assert_array_equal(
        trimesh.load_mesh(tmp_path / "out" / "clean.obj").visual.material.image, noise(8, 8, 3)
    )


@pytest.mark.parametrize("head", ["", "usemtl old\n", "mtllib m.mtl\n", "mtllib m.mtl\nusemtl grey\n"])
def test_a_given_texture_is_named_in_the_output(tmp_path, head):
    (tmp_path / "m.mtl").write_text("newmtl grey\nKd 1 1 1")
    (tmp_path / "m.obj").write_text(head + SQUARE + UNIT_UV + QUAD)
    assert "--texture or --data" in refusal(load, tmp_path / "m.obj")
    document = load(tmp_path / "m.obj", texture=save(tmp_path / "t.png", noise(8, 8, 3)))
    document.write(tmp_path / "out.obj", unfiltered(document))
    assert (tmp_path / "out.obj").read_text().endswith(SQUARE + UNIT_UV + QUAD)
    np.testing.assert_array_equal(
        trimesh.load_mesh(tmp_path / "out.obj").visual.material.image, noise(8, 8, 3)
    )


def test_a_texture_needs_uvs(tmp_path):
    path = plain_obj(tmp_path / "m.obj", *sheet())
    assert "no UVs" in refusal(load, path, texture=save(tmp_path / "t.png", plain(0)))


def test_without_usemtl_the_only_material_is_used(tmp_path):
    path = textured_obj(tmp_path, plain(51))
    path.write_text(path.read_text().replace("usemtl skin\n", ""))
    np.testing.assert_allclose(shown(load(path), (0.5, 0.5, 0)), 0.2)
    (tmp_path / "scan.mtl").write_text("newmtl a\nmap_Kd skin.png\nnewmtl b\nmap_Kd other.png\n")
    assert "usemtl" in refusal(load, path)


@pytest.mark.parametrize(
    "line",
    [
        r"My Maps\tête 1.png".encode(),
        "my maps/TÊTE 1.PNG".encode(),
        "My Maps/tête 1.png".encode("cp1252"),
        unicodedata.normalize("NFD", "My Maps/tête 1.png").encode(),
        '"My Maps/tête 1.png"  '.encode(),
        "-bm 1 -blendu on -s 1 1 1 -o 0 0 My Maps/tête 1.png # diffuse".encode(),
        r"C:\Users\me\My Maps\tête 1.png".encode(),
    ],
)
def test_a_textures_name_is_read_as_meant(tmp_path, line):
    path = textured_obj(tmp_path, plain(0))
    save(tmp_path / "My Maps" / "tête 1.png", noise(8, 8, 3))
    (tmp_path / "scan.mtl").write_bytes(b"newmtl skin\n\tmap_Kd " + line + b"\n")
    document = load(path)
    np.testing.assert_array_equal(rewritten_texture(document, tmp_path, unfiltered(document)), noise(8, 8, 3))
    assert load(tmp_path / "out" / "clean.obj").files[-1].parent == tmp_path / "out"


def test_scale_offset_and_clamp_options_are_honoured(tmp_path):
    ramp = np.tile(np.arange(0, 160, 10, np.uint8), (4, 1))
    document = load(textured_obj(tmp_path, ramp, map_line="-clamp on -s 2 1 -o 0.25 skin.png"))
    np.testing.assert_allclose(
        shown(document, (1 / 64, 0.5, 0), (0.9, 0.5, 0))[:, 0] * 255, [40, 150], atol=1e-3
    )


@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8-sig", "\r\n"), ("cp1252", "\r\n"), ("utf-16", "\n"), ("utf-8", "\r")]
)
def test_encodings_line_ends_and_upper_case_suffixes(tmp_path, encoding, newline):
    save(tmp_path / "peau é.png", noise(8, 8, 3))
    (tmp_path / "modèle 1.MTL").write_text("newmtl é\nmap_Kd peau é.png\n", encoding, newline=newline)
    text = f"mtllib modèle 1.mtl\n# ½\n{SQUARE}{UNIT_UV}usemtl é\n{QUAD}"
    (tmp_path / "Tête.OBJ").write_text(text, encoding, newline=newline)
    document = load(tmp_path / "Tête.OBJ")
    np.testing.assert_array_equal(rewritten_texture(document, tmp_path, unfiltered(document)), noise(8, 8, 3))
    expected = text.replace("modèle 1", "clean").replace("\n", newline).encode(encoding)
    assert (tmp_path / "out" / "clean.obj").read_bytes() == expected


@pytest.mark.parametrize("start", range(6))
def test_a_concave_polygon_is_covered_exactly(tmp_path, start):
    outline = np.array([[0, 0, 0], [2, 0, 0], [2, 0, 1], [1, 0, 1], [1, 0, 2], [0, 0, 2.0]])
    path = plain_obj(tmp_path / "l.obj", outline, np.roll(np.arange(6), start)[None], outline / 2)
    assert load(path).surface.area == pytest.approx(3)


def test_continued_lines_comments_and_exponents(tmp_path):
    (tmp_path / "m.obj").write_text(
        "v 0 0 0 1 0 0 # a\n  v\t+2.E0 0 \\\n 0 1 0 0\nv -0 .3e+1 0 1 0 0\nf 1//1 \\\n2//1 -1//1#b"
    )
    assert load(tmp_path / "m.obj").surface.vertices.tolist() == [[0, 0, 0], [2, 0, 0], [0, 3, 0]]


def test_vertex_colours_change_in_place_and_row_i_stays_row_i(tmp_path):
    lines = [
        "v 0.10000 0 0 1 0 0",
        "v 7 7 7 0.50 0.50 0.50",
        "v 1 0 0 1 0 0",
        "v 1 0 0 1 0 0",
        "v 0 1 0 1 0 0",
        "v 1 1 0 1 0 0",
    ]
    (tmp_path / "m.obj").write_text("\n".join([*lines, "f 1 3 5", "f 4 6 5", ""]))
    load(tmp_path / "m.obj").write(tmp_path / "out.obj", painting(lambda points: points / 2))
    assert (tmp_path / "out.obj").read_text().splitlines() == [
        "v 0.10000 0 0 0.05 0.0 0.0",
        "v 7 7 7 0.50 0.50 0.50",
        "v 1 0 0 0.5 0.0 0.0",
        "v 1 0 0 0.5 0.0 0.0",
        "v 0 1 0 0.0 0.5 0.0",
        "v 1 1 0 0.5 0.5 0.0",
        "f 1 3 5",
        "f 4 6 5",
    ]


def test_whole_number_colours_stay_whole(tmp_path):
    (tmp_path / "m.obj").write_text("v 0 0 0 255 0 51\nv 1 0 0 255 0 51\nv 0 1 0 255 0 51\nf 1 2 3\n")
    document = load(tmp_path / "m.obj")
    document.write(tmp_path / "out.obj", inverting(document))
    assert (tmp_path / "out.obj").read_text().startswith("v 0 0 0 0 255 204\n")


def test_an_input_that_changed_during_the_run_is_noticed(tmp_path):
    path = textured_obj(tmp_path, plain(0))
    document = load(path)
    path.write_text("# edited\n" + path.read_text())
    assert "has changed" in refusal(document.write, tmp_path / "out" / "a.obj", unfiltered(document))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (SQUARE, "point cloud"),
        ("", "empty"),
        ("hello\n", "no vertices"),
        (SQUARE + "f 1 2", "cut off"),
        (SQUARE + UNIT_UV + "f 1/1 2/2 3", "line 9"),
        (SQUARE + "f 1 2 5\n", "out of range"),
        (SQUARE + "f 1 2 -5\n", "out of range"),
        (SQUARE + "f 1 2 99999999999999999999\n", "out of range"),
        (SQUARE + "f 0 1 2\n", "bad index"),
        (SQUARE + UNIT_UV + "f 1/1 2/2 3/5\n", "UV index out of range"),
        ("v nan 0 0\n" * 3 + "f 1 2 3\n", "NaN"),
        (SQUARE + "v 0,5 0 0\nf 1 2 3\n", "line 5"),
        ("v 0 0 0 1 1 1\nv 1 0 0 1 1 1\nv 2 0 0 1 1 1\nf 1 2 3\n", "no face with any area"),
    ],
)
def test_a_bad_file_gets_one_line_with_its_name_and_the_cause(tmp_path, text, cause):
    (tmp_path / "bad.obj").write_text(text)
    message = refusal(load, tmp_path / "bad.obj")
    assert "bad.obj" in message
    assert cause in message.replace(str(tmp_path), "")
