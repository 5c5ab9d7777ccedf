"""Outputs in another format than their input."""

import numpy as np
import pytest
import trimesh

from .samples import (
    Gltf,
    inverting,
    load,
    noise,
    own_picture,
    plain,
    plain_obj,
    ply_bytes,
    refusal,
    rgb_columns,
    sheet,
    shown,
    split_glb,
    textured_obj,
    unfiltered,
)

VERTICES, FACES = sheet()
COLOURS = noise(len(VERTICES), 3)


def coloured_ply(folder, vertices=VERTICES, faces=FACES):
    (folder / "in.ply").write_bytes(
        ply_bytes(vertices, faces, rgb_columns(COLOURS) | {"alpha": COLOURS[:, 0]})
    )
    return folder / "in.ply"


@pytest.mark.parametrize("suffix", [".obj", ".glb", ".gltf", ".vtp", ".vtk"])
@pytest.mark.parametrize("shift", [0, 4e6 + 0.1])
def test_vertex_colours_survive_a_round_trip(tmp_path, suffix, shift):
    document = load(coloured_ply(tmp_path, VERTICES + shift))
    there = load(document.write(tmp_path / f"there{suffix}", inverting(document))[0])
    there.write(tmp_path / "back.ply", unfiltered(there))
    back = trimesh.load_mesh(tmp_path / "back.ply", process=False)
    np.testing.assert_allclose(back.vertices, VERTICES + shift, atol=1e-8, rtol=0)
    np.testing.assert_array_equal(back.faces, FACES)
    np.testing.assert_array_equal(back.visual.vertex_colors[:, :3], 255 - COLOURS)
    np.testing.assert_array_equal(back.visual.vertex_colors[:, 3], 255 if suffix == ".obj" else COLOURS[:, 0])


def test_ply_is_srgb_and_gltf_is_linear(tmp_path):
    (tmp_path / "in.ply").write_bytes(ply_bytes(VERTICES, FACES, rgb_columns(np.full((25, 3), 128, "u1"))))
    document = load(tmp_path / "in.ply")
    document.write(tmp_path / "out.glb", unfiltered(document))
    np.testing.assert_allclose(np.frombuffer(split_glb(tmp_path / "out.glb")[1][1], "f4"), 0.21586, atol=1e-5)
    document = load(Gltf().square(colours=np.full((4, 3), 0.5, "f4")).save(tmp_path / "in.glb"))
    document.write(tmp_path / "out.ply", unfiltered(document))
    assert (trimesh.load_mesh(tmp_path / "out.ply").visual.vertex_colors[:, :3] == 188).all()


def test_quads_stay_quads(tmp_path):
    document = load(coloured_ply(tmp_path, faces=[[0, 1, 6, 5], [1, 2, 7]]))
    for name in ("a.vtp", "b.vtk", "c.ply", "d.obj"):
        document = load(document.write(tmp_path / name, unfiltered(document))[0])
    assert (tmp_path / "d.obj").read_text().endswith("f 1 2 7 6\nf 2 3 8\n")


def test_a_texture_stays_in_place_through_every_format(tmp_path):
    document = load(textured_obj(tmp_path, noise(8, 8, 3)))
    points = np.random.default_rng(0).random((100, 3)) * [1, 1, 0]
    expected = own_picture(document)(points)
    for name in ("a.ply", "b.glb", "c.obj", "d.gltf"):
        document = load(document.write(tmp_path / name, unfiltered(document))[0])
        np.testing.assert_allclose(own_picture(document)(points), expected, atol=1e-5)
        assert trimesh.load_mesh(tmp_path / name).visual.uv.max() == 1


@pytest.mark.parametrize("suffix", [".obj", ".ply"])
def test_several_textures_and_an_untextured_part(tmp_path, suffix):
    scene = Gltf().square(nodes=[{"translation": [0, 0, 2]}])
    scene.square(scene.material(plain(51))).square(
        scene.material(plain(102)), nodes=[{"translation": [0, 0, 1]}]
    )
    document = load(scene.save(tmp_path / "in.glb"))
    result = load(document.write(tmp_path / f"out{suffix}", unfiltered(document))[0])
    assert (len(result.surface.vertices), result.surface.area) == (12, 2)
    np.testing.assert_allclose(shown(result, (0.5, 0.5, 0), (0.5, 0.5, 1))[:, 0], [0.2, 0.4])
    assert "2 textures" in refusal(document.check_output, tmp_path / "out.png")


def test_what_does_not_fit_is_refused_before_the_run(tmp_path):
    np.save(tmp_path / "d.npy", VERTICES[:, :2])
    values = load(plain_obj(tmp_path / "m.obj", VERTICES, FACES), data=tmp_path / "d.npy")
    texture = load(textured_obj(tmp_path, noise(8, 8, 4)))
    colours = load(coloured_ply(tmp_path))
    for document, suffix, cure in [
        (values, ".obj", ".ply"),
        (values, ".glb", ".npy"),
        (values, ".curv", ".gii"),
        (texture, ".npy", ".obj"),
        (texture, ".jpg", ".png"),
        (colours, ".stl", ".ply"),
        (colours, "", ".glb"),
    ]:
        message = refusal(document.check_output, tmp_path / "out" / f"a{suffix}")
        assert "cannot hold" in message
        assert cure in message
    assert not (tmp_path / "out").exists()
