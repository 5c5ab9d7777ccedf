"""Faces that lie on one spot of the atlas get texels of their own."""

import json
import shutil
import subprocess

import numpy as np
import pytest
import trimesh
from atlases import Box, opened, psnr, save, waves
from scipy.ndimage import map_coordinates
from walls import repair, squares, wall, write_obj

import chunkcpm as cpm

ORANGE = (1, 0.5, 0.15)
VALIDATE = """require("gltf-validator").validateBytes(require("fs").readFileSync(process.argv[1]))
.then(report => console.log(JSON.stringify(report.issues)))"""


def paint(points):
    return waves(points / 3)


def box_without_a_corner(folder, suffix):
    box = Box(side=24, cuts=4)
    atlas = box.painted(paint, gutter=2)
    atlas[:4, :4] = ORANGE
    spot = 2 / box.shape[1], 1 - 2 / box.shape[0]
    path = box.write(folder, atlas, moved=lambda middle: spot if middle.min() > 0.7 else None)
    return path if suffix == ".obj" else cpm.repair_file(path, folder / f"box{suffix}", only="specks")[0]


def as_rendered(path, image):
    """Return the corners and UVs of the triangles as trimesh reads them, and the colours at their middles."""
    (mesh,) = trimesh.load_scene(path, process=False).dump()
    uv = mesh.visual.uv[mesh.faces]
    if path.suffix in (".glb", ".gltf"):
        image = np.array(mesh.visual.material.baseColorTexture) / 255
    else:
        image = opened(image)
    x, y = (uv.mean(axis=1) * [1, -1] + [0, 1]).T * np.array(image.shape[1::-1])[:, None] - 0.5
    colours = np.column_stack([map_coordinates(image[..., band], (y, x), order=1) for band in range(3)])
    return mesh.vertices[mesh.faces], uv, colours


@pytest.mark.parametrize("suffix", [".obj", ".ply", ".glb", ".gltf"])
def test_unseen_faces_are_painted_and_no_other_face_changes(tmp_path, suffix):
    path = box_without_a_corner(tmp_path, suffix)
    written, said = repair(path)
    corners, uv, colours = as_rendered(path, next(tmp_path.glob("*skin0.png"), None))
    images = [each for each in written if each.suffix == ".png"]
    new_corners, new_uv, new_colours = as_rendered(written[0], images[0] if images else None)
    is_unseen = np.ptp(uv, axis=1).max(axis=1) == 0
    assert is_unseen.sum() == 6 and "6 unseen triangles" in said and "UVs change" in said
    assert (new_corners == corners).all()
    assert (new_uv == uv)[~is_unseen].all() and (new_colours == colours)[~is_unseen].all()
    assert psnr(new_colours, paint(corners.mean(axis=1)), is_unseen) > 33
    assert "the picture is sound" in repair(written[0], dry_run=True)[1]


def test_the_khronos_validator_passes_the_new_uvs(tmp_path):
    if not shutil.which("node") or subprocess.run(["node", "-r", "gltf-validator", "-e", ""]).returncode:
        pytest.skip("needs Node.js, with gltf-validator on NODE_PATH")
    written, _ = repair(box_without_a_corner(tmp_path, ".glb"))
    issues = json.loads(subprocess.check_output(["node", "-e", VALIDATE, written[0]]))
    assert issues["numErrors"] == issues["numWarnings"] == 0


def test_an_image_alone_cannot_hold_new_uvs(tmp_path):
    written, said = repair(box_without_a_corner(tmp_path, ".obj"), "skin.png")
    assert "write a mesh" in said and "No holes" not in said
    assert (opened(written[0]) == opened(tmp_path / "skin0.png")).all()


def test_in_a_full_atlas_they_show_the_nearest_seen_face(tmp_path):
    polygons = [(np.c_[uv, np.zeros(4)], uv) for uv in squares(4)]
    polygons += [(np.c_[uv / 4 + [1, 0.25], np.zeros(4)], np.full((4, 2), 0.2)) for uv in squares(1)]
    written, said = repair(write_obj(tmp_path, wall(), polygons))
    corners, _, colours = as_rendered(written[0], tmp_path / "scan.png")
    assert "Holes: 2 unseen triangles find no room" in said and "stay as they are" not in said
    assert np.abs(colours[corners[..., 0].max(axis=1) > 1] - wall()[60, -1]).max() < 0.02


def test_a_plain_part_on_a_spot_of_the_colour_around_it_is_paint(tmp_path):
    box = Box(side=24, cuts=4)
    atlas = box.painted(lambda points: np.where(points[..., :1] > 0.3, ORANGE, paint(points)), gutter=2)
    atlas[:4, :4] = ORANGE
    spot = 2 / box.shape[1], 1 - 2 / box.shape[0]
    path = box.write(tmp_path, atlas, moved=lambda middle: spot if middle.min() > 0.7 else None)
    assert "UVs change" not in repair(path, only="holes")[1]


def test_faces_that_cannot_be_filled_are_named(tmp_path):
    path = write_obj(tmp_path, wall(), [(np.c_[uv, np.zeros(4)], uv) for uv in squares(2)])
    save(tmp_path / "unseen.png", np.full((4, 4, 3), ORANGE))
    with next(tmp_path.glob("*.mtl")).open("a") as library:
        library.write("\nnewmtl unseen\nmap_Kd unseen.png\n")
    with path.open("a") as mesh:
        mesh.write("\nv 1 0 0\nv 2 0 0\nv 1 0.5 0\nv 2 1 0\nvt 0.5 0.5\nf -1 -2 -3\n")
        mesh.write("usemtl unseen\nf -4/-1 -3/-1 -2/-1\n")
    said = repair(path)[1]
    assert "1 unseen triangles have a small texture to themselves" in said
    assert "1 triangles have no texture or no UVs" in said and "is sound" not in said
