import sys

import nibabel as nib
import numpy as np
import pytest
from nibabel import freesurfer, gifti

from .samples import inverting, load, own_picture, refusal, sheet

VERTICES, FACES = sheet()
VALUES = (VERTICES[:, :2] * [3, 5] + 2).astype("f4")
CORTEX = VERTICES[:, 0] < 0.8


def save_gifti(path, *arrays, **meta):
    gifti.GiftiImage(darrays=list(arrays), meta=gifti.GiftiMetaData(meta)).to_filename(path, mode="force")
    return path


@pytest.fixture
def surface(tmp_path):
    meta = {"AnatomicalStructurePrimary": "CortexLeft"}
    points = gifti.GiftiDataArray(VERTICES.astype("f4"), "pointset", meta=meta)
    return save_gifti(tmp_path / "L.surf.gii", points, gifti.GiftiDataArray(FACES.astype("i4"), "triangle"))


@pytest.fixture
def white(tmp_path):
    freesurfer.write_geometry(tmp_path / "lh.white", VERTICES, FACES)
    return tmp_path / "lh.white"


def test_gifti_columns_keep_their_metadata_and_the_medial_wall(tmp_path, surface):
    columns = [
        gifti.GiftiDataArray(
            VALUES[:, 0].astype("f8"), "shape", "float64", "ASCII", meta={"Name": "thickness", "Unit": "mm"}
        ),
        gifti.GiftiDataArray(VALUES[:, 1], "time series"),
        gifti.GiftiDataArray(np.arange(25, dtype="i4"), "label"),
    ]
    data = save_gifti(tmp_path / "in.func.gii", *columns, Subject="Zoë")
    mask = save_gifti(tmp_path / "roi.shape.gii", gifti.GiftiDataArray(CORTEX.astype("f4")))
    document = load(surface, data=data, mask=mask)
    assert (document.channels, document.surface.area) == (("thickness", "column_1"), 0.75)
    result = nib.load(document.write(tmp_path / "out.func.gii", inverting(document))[0])
    assert [array.data.dtype for array in result.darrays] == ["f4", "f4", "i4"]
    assert [(array.intent, dict(array.meta)) for array in result.darrays] == [
        (c.intent, dict(c.meta)) for c in columns
    ]
    assert result.meta["Subject"] == "Zoë"
    expected = np.column_stack([np.where(CORTEX[:, None], 1 - VALUES, VALUES), np.arange(25)])
    np.testing.assert_array_equal(np.column_stack([array.data for array in result.darrays]), expected)


def test_new_gifti_data_names_its_hemisphere(tmp_path, surface, white):
    np.save(tmp_path / "in.npy", VALUES.astype("f8"))
    for mesh in (surface, white):
        document = load(mesh, data=tmp_path / "in.npy")
        result = nib.load(document.write(tmp_path / "out.func.gii", inverting(document))[0])
        assert result.meta["AnatomicalStructurePrimary"] == "CortexLeft"
        np.testing.assert_array_equal(result.darrays[1].data, 1 - VALUES[:, 1], strict=True)


def test_freesurfer_thickness_with_a_cortex_label(tmp_path, white):
    freesurfer.write_morph_data(tmp_path / "lh.thickness", VALUES[:, 0], len(FACES))
    lines = [f"{vertex} 0.0 0.0 0.0 0.0" for vertex in np.flatnonzero(CORTEX)]
    (tmp_path / "lh.cortex.label").write_text("\n".join(["#!ascii label", str(len(lines)), *lines]))
    document = load(white, data=tmp_path / "lh.thickness", mask=tmp_path / "lh.cortex.label")
    expected = np.where(CORTEX, 1 - VALUES[:, 0], VALUES[:, 0])
    for name in ("lh.thickness.smooth", "out.mgz"):
        document.write(tmp_path / name, inverting(document))
    np.testing.assert_array_equal(freesurfer.read_morph_data(tmp_path / "lh.thickness.smooth"), expected)
    np.testing.assert_array_equal(nib.load(tmp_path / "out.mgz").get_fdata(), expected.reshape(25, 1, 1))


def test_mgh_with_many_frames(tmp_path, white):
    image = nib.MGHImage(VALUES.reshape(25, 1, 1, 2), np.diag([2, 2, 2, 1]))
    image.header["tr"] = 720
    image.to_filename(tmp_path / "in.mgz")
    document = load(white, data=tmp_path / "in.mgz")
    np.testing.assert_array_equal(own_picture(document)(VERTICES), VALUES)
    result = nib.MGHImage.from_bytes(
        document.write(tmp_path / "out.mgh", inverting(document))[0].read_bytes()
    )
    np.testing.assert_array_equal(result.get_fdata(), 1 - image.get_fdata())
    assert (result.header["tr"], result.affine[0, 0]) == (720, 2)


def test_mistakes_are_explained(tmp_path, surface, monkeypatch):
    labels = save_gifti(tmp_path / "a.label.gii", gifti.GiftiDataArray(np.arange(25, dtype="i4"), "label"))
    assert "only labels" in refusal(load, surface, data=labels)
    assert "--data" in refusal(load, labels)
    monkeypatch.setitem(sys.modules, "nibabel.gifti", None)
    assert "-m pip install nibabel" in refusal(load, surface)


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("suffix", [".gii", ".gii.gz"])
def test_a_surface_with_its_own_data_keeps_every_array(tmp_path, order, suffix):
    vertices, faces = sheet(9)
    noise = np.random.default_rng(0).random((len(vertices), 2), "f4")
    contents = {"pointset": vertices.astype("f4"), "triangle": faces.astype("i4"), "shape": noise}
    arrays = [
        nib.gifti.GiftiDataArray(data, intent, ordering=order, meta={"Note": "<Data>x</Data>"})
        for intent, data in contents.items()
    ]
    nib.save(nib.GiftiImage(darrays=arrays), tmp_path / "in.gii")
    document = load(tmp_path / "in.gii")
    result = nib.load(document.write(tmp_path / f"out{suffix}", inverting(document))[0])
    for array, expected in zip(result.darrays, (vertices, faces, 1 - noise), strict=True):
        np.testing.assert_allclose(array.data, expected, atol=1e-6)
        assert array.meta["Note"] == "<Data>x</Data>"
