"""Pictures are read and written by face, and a pixel's site gives that pixel."""

import pickle

import numpy as np
import pytest
import xarray as xr
import zarr

from chunkcpm.surfaces import Mesh
from chunkcpm.surfaces.sites import Sites, on_faces

from .samples import (
    QUAD,
    SQUARE,
    UNIT_UV,
    load,
    noise,
    pixels_of,
    plain_obj,
    read_latlon,
    save,
    sheet,
    textured_obj,
)


def echo(document):
    """The document's own pixels, after a check that each site lies on its face."""

    def evaluate(batches):
        for sites in batches:
            if isinstance(mesh := document.surface, Mesh):
                faces, weights = on_faces(mesh, sites)
                np.testing.assert_array_equal(faces, sites.faces)
                found = np.einsum("nc,ncx->nx", weights, mesh.vertices[mesh.faces[faces]])
                np.testing.assert_allclose(found, sites.points, atol=1e-4)
            yield document.picture(0.0)(sites)

    return evaluate


@pytest.mark.parametrize("height", [1, 1e-6, 1e-13, 0])
def test_barycentric_coordinates_survive_slivers(height):
    mesh = Mesh([[0, 0, 0], [1, 0, 0], [0.3, height, 0], [0, 0, 1]], [[2, 0, 1], [0, 1, 3]])
    corners = mesh.vertices[mesh.faces[0]]
    points = np.r_[np.eye(3), np.random.default_rng(0).dirichlet((1, 1, 1), 50), [[0, -0.5, 1.5]]] @ corners
    _, weights = on_faces(mesh, Sites(points, np.zeros(len(points), np.int32)))
    np.testing.assert_allclose(weights[:3], np.eye(3), atol=1e-9)
    np.testing.assert_allclose((weights @ corners)[:-1], points[:-1], atol=1e-12)
    np.testing.assert_allclose(weights[-1], [0, 0, 1], atol=1e-9)


def test_faces_that_coincide_keep_their_own_texels(tmp_path, monkeypatch):
    halves = "vt 0 0\nvt .5 0\nvt .5 1\nvt 0 1\nvt .5 0\nvt 1 0\nvt 1 1\nvt .5 1\n"
    pixels = noise(16, 32, 3)
    document = load(textured_obj(tmp_path, pixels, SQUARE + halves + QUAD + "f 4/8 3/7 2/6 1/5\n"))
    monkeypatch.delattr(Mesh, "locate")
    document.write(tmp_path / "out.png", echo(document))
    np.testing.assert_array_equal(pixels_of(tmp_path / "out.png"), pixels)


def test_vertices_that_coincide_keep_their_own_values(tmp_path):
    vertices, faces = sheet()
    mesh = plain_obj(tmp_path / "m.obj", np.r_[vertices, vertices], np.r_[faces, faces + 25, [[0, 0, 1]]])
    np.save(tmp_path / "in.npy", values := np.random.default_rng(0).random(50, np.float32))
    document = load(mesh, data=tmp_path / "in.npy")
    document.write(tmp_path / "out.npy", echo(document))
    np.testing.assert_allclose(np.load(tmp_path / "out.npy"), values, atol=1e-7)


@pytest.mark.parametrize("output", ["out.png", "out.npy"])
def test_sites_in_a_volume_number_the_faces_of_the_surface(tmp_path, output):
    zarr.create_array(tmp_path / "v.zarr", data=np.full((3, 3, 3), 7, np.uint8))
    mesh = textured_obj(tmp_path, noise(4, 4, 3), SQUARE + "v 2 0 0\n" + UNIT_UV + "f 2 5 3\n" + QUAD)
    document = load(mesh, data=tmp_path / "v.zarr", axes="zyx")
    path = document.write(tmp_path / output, echo(document))[0]
    np.testing.assert_allclose(np.load(path) if output.endswith("npy") else pixels_of(path), 7)


def test_pixels_of_a_panorama_are_their_own(tmp_path):
    pixels = noise(8, 16, 3)
    document = load(save(tmp_path / "sky.png", pixels), surface="sphere")
    document.write(tmp_path / "out.png", echo(document))
    np.testing.assert_array_equal(pixels_of(tmp_path / "out.png"), pixels)


def test_cells_of_an_uneven_grid_are_their_own():
    values = np.random.default_rng(0).random((5, 4))
    values[-1], values[1, 1] = 0.5, np.nan
    field = read_latlon(xr.DataArray(values, {"lat": [0, 5, 30, 70, 90], "lon": [0, 10, 15, 40]}))
    np.testing.assert_allclose(field.filtered(echo(field)), values, atol=1e-6)


def test_tiles_are_raw_and_lie_within_one_chart(tmp_path):
    uv = "vt 0 0\nvt .4 0\nvt .4 1\nvt 0 1\nvt .4 0\nvt 1 0\nvt 1 1\nvt .4 1\n"
    body = SQUARE + SQUARE.replace(" 0\n", " 1\n") + uv + QUAD + "f 5/5 6/6 7/7 8/8\n"
    pixels = noise(16, 64, 3)
    document = load(textured_obj(tmp_path, pixels, body))
    np.testing.assert_allclose(
        document.tiles(16, 9) * 255, [pixels[:, x : x + 16] for x in (0, 32, 48)], atol=1e-3
    )
    assert (len(document.tiles(16, 2)), document.tiles(32, 9).shape) == (2, (0, 32, 32, 3))
    sizes, counts = document.pixel_sizes()
    np.testing.assert_allclose([sizes**-2, counts], [[614.4, 409.6]] * 2, rtol=1e-5)
    size_at = pickle.loads(pickle.dumps(document.pixel_size_at()))
    for sites in document.sites():
        np.testing.assert_allclose(size_at(sites), np.where(sites.faces < 2, sizes[1], sizes[0]), rtol=1e-5)


def test_a_volumes_tiles_are_slices_along_the_surface(tmp_path):
    zarr.create_array(tmp_path / "v.zarr", data=(voxels := noise(16, 5, 16)))
    vertices, faces = sheet()
    mesh = plain_obj(tmp_path / "m.obj", 15 * vertices[:, [0, 2, 1]] + (0, 3, 0), faces)
    tiles = load(mesh, data=tmp_path / "v.zarr", axes="xyz").tiles(8, 9)
    np.testing.assert_array_equal(
        tiles[..., 0], [voxels[x : x + 8, 3, z : z + 8] for x in (0, 8) for z in (0, 8)]
    )


def test_a_panoramas_pixels_add_up_to_the_sphere(tmp_path):
    document = load(save(tmp_path / "sky.png", noise(32, 64)), surface="sphere")
    sizes = np.concatenate([document.pixel_size_at()(sites) for sites in document.sites()])
    assert np.sum(sizes**2) == pytest.approx(4 * np.pi, rel=1e-5)
    assert document.pixel_sizes()[1].sum() == 32 * 64
