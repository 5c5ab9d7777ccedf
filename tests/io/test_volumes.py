import pickle

import nibabel as nib
import numpy as np
import pytest
import tifffile
import xarray as xr
import zarr

from .samples import (
    QUAD,
    UNIT_UV,
    load,
    own_picture,
    picture_of,
    pixels_of,
    plain_obj,
    refusal,
    sheet,
    unfiltered,
)

SHEET, FACES = sheet(9)
VERTICES = np.column_stack([2 + 9 * SHEET[:, 0], 1 + 7 * SHEET[:, 1], 2.5 + SHEET[:, 0]])
Z, Y, X = np.indices((16, 10, 13))
SLOPES = np.array([1, 20, 300])
VOXELS = (X + 20 * Y + 300 * Z).astype(np.uint16)


@pytest.fixture
def mesh(tmp_path):
    return plain_obj(tmp_path / "sheet.obj", VERTICES, FACES)


def plain_zarr(folder, voxels=VOXELS, **options):
    zarr.create_array(folder / "ct.zarr", data=voxels, chunks=(4,) * voxels.ndim, **options)
    return folder / "ct.zarr"


def assert_shows_the_ramp(document, vertices=VERTICES):
    np.testing.assert_allclose(own_picture(document)(vertices)[:, 0], VERTICES @ SLOPES, rtol=1e-6)


@pytest.mark.parametrize(("axes", "order"), [("zyx", (0, 1, 2)), ("xzy", (2, 0, 1))])
def test_a_plain_volume_needs_its_axes(tmp_path, mesh, axes, order):
    volume = plain_zarr(tmp_path, VOXELS.transpose(order))
    assert "--axes" in refusal(load, mesh, data=volume)
    assert "--axes" in refusal(load, mesh, data=volume, axes="xy")
    document = load(mesh, data=volume, axes=axes)
    assert_shows_the_ramp(document)
    assert not document.is_colour
    document.write(tmp_path / "out.npy", unfiltered(document))
    np.testing.assert_allclose(np.load(tmp_path / "out.npy"), VERTICES @ SLOPES, rtol=1e-6)


def test_only_the_chunks_that_the_surface_touches_are_read(tmp_path, mesh):
    volume = plain_zarr(tmp_path, dimension_names=("z", "y", "x"))
    for chunk in [*volume.glob("c/[23]/*/*"), *volume.glob("c/1/*/0")]:
        chunk.write_bytes(b"unreadable")
    assert_shows_the_ramp(load(mesh, data=volume))
    (volume / "c/0/0/0").write_bytes(b"unreadable")
    assert "ct.zarr is damaged" in refusal(own_picture(load(mesh, data=volume)), VERTICES)


@pytest.mark.parametrize("version", [2, 3])
def test_ome_zarr_gives_axes_scale_and_translation(tmp_path, version):
    steps = [
        {"type": "scale", "scale": [1, 4, 3, 2]},
        {"type": "translation", "translation": [0, 30, 20, 10]},
    ]
    pyramid = {
        "axes": [{"name": name} for name in "czyx"],
        "datasets": [{"path": "0", "coordinateTransformations": steps}],
        "coordinateTransformations": [{"type": "scale", "scale": [1, 0.5, 0.5, 0.5]}],
    }
    attributes = {"multiscales": [pyramid]}
    group = zarr.create_group(
        tmp_path / "ct.zarr",
        zarr_format=version,
        attributes=attributes if version == 2 else {"ome": attributes},
    )
    group.create_array("0", data=np.stack([VOXELS, 2 * VOXELS]), chunks=(1, 4, 4, 4))
    world = (VERTICES * [2, 3, 4] + [10, 20, 30]) / 2
    for data in (tmp_path / "ct.zarr", tmp_path / "ct.zarr" / "0"):
        document = load(plain_obj(tmp_path / "m.obj", world, FACES), data=data)
        assert len(document.channels) == 2
        assert_shows_the_ramp(document, world)


def test_xarray_coordinates_place_a_volume(tmp_path):
    coordinates = {"z": 5 - np.arange(16.0), "y": 2 * np.arange(10.0), "x": np.arange(13.0) + 7}
    xr.DataArray(VOXELS, coordinates, name="density").to_zarr(tmp_path / "ct.zarr", consolidated=False)
    world = VERTICES * [1, 2, -1] + [7, 0, 5]
    assert_shows_the_ramp(load(plain_obj(tmp_path / "m.obj", world, FACES), data=tmp_path / "ct.zarr"), world)


@pytest.mark.parametrize("name", ["t1.nii", "t1.nii.gz", "t1.mgz"])
def test_an_affine_places_a_volume_and_the_picture_can_be_pickled(tmp_path, name):
    affine = np.array([[0, -2, 0, 5], [1.5, 0, 0, 6], [0, 0, 1, -7], [0, 0, 0, 1]])
    nib.save(nib.Nifti1Image(VOXELS.T.astype(np.int16), affine), tmp_path / name)
    world = nib.affines.apply_affine(affine, VERTICES)
    document = load(plain_obj(tmp_path / "m.obj", world, FACES), data=tmp_path / name)
    assert_shows_the_ramp(document, world)
    picture = picture_of(document, 4.0)
    copy = pickle.loads(pickle.dumps(picture))
    np.testing.assert_array_equal(
        np.concatenate([copy(part) for part in np.array_split(world, 7)]), picture(world)
    )


def test_a_freesurfer_surface_is_moved_to_the_scanners_origin(tmp_path):
    geometry = {
        "head": [2, 0, 20],
        "valid": "1",
        "filename": "t1",
        "volume": [1, 1, 1],
        "voxelsize": [1, 1, 1],
        "cras": [3, 2, 1],
    }
    geometry |= dict(zip(("xras", "yras", "zras"), np.eye(3), strict=True))
    nib.freesurfer.write_geometry(tmp_path / "lh.pial", VERTICES - [3, 2, 1], FACES, volume_info=geometry)
    nib.save(nib.Nifti1Image(VOXELS.T, np.eye(4)), tmp_path / "t1.nii")
    assert_shows_the_ramp(load(tmp_path / "lh.pial", data=tmp_path / "t1.nii"), VERTICES - [3, 2, 1])


@pytest.mark.parametrize(("dtype", "suffix"), [("u2", ".png"), ("f4", ".tif")])
def test_a_mesh_with_uvs_gets_a_texture_with_a_texel_per_voxel(tmp_path, dtype, suffix):
    voxels = np.arange(3 * 20 * 32, dtype=dtype).reshape(3, 20, 32)
    corners = "v -0.5 19.5 1\nv 31.5 19.5 1\nv 31.5 -0.5 1\nv -0.5 -0.5 1\n"
    (tmp_path / "page.obj").write_text(corners + UNIT_UV + QUAD)
    document = load(tmp_path / "page.obj", data=plain_zarr(tmp_path, voxels), axes="zyx")
    assert document.pixel_size == pytest.approx(1)
    document.write(tmp_path / "out.obj", unfiltered(document))
    texture = (pixels_of if suffix == ".png" else tifffile.imread)(tmp_path / f"out_volume{suffix}")
    np.testing.assert_array_equal(texture, voxels[1], strict=True)
    assert load(tmp_path / "out.obj").files[-1].name == f"out_volume{suffix}"


def test_a_coarse_h_averages_along_the_surface_but_not_across_it(tmp_path):
    voxels = ((X + Y) % 2 + 100 * (Z != 3)).astype("f4")
    flat = VERTICES * [1, 1, 0] + [0, 0, 3]
    document = load(plain_obj(tmp_path / "m.obj", flat, FACES), data=plain_zarr(tmp_path, voxels), axes="zyx")
    np.testing.assert_allclose(picture_of(document, 2.0)(flat), 0.5, atol=1e-6)


def test_parts_outside_the_volume_or_on_nan_are_holes(tmp_path, mesh):
    voxels = np.where(Y < 3, np.nan, VOXELS)[:, :, :8]
    document = load(mesh, data=plain_zarr(tmp_path, voxels), axes="zyx")
    document.write(tmp_path / "out.npy", unfiltered(document))
    is_hole = (VERTICES[:, 0] > 7.5) | (VERTICES[:, 1] <= 2)
    np.testing.assert_array_equal(np.isnan(np.load(tmp_path / "out.npy")), is_hole)
    far = plain_obj(tmp_path / "far.obj", VERTICES + 99, FACES)
    assert "lies outside" in refusal(load, far, data=tmp_path / "ct.zarr", axes="zyx")
