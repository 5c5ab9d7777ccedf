"""Colour stays on the surface: bending changes nothing, and parts that only meet do not mix."""

import numpy as np
import pytest
from finite_elements import relative_error, smoothing_case
from folds import BENDS, bent_against_flat, crumpled
from shapes import METHODS, dome, grid_faces, hull, in_cells, points_on, psnr, sphere_points, turned, waves

import chunkcpm as cpm
from chunkcpm import io
from chunkcpm.band import stored_band
from chunkcpm.band.evaluation import evaluate_at
from chunkcpm.surfaces.sites import Sites


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("bend", BENDS)
def test_bending_changes_nothing(bend, seed):
    names = "gaussian", "edge", "coherence"
    gaussian, edge, coherence = bent_against_flat(bend, seed, names, soup=seed % 2)[0]
    assert gaussian > 52
    assert edge > 42
    assert coherence > 36


def test_a_single_band_mixes_the_turns_of_a_roll():
    assert bent_against_flat("rolled", 0, ["gaussian"], sheets=False)[0][0] < 40


def square(side=20, cells=5, across=(0, 1), at=(0, 0, 0)):
    vertices = np.zeros(((cells + 1) ** 2, 3))
    vertices[:, across] = side * (np.indices((cells + 1,) * 2).reshape(2, -1).T / cells - 0.5)
    return vertices + at, grid_faces(cells + 1, cells + 1)


def together(*parts):
    firsts = np.cumsum([0, *(len(vertices) for vertices, _ in parts)])
    faces = np.vstack([faces + first for (_, faces), first in zip(parts, firsts, strict=False)])
    return cpm.Mesh(turned(np.vstack([vertices for vertices, _ in parts])), faces)


def reverse(part):
    return part[0], part[1][:, ::-1]


def globe(radius, at=0.0):
    mesh = hull(radius * sphere_points(600))
    return mesh.vertices + at, mesh.faces


MEETINGS = {
    "crossing planes": lambda: (square(), square(across=(0, 2))),
    "planes that cross along edges of both": lambda: (square(cells=4), square(cells=4, across=(0, 2))),
    "a decal": lambda: (square(), square(7, 3, at=(1, 2, 0))),
    "a raised decal": lambda: (square(), square(7, 3, at=(1, 2, 0.05))),
    "a leaf": lambda: (square(), reverse(square())),
    "a wall on a floor": lambda: (square(), square(10, 3, (0, 2), (0, 1, 5))),
    "touching balls": lambda: (globe(6), globe(6, (11.98, 0, 0))),
}


@pytest.mark.parametrize("meeting", MEETINGS)
def test_parts_that_meet_do_not_mix(meeting):
    parts = MEETINGS[meeting]()
    mesh, first = together(*parts), len(parts[0][1])
    stored = stored_band(band := cpm.Band.build(mesh, 1.0))
    faces = np.concatenate([stored.layout.read_sites(chunk).faces for chunk in stored.layout.chunks])
    centres = Sites(mesh.vertices[mesh.faces].mean(axis=1), np.arange(len(mesh.faces), dtype=np.int32))
    for name in METHODS:
        u = cpm.diffuse(band, (faces >= first)[:, None], in_cells(name, 1.0), time=7.7)
        np.testing.assert_allclose(evaluate_at(stored, u, centres)[:, 0], centres.faces >= first, atol=1e-4)


def soup(part):
    return part[0][part[1].ravel()], np.arange(part[1].size).reshape(-1, 3)


def halves(gap, cells=5):
    return together(square(at=(-10 - gap / 2, 0, 0)), square(cells=cells, at=(10 + gap / 2, 0, 0)))


SEAMS = {
    "soup": lambda: together(*(soup(square(at=(x, 0, 0))) for x in (-10, 10))),
    "flipped faces": lambda: together(square(at=(-10, 0, 0)), reverse(square(at=(10, 0, 0)))),
    "T-junctions": lambda: halves(0, 7),
    "a hairline": lambda: halves(1e-3),
    "a crack": lambda: halves(0.3, 7),
}


@pytest.mark.parametrize("seam", SEAMS)
def test_seams_do_not_show(seam):
    whole = square(cells=10)[0] * (2, 1, 1), grid_faces(11, 11)
    near_seam = turned(np.random.default_rng(0).uniform(-1, 1, (3000, 3)) * (4, 9, 0))
    results = []
    for mesh in (together(whole), SEAMS[seam]()):
        band = cpm.Band.build(mesh, 1.0)
        u0 = band.sample(lambda points: waves()(points / 15))
        runs = (cpm.diffuse(band, u0, in_cells(name, 1.0), time=7.7) for name in ("gaussian", "edge"))
        results.append([band.evaluate(u, near_seam) for u in runs])
    # In a crack there is no picture to sample.
    assert min(map(psnr, *results)) > (45 if seam == "a crack" else 50)


@pytest.mark.parametrize(
    "surface", [hull(sphere_points(3000) * [1, 0.8, 0.7]), dome(), cpm.Torus()], ids=["egg", "dome", "torus"]
)
def test_a_smooth_surface_is_one_sheet(surface):
    band = cpm.Band.build(surface, 0.05)
    assert not band.dataset.sheet.values.any()
    assert band.nodes == cpm.Band.build(surface, 0.05, sheets=False).nodes


def test_a_sheet_and_a_grid_point_name_a_node():
    nodes = cpm.Band.build(crumpled(1500), 1.0).dataset
    names = np.stack([nodes[name].values for name in ("sheet", "i", "j", "k")], axis=1)
    assert len(np.unique(names[:, 1:], axis=0)) < len(np.unique(names, axis=0)) == len(names)


def smoothing_error(mesh, fwhm, folder):
    """On a band at the data's pixel size. Without `h`, the values would be smoothed on the mesh itself."""
    before, expected = smoothing_case(mesh, fwhm)
    lines = [f"v {x} {y} {z}" for x, y, z in mesh.vertices] + [f"f {a} {b} {c}" for a, b, c in mesh.faces + 1]
    (folder / "in.obj").write_text("\n".join(lines))
    np.save(folder / "in.npy", before)
    h = io.read(folder / "in.obj", io.ReadOptions(data=folder / "in.npy")).pixel_size
    cpm.filter_file(folder / "in.obj", folder / "out.npy", "gaussian", data=folder / "in.npy", fwhm=fwhm, h=h)
    return relative_error(np.load(folder / "out.npy"), expected)


@pytest.mark.parametrize("vertices", [5000, 15_000])
def test_banks_that_touch_against_finite_elements(tmp_path, vertices):
    assert smoothing_error(crumpled(vertices), 6, tmp_path) < 0.05


def test_a_cortex_against_finite_elements(cortex, tmp_path):
    assert smoothing_error(cortex, 15, tmp_path) < 0.05


@pytest.mark.parametrize("phase", [0.84, 0.92, 0.97])
def test_a_box_whose_edges_lie_just_short_of_the_nodes_grows_no_streaks(phase):
    cube, method = hull(np.indices((2, 2, 2)).reshape(3, -1).T - 0.5), cpm.EdgeEnhancing(sigma=1e-3, rho=4e-3)
    points, results = points_on(cube, 20_000), []
    for cells in (12.3, 12 + phase):
        band = cpm.Band.build(cube, 0.5 / cells)
        u0 = band.sample(lambda at: np.tanh(3 * np.sin(at @ [[5, 1, 2], [2, 4, -3], [-1, 3, 4]] + 1)) / 2)
        results.append(band.evaluate(cpm.diffuse(band, u0, method, time=0.012), points))
    assert np.abs(np.subtract(*results)).max() < 0.1


@pytest.mark.parametrize("turn", [12, 22.5])
def test_a_walk_through_a_corner_of_a_flat_rim_ends_on_the_surface(turn):
    """Two faces touch at a grid point, where their rims look like the two banks of a fold."""
    x, y = np.tan(np.radians(turn / 2)), 1.0
    vertices = np.array([(0, 0, 0), (-x, y, 0), (-1, y, 0), (-x, -y, 0), (-1, -y, 0)])
    band = cpm.Band.build(cpm.Mesh(vertices, [(0, 1, 2), (0, 4, 3)]), 0.125)
    u = cpm.diffuse(band, band.sample(lambda points: points[:, 1]), cpm.Gaussian(), steps=4).values
    assert np.abs(u).max() <= 1
