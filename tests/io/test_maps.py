import base64
import json

import numpy as np
import pytest
from PIL import Image

import chunkcpm as cpm
from chunkcpm import io
from chunkcpm.options import ReadOptions

SIDE = 48
CORNERS = np.array([[0, 0], [1, 0], [1, 1], [0, 0], [1, 1], [0, 1]], "f4")


def save(path, picture, **options):
    Image.fromarray(np.round(255 * np.clip(picture, 0, 1)).astype(np.uint8)).save(path, **options)


def load(path):
    return np.asarray(Image.open(path)).astype(int)


def speckle(*shape):
    return 0.5 + 0.1 * np.random.default_rng(0).normal(size=shape)


def gltf(folder, material, images, **attributes):
    arrays = {
        "POSITION": np.c_[CORNERS, np.zeros(6)],
        "TEXCOORD_0": CORNERS * [0.4, 1],
        "TEXCOORD_1": CORNERS * [0.4, 1] + [0.6, 0],
    } | attributes
    parts = [array.astype("<f4").tobytes() for array in arrays.values()]
    starts, data = np.cumsum([0, *map(len, parts)]).tolist(), b"".join(parts)
    tree = {
        "asset": {"version": "2.0"},
        "nodes": [{"mesh": 0}],
        "meshes": [{"primitives": [{"attributes": {k: n for n, k in enumerate(arrays)}, "material": 0}]}],
        "materials": [material],
        "textures": [{"source": n} for n in range(len(images))],
        "images": [{"uri": name} for name in images],
        "accessors": [
            {"bufferView": n, "componentType": 5126, "count": 6, "type": f"VEC{array.shape[1]}"}
            for n, array in enumerate(arrays.values())
        ],
        "bufferViews": [
            {"buffer": 0, "byteOffset": starts[n], "byteLength": len(part)} for n, part in enumerate(parts)
        ],
        "buffers": [{"byteLength": len(data), "uri": "data:;base64," + base64.b64encode(data).decode()}],
    }
    (folder / "scan.gltf").write_text(json.dumps(tree))
    return folder / "scan.gltf"


def shown(path, *keys):
    tree = json.loads(path.read_text())
    use = tree["materials"][tree["meshes"][0]["primitives"][0]["material"]]
    for key in keys:
        use = use[key]
    return load(path.parent / tree["images"][tree["textures"][use["index"]]["source"]]["uri"])


def painted(path, shade=0.2, **options):
    """Write the file with its whole picture in one shade."""
    document, output = io.read(path, ReadOptions(**options)), path.parent / "out" / path.name
    width = len(document.channels)
    document.write(output, lambda batches: (np.full((len(b.points), width), shade, "f4") for b in batches))
    return output


@pytest.mark.parametrize("options", [{"map": "occlusion"}, {"texture": "ao.png"}])
def test_a_map_is_read_through_its_own_uvs_and_stays_in_its_slot(tmp_path, monkeypatch, options):
    monkeypatch.chdir(tmp_path)
    save("colour.png", speckle(SIDE, SIDE, 3))
    save("ao.png", speckle(SIDE, SIDE))
    material = {
        "pbrMetallicRoughness": {"baseColorTexture": {"index": 0}},
        "occlusionTexture": {"index": 1, "texCoord": 1},
    }
    output = painted(gltf(tmp_path, material, ["colour.png", "ao.png"]), **options)
    occlusion = shown(output, "occlusionTexture")
    assert (occlusion[:, 30:] == 51).all()
    np.testing.assert_array_equal(occlusion[:, 5:20], load("ao.png")[:, 5:20])
    np.testing.assert_array_equal(
        shown(output, "pbrMetallicRoughness", "baseColorTexture"), load("colour.png")
    )


@pytest.mark.parametrize("image", ["packed.png", "packed.jpg"])
@pytest.mark.parametrize(("name", "band"), [("occlusion", 0), ("roughness", 1)])
def test_the_other_bands_of_a_packed_image_are_spared(tmp_path, image, name, band):
    save(tmp_path / image, speckle(SIDE, SIDE, 3))
    use = {"index": 0}
    material = {
        "pbrMetallicRoughness": {"metallicRoughnessTexture": use, "baseColorTexture": use},
        "occlusionTexture": use,
    }
    output, before = painted(path := gltf(tmp_path, material, [image]), map=name), load(tmp_path / image)
    for after in (
        shown(output, "occlusionTexture"),
        shown(output, "pbrMetallicRoughness", "metallicRoughnessTexture"),
    ):
        assert (after[:, :19, band] == 51).all()
        np.testing.assert_array_equal(np.delete(after, band, axis=2), np.delete(before, band, axis=2))
    np.testing.assert_array_equal(shown(output, "pbrMetallicRoughness", "baseColorTexture"), before)
    with pytest.raises(cpm.InputError, match=f"{name} map of"):
        io.read(path, ReadOptions(map=name)).check_output(tmp_path / "out.obj")


def test_an_image_can_be_given_for_a_map_that_the_file_lacks(tmp_path):
    save(tmp_path / "glow.png", speckle(SIDE, SIDE, 3))
    path = gltf(tmp_path, {}, [])
    with pytest.raises(cpm.InputError, match="has no emissive map: give its image as --texture"):
        painted(path, map="emissive")
    assert (
        shown(painted(path, map="emissive", texture=tmp_path / "glow.png"), "emissiveTexture")[:, :19] == 51
    ).all()


def strip(folder, second, library):
    """A flat strip in two charts. The second has these corners in the image."""
    points = [(0, 0), (1, 0), (1, 1), (0, 1), (1, 0), (2, 0), (2, 1), (1, 1)]
    uv = np.array([(8, 8), (40, 8), (40, 40), (8, 40), *second]) / [2 * SIDE, SIDE]
    lines = [f"v {x} {y} 0\nvt {u} {v}" for (x, y), (u, v) in zip(points, uv, strict=True)]
    faces = ["vn 0 0 1", "f 1/1/1 2/2/1 3/3/1 4/4/1", "f 5/5/-1 6/6/-1 7/7/-1 8/8/-1"]
    (folder / "scan.obj").write_text("\n".join(["mtllib scan.mtl", "usemtl m", *lines, *faces, ""]))
    (folder / "scan.mtl").write_text(f"newmtl m\n{library}\n")
    return folder / "scan.obj"


@pytest.mark.parametrize("green", [1, -1])
@pytest.mark.parametrize(
    ("second", "tilt"),
    [
        ([(88, 40), (56, 40), (56, 8), (88, 8)], (-0.4, -0.2)),
        ([(88, 8), (88, 40), (56, 40), (56, 8)], (-0.2, 0.4)),
        ([(88, 8), (56, 8), (56, 40), (88, 40)], (-0.4, 0.2)),
    ],
    ids=["half a turn", "a quarter turn", "mirrored"],
)
def test_turned_charts_of_a_normal_map_agree(tmp_path, second, tilt, green):
    normals = np.full((SIDE, 2 * SIDE, 3), 0.8**0.5)
    normals[:, :SIDE, :2], normals[:, SIDE:, :2] = (0.4, 0.2), tilt
    normals[..., 1] *= green
    save(tmp_path / "normal.png", 0.5 + normals / 2 + (speckle(*normals.shape) - 0.5) / 5)
    save(tmp_path / "colour.png", speckle(SIDE, SIDE, 3))
    path = strip(tmp_path, second, "map_Kd colour.png\nmap_Bump -bm 1 normal.png")
    cpm.filter_file(path, output := tmp_path / "out/scan.obj", "gaussian", fwhm=0.4, h=0.06, map="normal")
    names = {
        line.split()[0]: line.split()[-1] for line in output.with_suffix(".mtl").read_text().splitlines()
    }
    np.testing.assert_array_equal(load(output.parent / names["map_Kd"]), load(tmp_path / "colour.png"))
    result, in_use = (
        load(output.parent / names["map_Bump"]) / 127.5 - 1,
        np.ix_(range(8, 40), np.r_[8:40, 56:88]),
    )
    assert np.abs(result - normals)[in_use].max() < 0.025
    assert np.abs(np.linalg.norm(result, axis=2) - 1)[in_use].max() < 0.008


def test_a_files_own_normals_and_tangents_make_the_frame(tmp_path):
    save(tmp_path / "normal.png", np.full((SIDE, SIDE, 3), (0.8, 0.5, 0.9)))
    frames = {"NORMAL": np.tile([0.6, 0, 0.8], (6, 1)), "TANGENT": np.tile([0, 1, 0, 1], (6, 1))}
    path = gltf(tmp_path, {"normalTexture": {"index": 0}}, ["normal.png"], **frames)
    document = io.read(path, ReadOptions(map="normal"))
    directions = 2 * document.picture(0)(next(document.sites())) - 1
    assert np.abs(directions - [0.48, 0.6, 0.64]).max() < 0.01
    document.write(output := tmp_path / "out/scan.gltf", lambda batches: map(document.picture(0), batches))
    np.testing.assert_array_equal(shown(output, "normalTexture"), load(tmp_path / "normal.png"))


def test_obj_maps_keep_their_statements(tmp_path):
    save(tmp_path / "packed.png", speckle(SIDE, 2 * SIDE, 3))
    second = [(56, 8), (88, 8), (88, 40), (56, 40)]
    path = strip(
        tmp_path, second, "map_Pr -imfchan b packed.png\nmap_Pm -imfchan r packed.png\nbump packed.png"
    )
    output, before = painted(path, map="roughness"), load(tmp_path / "packed.png")
    roughness, metal, _ = (
        load(output.parent / line.split()[-1])
        for line in output.with_suffix(".mtl").read_text().splitlines()[1:]
    )
    assert (roughness[8:40, 8:40, 2] == 51).all()
    np.testing.assert_array_equal(roughness[..., :2], before[..., :2])
    np.testing.assert_array_equal(metal, before)
    for options, words in (
        ({"map": "normal"}, "holds no directions"),
        ({"map": "gloss"}, "--map"),
        ({"map": "occlusion"}, "or choose --map normal"),
    ):
        with pytest.raises(cpm.InputError, match=words):
            painted(path, **options)


@pytest.mark.parametrize("command", ["filter --method gaussian --fwhm 0.2", "denoise", "repair"])
def test_each_command_cleans_the_map_alone(cli, tmp_path, command):
    save("colour.png", speckle(2 * SIDE, 2 * SIDE, 3))
    packed = 0.5 + (speckle(2 * SIDE, 2 * SIDE, 3) - 0.5) * (0.02 if command == "repair" else 0.4)
    if command == "repair":
        dots = np.random.default_rng(0).choice(150, 16, replace=False)  # A few would pass for detail.
        packed[4 + 6 * (dots // 10), 61 + 3 * (dots % 10)] = packed[30, 20] = 0
    save("packed.png", packed)
    material = {
        "pbrMetallicRoughness": {"baseColorTexture": {"index": 0}, "metallicRoughnessTexture": {"index": 1}},
        "occlusionTexture": {"index": 1, "texCoord": 1},
    }
    name, *options = command.split()
    path = gltf(tmp_path, material, ["colour.png", "packed.png"])
    output = tmp_path / "out/scan.gltf"
    assert cli(name, path, output, "--map=occlusion", *options)[0] == 0
    before, after = load("packed.png"), shown(output, "occlusionTexture")
    assert np.abs(after[:, 58:, 0] - 127.5).max() < np.abs(before[:, 58:, 0] - 127.5).max() / 3
    np.testing.assert_array_equal(after[:, 10:40], before[:, 10:40])
    np.testing.assert_array_equal(after[..., 1:], before[..., 1:])
    np.testing.assert_array_equal(
        shown(output, "pbrMetallicRoughness", "baseColorTexture"), load("colour.png")
    )


def test_a_denoised_normal_map_has_unit_length_and_no_seam(tmp_path):
    normals = np.full((SIDE, 2 * SIDE, 3), 0.8**0.5)
    normals[:, :SIDE, :2], normals[:, SIDE:, :2] = (0.4, 0.2), (-0.4, -0.2)
    save(tmp_path / "normal.png", 0.5 + normals / 2 + (speckle(*normals.shape) - 0.5) / 5)
    path = strip(tmp_path, [(88, 40), (56, 40), (56, 8), (88, 8)], "norm normal.png")
    written = cpm.denoise_file(path, tmp_path / "out/scan.obj", map="normal")
    result = load(next(file for file in written if file.suffix == ".png")) / 127.5 - 1
    in_use = np.ix_(range(8, 40), np.r_[8:40, 56:88])
    assert np.abs(result - normals)[in_use].max() < 0.04
    assert np.abs(np.linalg.norm(result, axis=2) - 1)[in_use].max() < 0.008
