"""The tests against VTK itself need the extra `dev`."""

import numpy as np
import pytest

from chunkcpm.io import write_vtp

from .samples import inverting, load, noise, own_picture, pixels_of, refusal, save, sheet, shown

VERTICES, FACES = sheet()
ARRAYS = {"wall thickness": (VERTICES[:, 0] * 3).astype("f4"), "RGB": noise(25, 3), "flow": VERTICES + 1}

LEGACY = """# vtk DataFile Version 3.0
a square
ASCII
DATASET POLYDATA
POINTS 4 float
0 0 0  1 0 0
1 1 0  0 1 0
POLYGONS 1 5
4 0 1 2 3
CELL_DATA 1
SCALARS part int
LOOKUP_TABLE default
7
POINT_DATA 4
SCALARS heat float 1
LOOKUP_TABLE default
{}
TEXTURE_COORDINATES uv 2 float
0 0 1 0 1 1 0 1
"""


def test_legacy_text_changes_only_its_active_scalars(tmp_path):
    (tmp_path / "in.vtk").write_text(LEGACY.format("0 0.5 2 3"))
    document = load(tmp_path / "in.vtk")
    document.write(tmp_path / "out.vtk", inverting(document))
    assert (tmp_path / "out.vtk").read_text() == LEGACY.format("1.0 0.5 -1.0 -2.0")


def test_an_unstructured_grid_gives_its_surface_cells(tmp_path):
    cells = "CELLS 3 12\n2 0 1\n4 0 1 3 2\n3 0 1 2\nCELL_TYPES 3\n3 6 5\n"
    head, tail = LEGACY[: LEGACY.index("POLYGONS")], LEGACY[LEGACY.index("POINT_DATA") :]
    (tmp_path / "in.vtk").write_text(
        head.replace("POLYDATA", "UNSTRUCTURED_GRID") + cells + tail.format("0 1 2 3")
    )
    assert load(tmp_path / "in.vtk").surface.faces.tolist() == [[0, 1, 2], [0, 1, 3], [3, 1, 2]]


def test_every_piece_of_a_file_is_filtered(tmp_path):
    texts = []
    for height in (0, 1):
        write_vtp(
            tmp_path / "in.vtp",
            VERTICES + np.array([0, 0, height]),
            FACES,
            {"heat": np.full(25, 5.0 * height)},
        )
        texts.append((tmp_path / "in.vtp").read_text())
    (tmp_path / "in.vtp").write_text(
        texts[0].partition("</PolyData>")[0] + texts[1].partition("<PolyData>")[2]
    )
    document = load(tmp_path / "in.vtp")
    document.write(tmp_path / "out.vtp", inverting(document))
    assert shown(load(tmp_path / "out.vtp"), (0.5, 0.5, 0), (0.5, 0.5, 1)).tolist() == [[1], [-4]]


def test_a_texture_is_placed_by_the_texture_coordinates(tmp_path):
    (tmp_path / "in.vtk").write_text(LEGACY.format("0 0 0 0"))
    document = load(tmp_path / "in.vtk", texture=save(tmp_path / "t.png", noise(8, 8, 3)))
    document.write(tmp_path / "out.vtk", inverting(document))
    np.testing.assert_array_equal(pixels_of(tmp_path / "out_t.png"), 255 - noise(8, 8, 3))
    assert (tmp_path / "out.vtk").read_text() == LEGACY.format("0 0 0 0")


def test_point_data_is_chosen_with_property_or_data(tmp_path):
    write_vtp(tmp_path / "in.vtp", VERTICES, FACES, ARRAYS)
    assert load(tmp_path / "in.vtp").is_colour
    assert load(tmp_path / "in.vtp", data="flow").channels == ("flow_0", "flow_1", "flow_2")
    document = load(tmp_path / "in.vtp", properties=("wall thickness",))
    document.write(tmp_path / "out.vtp", inverting(document))
    result = load(tmp_path / "out.vtp", properties=("wall thickness", "flow"))
    assert shown(result, (1, 0, 0)).tolist() == [[-2, 2, 1, 1]]
    assert "25 vertices" in refusal(write_vtp, tmp_path / "bad.vtp", VERTICES, FACES, {"a": np.ones(3)})


@pytest.fixture
def vtk():
    pytest.importorskip("vtkmodules", reason="needs VTK, from the extra dev")
    from vtkmodules import vtkIOLegacy, vtkIOXML

    return {
        ".vtp": (vtkIOXML.vtkXMLPolyDataReader, vtkIOXML.vtkXMLPolyDataWriter),
        ".vtk": (vtkIOLegacy.vtkPolyDataReader, vtkIOLegacy.vtkPolyDataWriter),
    }


def read_with(vtk, path):
    from vtkmodules.util.numpy_support import vtk_to_numpy

    reader = vtk[path.suffix][0]()
    reader.SetFileName(str(path))
    reader.Update()
    mesh = reader.GetOutput()
    np.testing.assert_array_equal(vtk_to_numpy(mesh.GetPoints().GetData()), VERTICES)
    np.testing.assert_array_equal(vtk_to_numpy(mesh.GetPolys().GetConnectivityArray()), FACES.ravel())
    return mesh, {name: vtk_to_numpy(mesh.GetPointData().GetArray(name)) for name in ARRAYS}


@pytest.mark.parametrize(
    ("suffix", "settings"),
    [
        (".vtp", {}),
        (".vtp", {"DataMode": 0}),
        (".vtp", {"DataMode": 1}),
        (".vtp", {"DataMode": 1, "CompressorType": 0}),
        (".vtp", {"EncodeAppendedData": 0, "CompressorType": 0, "ByteOrder": 0, "HeaderType": 64}),
        (".vtp", {"EncodeAppendedData": 0, "CompressorType": 2, "BlockSize": 64}),
        (".vtp", {"CompressorType": 3}),
        (".vtk", {"FileType": 1}),
        (".vtk", {"FileType": 2}),
        (".vtk", {"FileType": 1, "FileVersion": 42}),
        (".vtk", {"FileType": 2, "FileVersion": 42}),
    ],
)
@pytest.mark.parametrize("name", ["RGB", "flow"])
def test_every_encoding_that_vtk_writes_goes_there_and_back(tmp_path, vtk, suffix, settings, name):
    from vtkmodules.vtkCommonCore import vtkStringArray

    write_vtp(tmp_path / "seed.vtp", VERTICES, FACES, ARRAYS)
    mesh, _ = read_with(vtk, tmp_path / "seed.vtp")
    mesh.GetPointData().SetActiveScalars("RGB")
    mesh.GetPointData().GetArray("flow").GetRange(-1)  # Makes the writer add metadata.
    remark = vtkStringArray()
    remark.SetName("space")
    remark.InsertNextValue("left, posterior, superior" * 4)
    mesh.GetFieldData().AddArray(remark)
    writer = vtk[suffix][1]()
    for setting, value in (settings | {"FileName": str(tmp_path / f"in{suffix}"), "InputData": mesh}).items():
        getattr(writer, f"Set{setting}")(value)
    writer.Write()
    document = load(tmp_path / f"in{suffix}", properties=(name,))
    white = 255 if name == "RGB" else 1
    np.testing.assert_allclose(own_picture(document)(VERTICES), ARRAYS[name] / white, atol=1e-6)
    result, arrays = read_with(vtk, document.write(tmp_path / f"out{suffix}", inverting(document))[0])
    for key, values in (ARRAYS | {name: white - ARRAYS[name]}).items():
        np.testing.assert_array_equal(arrays[key], values, strict=True)
    assert result.GetFieldData().GetAbstractArray("space").GetValue(0) == remark.GetValue(0)


def test_vtk_reads_a_converted_legacy_file(tmp_path, vtk):
    write_vtp(tmp_path / "in.vtp", VERTICES, FACES, ARRAYS)
    document = load(tmp_path / "in.vtp", data="flow")
    _, arrays = read_with(vtk, document.write(tmp_path / "out.vtk", inverting(document))[0])
    np.testing.assert_array_equal(arrays["flow"], -VERTICES)
