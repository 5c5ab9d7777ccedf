import io
import json

import numpy as np
import pytest
import trimesh

from .samples import (
    Gltf,
    inverting,
    load,
    noise,
    painting,
    pixels_of,
    plain,
    refusal,
    save,
    shown,
    split_glb,
    unfiltered,
)

RAMP = np.tile(np.arange(0, 160, 10, np.uint8), (4, 1))


def test_a_glb_changes_only_its_base_colour_image(tmp_path):
    scene = Gltf()
    material = scene.material(noise(8, 8, 3))
    scene.material(plain(7))
    scene.tree["materials"][material]["normalTexture"] = {"index": 1}
    path = scene.square(material).save(tmp_path / "in.glb")
    document = load(path)
    np.testing.assert_allclose(shown(document, (1 / 16, 1 / 16, 0))[0] * 255, noise(8, 8, 3)[0, 0], atol=1e-3)
    assert document.write(tmp_path / "out.glb", inverting(document)) == [tmp_path / "out.glb"]
    (before, old_views), (after, new_views) = split_glb(path), split_glb(tmp_path / "out.glb")
    np.testing.assert_array_equal(pixels_of(io.BytesIO(new_views[0])), 255 - noise(8, 8, 3))
    assert new_views[1:] == old_views[1:]
    assert all(view["byteOffset"] % 4 == 0 for view in after["bufferViews"])
    assert after | {"bufferViews": 0, "buffers": 0} == before | {"bufferViews": 0, "buffers": 0}
    assert trimesh.load_mesh(tmp_path / "out.glb").area == pytest.approx(1)


@pytest.mark.parametrize("output", ["out.glb", "out.gltf"])
@pytest.mark.parametrize(("name", "embed"), [("in.glb", False), ("in.gltf", False), ("in.gltf", True)])
def test_images_inside_and_beside_the_file_are_all_written(tmp_path, name, embed, output):
    save(tmp_path / "maps" / "a b.png", plain(30))
    scene = Gltf()
    for place, image in enumerate([plain(10), {"uri": "maps/a%20b.png"}, plain(50)]):
        scene.square(scene.material(image), nodes=[{"translation": [2 * place, 0, 0]}])
    document = load(scene.save(tmp_path / name, embed))
    written = document.write(tmp_path / "out" / output, inverting(document))
    assert (len(written) == 1) == (name == "in.gltf" and output == "out.glb")
    parts = trimesh.load_scene(written[0]).geometry.values()
    assert [np.asarray(part.visual.material.baseColorTexture).mean() for part in parts] == [245, 225, 205]


def test_other_files_of_a_gltf_are_carried_unchanged(tmp_path):
    scene = Gltf()
    scene.square(scene.material({"uri": save(tmp_path / "colour.png", plain(9)).name}))
    scene.material({"uri": save(tmp_path / "normal.png", plain(8)).name})
    document = load(path := scene.save(tmp_path / "in.gltf"))
    document.write(tmp_path / "out" / "a.gltf", unfiltered(document))
    for name in ("shape.bin", "normal.png"):
        assert (tmp_path / "out" / name).read_bytes() == (tmp_path / name).read_bytes()
    expected = json.loads(path.read_text().replace("colour.png", "a_colour.png"))
    assert json.loads((tmp_path / "out" / "a.gltf").read_text()) == expected


def test_nodes_place_their_meshes_in_world_space(tmp_path):
    scene = Gltf()
    turned = {"rotation": [0.5, 0.5, 0.5, 0.5], "scale": [2, 3, 1], "translation": [5, 0, 0]}
    scene.square(scene.material(plain(9)), nodes=[turned, {}])
    matrix = [2, 0, 0, 0, 0, 2, 0, 0, 0, 0, 2, 0, 0, 0, 7, 1]
    scene.tree["scenes"][0]["nodes"] = [scene.add("nodes", {"children": [0], "matrix": matrix}), 1]
    path = scene.save(tmp_path / "in.glb")
    document = load(path)
    assert document.surface.area == pytest.approx(25)
    np.testing.assert_allclose(document.surface.bounds, trimesh.load_scene(path).bounds, atol=1e-9)
    assert any("average" in note for note in document.notes)


@pytest.mark.parametrize(("wrap", "expected"), [(10497, 20), (33071, 150), (33648, 130)])
def test_the_samplers_wrap_mode_is_honoured(tmp_path, wrap, expected):
    scene = Gltf()
    scene.square(scene.material(RAMP, {"wrapS": wrap}), uv_scale=(2, 1))
    assert shown(load(scene.save(tmp_path / "in.glb")), (18.5 / 32, 0.5, 0)) * 255 == pytest.approx(expected)


def test_a_texture_transform_is_honoured(tmp_path):
    scene = Gltf()
    transform = {"KHR_texture_transform": {"rotation": np.pi / 2, "scale": [1, 0.5], "offset": [0.25, 0]}}
    scene.square(scene.material(RAMP, extensions=transform))
    assert shown(load(scene.save(tmp_path / "in.glb")), (0.9, 5 / 16, 0)) * 255 == pytest.approx(60, abs=1e-3)


@pytest.mark.parametrize(("mode", "indices"), [(5, (0, 1, 2, 3)), (6, (0, 1, 3, 2))])
def test_strips_and_fans(tmp_path, mode, indices):
    path = Gltf().square(colours=np.ones((4, 3), "f4"), indices=indices, mode=mode).save(tmp_path / "in.glb")
    points = np.random.default_rng(0).random((50, 3)) * [1, 1, 0]
    np.testing.assert_allclose(load(path).surface.closest_point(points), points, atol=1e-12)


@pytest.mark.parametrize(("dtype", "white"), [("f4", 1), ("u1", 255), ("u2", 65535)])
def test_vertex_colours_are_linear_and_instances_are_averaged(tmp_path, dtype, white):
    colours = (np.tile([0.2, 0.2, 0.2, 0.6], (4, 1)) * white).astype(dtype)
    path = Gltf().square(colours=colours, nodes=[{}, {"translation": [0, 0, 1]}]).save(tmp_path / "in.glb")
    document = load(path)
    np.testing.assert_allclose(shown(document, (0.5, 0.5, 0)), 0.4845, atol=1e-4)
    document.write(tmp_path / "out.glb", painting(lambda points: points[:, [2, 2, 2]]))
    (before, old_views), (after, new_views) = split_glb(path), split_glb(tmp_path / "out.glb")
    stored = np.frombuffer(new_views.pop(2), dtype).reshape(4, 4)
    np.testing.assert_allclose(stored[:, :3] / white, 0.21404, atol=0.5 / 255)
    np.testing.assert_array_equal(stored[:, 3], colours[:, 3])
    assert (after, new_views) == (before, old_views[:2] + old_views[3:])


def test_textures_and_vertex_colours_in_one_scene(tmp_path):
    scene = Gltf().square(colours=np.zeros((4, 3), "f4"), nodes=[{"translation": [1.25, 0, 0]}])
    document = load(scene.square(scene.material(plain(51))).save(tmp_path / "in.glb"))
    document.write(tmp_path / "out.glb", inverting(document))
    np.testing.assert_allclose(
        shown(load(tmp_path / "out.glb"), (0.5, 0.5, 0), (1.5, 0.5, 0))[:, 0], [0.8, 1]
    )
    assert ".glb" in refusal(document.check_output, tmp_path / "out.ply")


def test_texels_of_meshes_outside_the_scene_are_not_padded_over(tmp_path):
    scene = Gltf()
    material = scene.material(plain(51))
    document = load(
        scene.square(material, uv_scale=0.25).square(material, nodes=[]).save(tmp_path / "in.glb")
    )
    document.write(tmp_path / "out.png", inverting(document))
    assert pixels_of(tmp_path / "out.png")[[1, 10], [1, 10], 0].tolist() == [204, 51]


@pytest.mark.parametrize("name", ["a.glb", "a.gltf"])
def test_a_given_texture_gets_a_material(tmp_path, name):
    document = load(Gltf().square().save(tmp_path / name), texture=save(tmp_path / "t.png", noise(8, 8, 3)))
    document.write(tmp_path / "out" / name, unfiltered(document))
    material = trimesh.load_mesh(tmp_path / "out" / name).visual.material
    np.testing.assert_array_equal(material.baseColorTexture, noise(8, 8, 3))


def test_sparse_positions(tmp_path):
    scene = Gltf().square(colours=np.ones((4, 3), "f4"))
    indices = {"bufferView": scene.view(bytes([3])), "componentType": 5121}
    values = {"bufferView": scene.view(np.array([1, 1, 5], "f4").tobytes())}
    scene.tree["accessors"][0]["sparse"] = {"count": 1, "indices": indices, "values": values}
    assert load(scene.save(tmp_path / "in.glb")).surface.bounds[1].tolist() == [1, 1, 5]


def test_compression_and_cycles_are_refused(tmp_path):
    scene = Gltf().square(colours=np.ones((4, 3), "f4"), nodes=[{"children": [0]}])
    assert "not a tree" in refusal(load, scene.save(tmp_path / "in.glb"))
    scene.tree["extensionsRequired"] = ["KHR_texture_basisu"]
    assert "without compression" in refusal(load, scene.save(tmp_path / "in.glb"))


def test_whole_numbers_may_have_a_point(tmp_path):
    scene = Gltf()
    path = scene.square(scene.material(plain(51))).save(tmp_path / "a.gltf")
    path.write_text(json.dumps(json.loads(path.read_text(), parse_int=float)))
    np.testing.assert_allclose(shown(load(path), (0.5, 0.5, 0)), 0.2)
