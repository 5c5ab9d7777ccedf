import numpy as np
import pytest
from PIL import Image

import chunkcpm as cpm


@pytest.fixture(scope="session")
def ball():
    return cpm.Band.build(cpm.Sphere(1.0), 0.1, chunk_nodes=4096)


@pytest.fixture(scope="session")
def heat_store(ball, tmp_path_factory):
    """u = 10 z, which heat shrinks by exp(−2t)."""
    store = tmp_path_factory.mktemp("render") / "heat.zarr"
    u0 = ball.sample(lambda points: 10 * points[:, 2])
    cpm.diffuse(ball, u0, cpm.Gaussian(), steps=60, store=store, checkpoint_every=10)
    return store


@pytest.fixture(scope="session")
def run_without_surface(tmp_path_factory):
    """A store cannot keep a user's function, here that of the unit sphere."""
    surface = cpm.ClosestPointSurface(cpm.Sphere(1.0).closest_point, [[-1] * 3, [1] * 3])
    band = cpm.Band.build(surface, 0.1)
    store = tmp_path_factory.mktemp("render") / "own.zarr"
    cpm.diffuse(
        band, band.sample(lambda points: np.array(points[:, 2])), cpm.Gaussian(), steps=1, store=store
    )
    return cpm.open_run(store)


@pytest.fixture
def textured_square(tmp_path):
    """Writes a unit square that faces +z and shows these texels, and gives the path of its OBJ file."""

    def write(name, texels):
        Image.fromarray(texels).save(tmp_path / f"{name}.png")
        (tmp_path / f"{name}.mtl").write_text(f"newmtl a\nmap_Kd {name}.png\n")
        corners = "".join(f"v {x} {y} 0\nvt {x} {y}\n" for x, y in ((0, 0), (1, 0), (1, 1), (0, 1)))
        faces = "f 1/1 2/2 3/3\nf 1/1 3/3 4/4\n"
        (tmp_path / f"{name}.obj").write_text(f"mtllib {name}.mtl\nusemtl a\n{corners}{faces}")
        return tmp_path / f"{name}.obj"

    return write
