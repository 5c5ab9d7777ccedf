import base64
import json
import re
import shutil
import subprocess

import numpy as np
import pytest
from PIL import Image

import chunkcpm as cpm
from chunkcpm import io, render
from chunkcpm.errors import InputError
from chunkcpm.surfaces.sites import Sites

LEVEL = render.View(azimuth=0, elevation=0, pixels=96)

# Just enough of a browser. It prints the middle pixel before and after a quarter turn downward.
BROWSER = """
let image;
const context = { createImageData: (w, h) => ({ data: new Uint8ClampedArray(4 * w * h) }),
                  putImageData: (shown) => (image = shown) };
const element = { style: {}, getContext: () => context, setPointerCapture() {} };
Object.assign(globalThis, { document: { getElementById: () => element }, requestAnimationFrame: (f) => f() });
const middle = () => [...image.data.slice(4 * (48 * 96 + 48)).slice(0, 4)];
new Function(require("fs").readFileSync(0, "utf8"))();
const before = middle();
element.onpointerdown({ clientX: 0, clientY: 0 });
element.onpointermove({ clientX: 0, clientY: 48 });
console.log(JSON.stringify([before, middle()]));
"""


def test_animation_has_a_frame_for_each_snapshot(heat_store, tmp_path):
    film = render.animation(heat_store, view=LEVEL, fps=5)
    with Image.open(film.save(tmp_path / "run.gif")) as gif:
        assert (gif.n_frames, gif.info["duration"]) == (7, 200)
    assert "data:image/gif;base64," in film._repr_html_()
    with pytest.raises(InputError, match=r"\.gif"):
        film.save(tmp_path / "run.mp4")


def test_rotatable_page_stands_alone_and_covers_all_sides(heat_store, tmp_path):
    viewer = render.rotatable(heat_store, points=5000, view=LEVEL)
    page = viewer.save(tmp_path / "run.html").read_text()
    assert not re.search(r"https?:|<[^>]* (src|href)=", page)
    assert "srcdoc=" in viewer._repr_html_()
    cloud = json.loads(re.search(r"const cloud = (.*);", page)[1])
    places = np.frombuffer(base64.b64decode(cloud["places"]), "<i2").reshape(-1, 3) / 32767
    assert len(places) == pytest.approx(5000, rel=0.2)
    np.testing.assert_allclose(np.linalg.norm(places, axis=1), 1, atol=0.01)
    np.testing.assert_allclose(places.mean(axis=0), 0, atol=0.03)
    assert float(cloud["bar"]["ticks"][0]) == pytest.approx(10 * np.exp(-2 * 0.09), rel=0.03)


@pytest.mark.skipif(not shutil.which("node"), reason="needs Node.js to run the page's script")
def test_dragging_down_brings_the_top_into_view(ball):
    def red_cap(points):
        return np.where(points[:, 2:] > 0.7, (1.0, 0, 0), (0, 0, 1.0))

    page = render.rotatable(ball, red_cap, points=5000, view=LEVEL).page
    script = re.search(r"<script>(.*)</script>", page, re.DOTALL)[1]
    done = subprocess.run(["node", "-e", BROWSER], input=script, capture_output=True, text=True, check=True)
    assert (np.array(json.loads(done.stdout)) > 128).tolist() == [[0, 0, 1, 1], [1, 0, 0, 1]]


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
