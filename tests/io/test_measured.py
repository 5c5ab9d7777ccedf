"""Values that cannot be averaged as they are, values that are no data, and values per face."""

import meshio
import nibabel as nib
import numpy as np
import pandas as pd
import pytest
import tifffile
import trimesh
import zarr

from .samples import inverting, load, own_picture, painting, plain_obj, refusal, said, sheet, unfiltered

BALL = trimesh.creation.icosphere(3)
X, Y, Z = BALL.vertices.T
NOISE = np.random.default_rng(0).normal(size=len(X))


@pytest.fixture
def ball(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return plain_obj(tmp_path / "ball.obj", BALL.vertices, BALL.faces)


def with_data(mesh, values, **options):
    np.save("in.npy", values)
    return load(mesh, data="in.npy", **options)


@pytest.mark.parametrize(("period", "start"), [(360, -180), (360, 0), (np.pi, 0), (12, 1)])
def test_angles_come_back_in_their_own_turn(ball, period, start):
    angles = start + (np.arctan2(Y, X + 1e-3) + 0.01) % (2 * np.pi) * period / (2 * np.pi)
    document = with_data(ball, angles, period=period)
    assert document.channels == ("cos data", "sin data")
    result = np.load(document.write("out.npy", unfiltered(document))[0])
    is_first = angles == angles.min()  # It may come back a whole period later.
    np.testing.assert_allclose(result[~is_first], angles[~is_first], atol=1e-5 * period)


def test_angles_in_a_panorama_and_in_a_volume_average_across_their_wrap(ball):
    angles = np.where(np.indices((4, 8, 16)).sum(axis=0) % 2, 350, 20).astype("f4")
    tifffile.imwrite("aspect.tif", angles[0])
    panorama = load("aspect.tif", surface="sphere", period=360)
    mean = own_picture(panorama)(np.array([[1.0, 0, 0]]))
    result = tifffile.imread(panorama.write("out.tif", painting(lambda p: mean.repeat(len(p), 0)))[0])
    np.testing.assert_allclose(result, 5, atol=1e-3)
    zarr.save_array("phase.zarr", angles)
    vertices, faces = sheet(3)
    mesh = plain_obj(ball, 2 * vertices + [0.5, 1, 1], faces)
    volume = load(mesh, data="phase.zarr", axes="zyx", period=360)
    np.testing.assert_allclose(np.load(volume.write("out.npy", unfiltered(volume))[0]), 5, atol=1e-3)
    assert volume.pixels().values(np.arange(1)).shape == (1, 2)


def test_colours_have_no_period(ball):
    assert "leave out --period" in refusal(with_data, ball, np.zeros((len(X), 3), "u1"), period=360)


@pytest.mark.parametrize("share", [0.01, 0.9])
@pytest.mark.parametrize("mark", [1e20, -1e34, 9.96921e36, -3.4028235e38, 1e15, 1e300])
def test_a_huge_sentinel_is_a_hole_however_much_it_covers(ball, mark, share):
    values = np.where(np.quantile(Z, share) >= Z, mark, NOISE)
    document = with_data(ball, values)
    np.testing.assert_array_equal(np.isnan(document.values[:, 0]), values == mark)
    result = np.load(document.write("out.npy", inverting(document))[0])
    np.testing.assert_array_equal(result == mark, values == mark)


def test_sentinels_are_holes_in_images_and_volumes_but_huge_measurements_are_not(ball):
    assert not np.isnan(with_data(ball, np.c_[1e22 * NOISE, 10 ** (15 + 15 * Z)]).values).any()
    values = np.where(np.arange(16) < 12, -3.4028235e38, 7).astype("f4") * np.ones((4, 8, 1), "f4")
    tifffile.imwrite("sea.tif", values[0])
    assert load("sea.tif", surface="sphere").surface.area == pytest.approx(np.pi, rel=0.01)
    zarr.save_array("sea.zarr", values)
    vertices, faces = sheet(16)
    volume = load(plain_obj(ball, vertices * [15, 7, 0], faces), data="sea.zarr", axes="zyx")
    assert np.nanmin(np.load(volume.write("out.npy", unfiltered(volume))[0])) == pytest.approx(7)


@pytest.mark.parametrize(
    ("values", "word"),
    [
        (np.where(X > 0.8, 0, 2.5), "--nodata 0"),
        (np.where(X[:, None] > 0.8, 0, NOISE[:, None] * np.arange(1, 30)), "--nodata 0"),
        (np.array([1, 17, 35])[np.abs(BALL.vertices).argmax(axis=1)], "labels"),
        (
            np.random.default_rng(0).permutation(900)[(BALL.vertices @ BALL.vertices[:24].T).argmax(1)],
            "labels",
        ),
        (Z, None),
        (np.where(NOISE > 0, 0, NOISE), None),
        (np.where(NOISE > 2, 50.0, 0), None),
        ((X > 0).astype(float), None),
        (np.rint(20 * Z + 0.5).astype("i2") + 100, None),
        (np.rint(500 + 20 * NOISE), None),
    ],
    ids=["wall", "frames", "three", "many", "smooth", "scattered", "rain", "mask", "rounded", "counts"],
)
def test_only_what_looks_like_labels_or_a_wall_gets_a_warning(ball, values, word):
    warnings = with_data(ball, values).warnings
    assert [word in warning for warning in warnings] == [True] * bool(word) if word else not warnings


def test_the_advice_for_a_wall_ends_its_warning(ball):
    document = with_data(ball, np.where(X > 0.8, 0, 2.5), nodata=0)
    assert (document.warnings, np.nanmin(document.values)) == ([], 2.5)


@pytest.mark.parametrize(
    ("name", "first"), [("vertex", 0), ("Vertex ID", 1), ("node", 1), ("", 0), ("id", 1)]
)
def test_a_vertex_column_gives_the_order(ball, name, first):
    table = pd.DataFrame({name: np.arange(len(Z)) + first, "value": Z}).sort_values("value")
    table.to_csv("in.csv", index=False)
    document = load(ball, data="in.csv")
    np.testing.assert_allclose(document.values[:, 0], Z, atol=1e-7)
    result = pd.read_csv(document.write("out.csv", inverting(document))[0])
    np.testing.assert_array_equal(result.iloc[:, 0], table[name])
    np.testing.assert_allclose(result["value"], 1 - table["value"], atol=1e-6)


def test_a_vertex_column_may_leave_vertices_out_but_not_contradict_the_mesh(ball):
    table = pd.DataFrame({"vertex": np.arange(len(Z)), "value": Z})
    table[Z < 0.5].to_csv("in.csv", index=False)
    document = load(ball, data="in.csv")
    np.testing.assert_array_equal(document.has_value, Z < 0.5)
    assert "leaves out" in document.warnings[0]
    for wrong, cause in (
        (table[:162], "162 rows"),
        (table // 2, "repeats"),
        (3 * table[::-1], "from 0 or 1"),
    ):
        wrong.to_csv("in.csv", index=False)
        assert cause in refusal(load, ball, data="in.csv")


@pytest.mark.parametrize("rest", [{}, {"value": np.nan}, {"value": "left"}])
def test_a_vertex_column_is_never_taken_for_the_values(ball, rest):
    pd.DataFrame({"vertex": np.arange(len(Z))} | rest).to_csv("in.csv", index=False)
    assert "count its rows" in refusal(load, ball, data="in.csv")


@pytest.mark.parametrize("units", [",mm", "-,[°C]", "1,m/s", "index,kg m-2", "-,1", "-,-"])
def test_a_row_of_units_under_the_header_is_kept(ball, units):
    head = f"vertex,depth\n{units}\n"
    ball.with_name("in.csv").write_text(head + "".join(f"{n},{Z[n]}\n" for n in range(len(Z))[::-1]), "utf-8")
    document = load(ball, data="in.csv", properties=("depth",))
    np.testing.assert_allclose(document.values[:, 0], Z, atol=1e-7)
    assert document.write("out.csv", inverting(document))[0].read_text("utf-8").startswith(head)


@pytest.mark.parametrize(
    ("name", "binary"), [("a.vtk", False), ("a.vtk", True), ("a.vtu", False), ("a.vtu", True)]
)
def test_cell_data_is_written_back_to_its_own_cells(ball, name, binary):
    vertices, _ = sheet(5)
    cells = [
        ("line", [[0, 1]]),
        ("triangle6", [[0, 2, 10, 1, 6, 5]]),
        ("quad", [[12, 14, 24, 22], [2, 4, 14, 12]]),
    ]
    data = {"point_data": {"u": vertices[:, 2]}, "cell_data": {"u": [[9.0], [8.0], [7.0, 6.0]]}}
    meshio.Mesh(vertices, cells, **data).write(name, binary=binary)
    assert said(load(name), "u_per_face")
    document = load(name, properties=("u_per_face",))
    assert own_picture(document)(np.array([[0.1, 0.1, 0], [0.9, 0.1, 0]])).tolist() == [[8], [6]]
    result = meshio.read(document.write(f"out{name[1:]}", painting(lambda points: points[:, 1]))[0])
    np.testing.assert_allclose(np.concatenate(result.cell_data["u"]), [9, 1 / 6, 0.75, 0.25], atol=1e-6)
    assert not result.point_data["u"].any()


def test_polygonal_data_counts_its_lines_before_its_polygons(ball):
    ball.with_name("a.vtk").write_text(
        "# vtk DataFile Version 3.0\nx\nASCII\nDATASET POLYDATA\nPOINTS 4 float\n0 0 0 1 0 0 1 1 0 0 1 0\n"
        "POLYGONS 2 8\n3 0 1 2\n3 0 2 3\nLINES 1 3\n2 0 1\nCELL_DATA 3\nSCALARS a float\n5 6 7\n"
    )
    document = load("a.vtk")
    assert document.write("b.vtk", inverting(document))[0].read_text().endswith("\n5 -5.0 -6.0\n")


def test_a_table_with_a_row_for_each_face(ball):
    heights = BALL.triangles_center[:, 2]
    values = np.where(heights > 0.5, np.nan, heights)
    document = with_data(ball, np.stack([values, 2 * values]))
    assert document.surface.area == pytest.approx(BALL.area_faces[heights <= 0.5].sum())
    result = np.load(document.write("out.npy", painting(lambda points: points[:, [2, 2]]))[0])
    np.testing.assert_allclose(result, [values, values], atol=1e-6)
    assert "values per face" in refusal(document.check_output, "out.obj")
    assert "1,280 faces" in refusal(with_data, ball, values[1:])


def test_colours_per_face_in_ply(ball):
    colours = np.random.default_rng(0).integers(0, 256, (len(BALL.faces), 3))
    trimesh.Trimesh(BALL.vertices, BALL.faces, face_colors=colours).export("in.ply")
    document = load("in.ply")
    result = trimesh.load(document.write("out.ply", inverting(document))[0], process=False)
    assert document.is_colour
    np.testing.assert_array_equal(result.visual.face_colors[:, :3], 255 - colours)


@pytest.mark.parametrize("sides", ["LR", "RL"])
def test_both_cortices_of_a_cifti_file_stay_apart(ball, sides):
    for side in "LR":  # As on registration spheres, the two lie in one place.
        plain_obj(ball.with_name(f"{side}.sphere.obj"), BALL.vertices, BALL.faces)
    axis = nib.cifti2.BrainModelAxis
    places = axis.from_mask(X < 0.8, "CortexRight") + axis.from_mask(X > -0.5, "CortexLeft")
    places += axis.from_mask(np.ones((1, 1, 2)), "ThalamusLeft", np.eye(4))
    values = np.r_[Z[X < 0.8], 10 + Y[X > -0.5], 5, 5]
    nib.Cifti2Image(values[None], (nib.cifti2.ScalarAxis(["a"]), places)).to_filename("in.dscalar.nii")
    assert said(load("L.sphere.obj", data="in.dscalar.nii"), "--other-hemisphere")
    first, other = (f"{side}.sphere.obj" for side in sides)
    document = load(first, data="in.dscalar.nii", other_hemisphere=other)
    np.testing.assert_allclose(document.values[: len(X), 0], np.where(X > -0.5, 10 + Y, np.nan), rtol=1e-6)
    result = nib.load(document.write("out.dscalar.nii", inverting(document))[0]).get_fdata()[0]
    np.testing.assert_allclose(result, np.r_[1 - values[:-2], 5, 5], atol=1e-5)
    assert "opposite" in refusal(load, first, data="in.dscalar.nii", other_hemisphere=first)
