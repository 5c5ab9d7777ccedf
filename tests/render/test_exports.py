import numpy as np
import pytest
from PIL import Image

import chunkcpm as cpm
from chunkcpm import io, render
from chunkcpm.errors import InputError
from chunkcpm.surfaces.sites import Sites

LEVEL = render.View(azimuth=0, elevation=0, pixels=96)


def test_animation_has_a_frame_for_each_snapshot(heat_store, tmp_path):
    film = render.animation(heat_store, view=LEVEL, fps=5)
    with Image.open(film.save(tmp_path / "run.gif")) as gif:
        assert (gif.n_frames, gif.info["duration"]) == (7, 200)
    assert "data:image/gif;base64," in film._repr_html_()
    with pytest.raises(InputError, match=r"\.gif"):
        film.save(tmp_path / "run.mp4")


def read_back(path):
    document = io.read(path)
    vertices = document.surface.vertices
    return document.surface, document.picture(1e-6)(Sites(vertices))[:, 0]


def test_vtk_file_holds_the_snapshot_on_the_surface(heat_store, tmp_path):
    mesh, values = read_back(render.write_vtk(tmp_path / "new" / "run.vtp", heat_store, 0))
    assert mesh.area == pytest.approx(4 * np.pi, rel=0.02)
    np.testing.assert_allclose(values, 10 * mesh.vertices[:, 2], atol=0.01)


@pytest.mark.parametrize(("most", "triangles"), [(1000, 256), (10**6, 4096)])
def test_coarse_mesh_is_refined_toward_h(tmp_path, most, triangles):
    band = cpm.Band.build(cpm.Mesh(np.eye(3), [[0, 1, 2]]), 0.03)
    field = band.sample(lambda points: points[:, 0])
    mesh, values = read_back(render.write_vtk(tmp_path / "u.vtp", band, field, max_triangles=most))
    assert (len(mesh.faces), mesh.area) == (triangles, pytest.approx(band.surface.area))
    np.testing.assert_allclose(values, mesh.vertices[:, 0], atol=0.01)
