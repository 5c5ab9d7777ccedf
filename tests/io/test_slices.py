"""Volumes that are TIFF files, the order of any volume's axes, and scroll segments."""

import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
import tifffile
import zarr

from .samples import load, plain_obj, refusal, said, sheet, unfiltered

Z, Y, X = np.mgrid[:20, :12, :14]
VOXELS = (1000 + X + 20 * Y + 400 * Z).astype("u2")
VERTICES = sheet()[0] @ [[9, 0, 8], [0, 9, 7], [0, 0, 0]] + 1


@pytest.fixture
def mesh(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return plain_obj(tmp_path / "sheet.obj", VERTICES, sheet()[1])


def sampled(mesh, data, **options):
    document = load(mesh, data=data, **options)
    return np.load(document.write("out.npy", unfiltered(document))[0])


def save_folder(name, **options):
    Path(name).mkdir()
    for number, image in enumerate(VOXELS):
        tifffile.imwrite(f"{name}/scan2_{number}.tif", image, **options)


def save_one_by_one(name):
    for image in VOXELS:
        tifffile.imwrite(name, image, append=True)


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("a.tif", lambda name: tifffile.imwrite(name, VOXELS)),
        ("a.tif", lambda name: tifffile.imwrite(name, VOXELS, byteorder=">", metadata=None)),
        ("a.tif", lambda name: tifffile.imwrite(name, VOXELS, compression="zlib")),
        ("a.tif", lambda name: tifffile.imwrite(name, VOXELS, imagej=True)),
        ("a.ome.tif", lambda name: tifffile.imwrite(name, VOXELS, metadata={"axes": "ZYX"})),
        ("a.tiff", save_one_by_one),
        ("slices", save_folder),
        ("slices", lambda name: save_folder(name, compression="zlib")),
    ],
)
def test_slices_follow_z_however_they_are_stored(mesh, name, save):
    save(name)
    np.testing.assert_allclose(sampled(mesh, name), 1000 + VERTICES @ [1, 20, 400], rtol=1e-6)
    assert said(load(mesh, data=name), "taken as zyx", "--axes xyz")


def test_a_stack_keeps_its_channels_apart(mesh):
    tifffile.imwrite("a.tif", np.stack([VOXELS, 2 * VOXELS], axis=1), imagej=True, metadata={"axes": "ZCYX"})
    np.testing.assert_allclose(sampled(mesh, "a.tif"), np.outer(1000 + VERTICES @ [1, 20, 400], [1, 2]), 1e-6)


def test_a_missing_or_odd_slice_is_refused(mesh):
    save_folder("slices")
    Path("slices/scan2_7.tif").unlink()
    assert "after scan2_6.tif" in refusal(load, mesh, data="slices")
    tifffile.imwrite("slices/scan2_7.tif", VOXELS[7, 1:])
    assert "scan2_7.tif of another size" in refusal(load, mesh, data="slices")
    shutil.copy("slices/scan2_0.tif", "slices/mask.tif")
    assert "not named alike" in refusal(load, mesh, data="slices")
    assert "--texture" in refusal(load, mesh, data="slices/mask.tif")


def test_the_advised_axes_reverse_the_meshs_coordinates_in_every_volume(mesh):
    tifffile.imwrite("a.tif", VOXELS)
    zarr.create_array("a.zarr", data=VOXELS, dimension_names=list("zyx"))
    nib.Nifti1Image(VOXELS.T[::2], np.diag([2, 1, 1, 1])).to_filename("a.nii")
    plain_obj(mesh, VERTICES[:, ::-1], sheet()[1])
    for name in ("a.tif", "a.zarr", "a.nii"):
        (advice,) = (note[-3:] for note in load(mesh, data=name).notes if "--axes" in note)
        np.testing.assert_allclose(sampled(mesh, name, axes=advice), 1000 + VERTICES @ [1, 20, 400], 1e-6)


def test_a_segment_in_tifxyz_gives_a_picture_that_lies_as_its_grid_does(mesh):
    save_folder("slices")
    Path("segment").mkdir()
    rows, columns = np.mgrid[:9, :5]
    points = np.array([0.5 + 3 * columns, 4 + 0 * rows, 0.5 + 2 * rows], "f4")
    points[:, 0, 0] = -1
    for axis, image in zip("xyz", points, strict=True):
        tifffile.imwrite(f"segment/{axis}.tif", image)
    document = load("segment", data="slices")
    assert document.surface.area == 31 * 6
    picture = tifffile.imread(document.write("out.tif", unfiltered(document))[0])
    assert (picture.dtype, len(picture)) == (np.uint16, 16)
    np.testing.assert_allclose(picture[2:, 8], VOXELS[3:17, 4, 7], atol=1)
    assert "name its folder" in refusal(load, "segment/x.tif", data="slices")
