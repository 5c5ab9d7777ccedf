"""`filter_values` and `denoise_values`: a mesh of any library, with a row for each vertex."""

import meshio
import numpy as np
import pytest
import trimesh

import chunkcpm as cpm

BALL = trimesh.creation.icosphere(3)
X, Y, Z = BALL.vertices.T
NOISY = Z + 0.2 * np.random.default_rng(0).normal(size=len(Z))
KEPT = np.exp(-2 * cpm.time_from_fwhm(0.5))


def polydata():
    return pytest.importorskip("pyvista").PolyData.from_regular_faces(BALL.vertices, BALL.faces)


MESHES = {
    "Mesh": lambda: cpm.Mesh(BALL.vertices, BALL.faces),
    "arrays": lambda: (BALL.vertices, BALL.faces),
    "lists": lambda: (BALL.vertices.tolist(), BALL.faces.tolist()),
    "trimesh": lambda: BALL,
    "meshio": lambda: meshio.Mesh(BALL.vertices, [("line", [[0, 1]]), ("triangle", BALL.faces)]),
    "PolyData": polydata,
    "strips": lambda: polydata().strip(),
    "UnstructuredGrid": lambda: polydata().cast_to_unstructured_grid(),
}


@pytest.mark.parametrize("kind", MESHES)
def test_each_librarys_mesh(kind):
    result = cpm.filter_values(MESHES[kind](), Z, "gaussian", fwhm=0.5)
    np.testing.assert_allclose(result, KEPT * Z, atol=2e-3)


@pytest.mark.parametrize("verb", ["filter", "denoise"])
def test_the_defaults_are_those_of_a_file(run, verb):
    BALL.export("ball.ply")
    np.save("in.npy", NOISY)
    run(f"{verb} ball.ply out.npy --data in.npy")
    result = getattr(cpm, f"{verb}_values")(trimesh.load("ball.ply", process=False), NOISY)
    np.testing.assert_allclose(result, np.load("out.npy"), atol=1e-5)
    assert np.std(result - Z) < 0.75 * np.std(NOISY - Z)


@pytest.mark.parametrize(
    ("values", "dtype"),
    [
        (Z.astype("f4"), "f4"),
        (Z[:, None, None] * np.ones((2, 3)), "f8"),
        (np.rint(1000 * Z).astype("i2"), "f8"),
        (np.rint(100 + 100 * BALL.vertices).astype("u1"), "u1"),
    ],
    ids=["single", "tensor", "whole", "colours"],
)
def test_the_shape_is_kept_and_the_input_untouched(values, dtype):
    given = values.copy()
    result = cpm.filter_values(BALL, given, "gaussian", fwhm=0.5)
    assert (result.shape, result.dtype) == (values.shape, dtype)
    np.testing.assert_array_equal(given, values)
    mean = values.mean()
    np.testing.assert_allclose(result, mean + KEPT * (values - mean), atol=0.006 * np.ptp(values))


@pytest.mark.parametrize("how", ["nan", "nodata", "mask", "masked array"])
def test_holes_stay_and_nothing_spreads_from_them(how):
    values = np.where(Z > 0.5, np.nan if how == "nan" else 7.0, 2.5)
    options = {"nodata": {"nodata": 7}, "mask": {"mask": Z <= 0.5}}.get(how, {})
    given = np.ma.masked_equal(values, 7) if how == "masked array" else values
    result = cpm.filter_values(BALL, given, "gaussian", fwhm=0.5, **options)
    np.testing.assert_allclose(result, np.ma.filled(given, np.nan))


def test_a_store_holds_one_calls_values():
    first = cpm.filter_values(BALL, NOISY, steps=2, store="run.zarr")
    np.testing.assert_array_equal(cpm.filter_values(BALL, NOISY, steps=2, store="run.zarr"), first)
    with pytest.raises(cpm.StoreError):
        cpm.filter_values(BALL, Z, steps=2, store="run.zarr")


@pytest.mark.parametrize(
    ("mesh", "values", "words"),
    [
        (BALL, Z[1:], "642 vertices"),
        (BALL, Z + 1j, "real numbers"),
        ("ball.ply", Z, "is not a mesh"),
        ((BALL.vertices, BALL.faces + 1), Z, "vertex"),
        ((BALL.vertices, 1.0 * BALL.faces), Z, "give integers"),
        (meshio.Mesh(BALL.vertices, [("tetra", [[0, 1, 2, 3]])]), Z, "no "),
        (BALL, np.nan * Z, "on every triangle"),
    ],
)
def test_what_cannot_be_filtered_is_refused(mesh, values, words):
    with pytest.raises(cpm.InputError, match=words):
        cpm.filter_values(mesh, values)
