"""The picture lies where its file says."""

import functools
import threading
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from unittest.mock import Mock

import nibabel as nib
import numpy as np
import pytest
import tifffile
import xarray as xr
import zarr
from PIL import Image

from .samples import (
    QUAD,
    SQUARE,
    inverting,
    load,
    noise,
    own_picture,
    pixels_of,
    plain_obj,
    ply_bytes,
    refusal,
    said,
    save,
    sheet,
    shown,
    textured_obj,
    unfiltered,
)

SHEET, FACES = sheet(3)
VERTICES = 8 * SHEET + (4, 6, 2)
X = np.indices((9, 21, 21))[2].astype(np.float32)


def values(mesh, data, **options):
    document = load(mesh, data=data, **options)
    return own_picture(document)(document.surface.vertices)[:, 0]


def pyramid(folder, version):
    levels = [{"path": "s0/a"}, {"path": "./s1/a"}]
    description = {"datasets": levels} | ({"axes": list("zyx")} if version == "0.3" else {})
    axes = [{"name": name} for name in "zyx"]
    if version >= "0.4":
        for level, factor in zip(levels, (1, 2), strict=True):
            step = {"type": "scale", "scale": [factor] * 3}
            sequence = {"type": "sequence", "transformations": [step], "output": "physical"}
            level["coordinateTransformations"] = [sequence if version == "0.6" else step]
        description |= (
            {"coordinateSystems": [{"name": "physical", "axes": axes}]}
            if version == "0.6"
            else {"axes": axes}
        )
    attributes = {"multiscales": [description]}
    is_new = version >= "0.5"
    group = zarr.create_group(
        folder / "p.zarr", zarr_format=2 + is_new, attributes={"ome": attributes} if is_new else attributes
    )
    for name, voxels in (("s0/a", X), ("s1/a", X[::2, ::2, ::2])):
        group.create_array(name, data=voxels[None, None] if version == "0.1" else voxels)
    return folder / "p.zarr"


@pytest.mark.parametrize("version", ["0.1", "0.3", "0.4", "0.5", "0.6"])
def test_a_coarse_level_in_every_version(tmp_path, version):
    mesh, store = plain_obj(tmp_path / "m.obj", VERTICES, FACES), pyramid(tmp_path, version)
    for options in ({}, {"space": "voxels"}):
        np.testing.assert_allclose(values(mesh, store / "s1/a", **options), VERTICES[:, 0])


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_a_level_over_http(tmp_path, version):
    pyramid(tmp_path, version)
    handler = functools.partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            url = f"http://127.0.0.1:{server.server_port}/p.zarr/s1/a"
            found = values(plain_obj(tmp_path / "m.obj", VERTICES, FACES), url)
            assert "check the URL" in refusal(load, tmp_path / "m.obj", data=url + "/nothing")
        finally:
            server.shutdown()
    np.testing.assert_allclose(found, VERTICES[:, 0])
    assert "check the URL" in refusal(load, tmp_path / "m.obj", data=url)


def test_a_url_without_its_package_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.setattr("zarr.open", Mock(side_effect=ImportError("aiohttp")))
    mesh = plain_obj(tmp_path / "m.obj", VERTICES, FACES)
    assert "-m pip install aiohttp requests" in refusal(load, mesh, data="http://127.0.0.1/a.zarr")


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize(
    "encoding",
    [{"dtype": "i2", "scale_factor": 0.5, "add_offset": 7, "_FillValue": -5}, {"_FillValue": -999.0}],
)
def test_what_xarray_packs_is_unpacked(tmp_path, version, encoding):
    field = xr.DataArray(np.where(X > 10, np.nan, X), dims=("z", "y", "x"), name="v")
    field.to_zarr(tmp_path / "v.zarr", zarr_format=version, encoding={"v": encoding}, consolidated=False)
    document = load(plain_obj(tmp_path / "m.obj", VERTICES, FACES), data=tmp_path / "v.zarr")
    result = np.load(document.write(tmp_path / "out.npy", unfiltered(document))[0])
    np.testing.assert_allclose(result, np.where(VERTICES[:, 0] > 10, np.nan, VERTICES[:, 0]))


def test_chunks_that_are_absent_from_a_shard_are_told(tmp_path):
    zarr.create_array(tmp_path / "v.zarr", data=X * (X < 7), chunks=(9, 21, 7), shards=(9, 21, 21))
    assert said(
        load(plain_obj(tmp_path / "m.obj", VERTICES, FACES), data=tmp_path / "v.zarr", axes="zyx"), "absent"
    )


@pytest.mark.parametrize("suffix", [".ply", ".stl", ".vtk", ".field.vtk", ".vtp", ".obj"])
def test_lps_in_every_format_that_slicer_writes(tmp_path, suffix):
    points, path = VERTICES * (-1, -1, 1), tmp_path / f"m{suffix}"
    numbers, corners = (" ".join(map(str, array.ravel())) for array in (points, FACES))
    facets = "".join(
        "facet\n" + "".join("vertex {} {} {}\n".format(*p) for p in face) for face in points[FACES]
    )
    array = '<DataArray type="{}" Name="{}" format="ascii">{}</DataArray>'.format
    legacy = "# vtk DataFile Version 4.2\n{}\nASCII\nDATASET POLYDATA\n{}"
    legacy += f"POINTS 9 float\n{numbers}\nPOLYGONS 8 32\n"
    legacy += "".join("3 {} {} {}\n".format(*face) for face in FACES)
    path.write_bytes(
        ply_bytes(points, FACES, {}, comment="SPACE=LPS")
        if suffix == ".ply"
        else {
            ".obj": plain_obj(path, points, FACES).read_text(),
            ".stl": f"solid 3D Slicer output. SPACE=LPS\n{facets}endsolid\n",
            ".vtk": legacy.format("3D Slicer output. SPACE=LPS", ""),
            ".field.vtk": legacy.format("vtk output", "FIELD FieldData 1\nSPACE 1 1 string\nLPS\n"),
            ".vtp": '<VTKFile><PolyData><FieldData><Array type="String" Name="SPACE" format="ascii">'
            '76 80 83 0</Array></FieldData><Piece NumberOfPoints="9" NumberOfPolys="8">'
            f"<Points>{array('Float32', 'p', numbers)}</Points>"
            f"<Polys>{array('Int32', 'connectivity', corners)}"
            f"{array('Int32', 'offsets', '3 6 9 12 15 18 21 24')}</Polys></Piece></PolyData></VTKFile>",
        }[suffix].encode()
    )
    nib.save(nib.Nifti1Image(X.T, np.eye(4)), volume := tmp_path / "ct.nii")
    if suffix == ".obj":  # This one does not say.
        assert "--space lps" in refusal(load, path, data=volume)
    found = values(path, volume, **({"space": "lps"} if suffix == ".obj" else {}))
    np.testing.assert_allclose(np.sort(found), np.sort(VERTICES[:, 0]))


def test_a_surface_of_an_oblique_volume_is_turned_as_nibabel_turns_it(tmp_path):
    affine = nib.affines.from_matvec(nib.eulerangles.euler2mat(0.3, 0.2, 0.1), [5, 6, 7])
    nib.save(image := nib.MGHImage(X.T, affine), tmp_path / "orig.mgz")
    header = image.header
    geometry = {"head": [20], "valid": "1", "filename": "orig", "volume": X.T.shape, "voxelsize": [1, 1, 1]}
    geometry |= dict(zip(("xras", "yras", "zras"), header["Mdc"], strict=True)) | {"cras": header["Pxyz_c"]}
    points = nib.affines.apply_affine(header.get_vox2ras_tkr(), VERTICES)
    nib.freesurfer.write_geometry(tmp_path / "lh.white", points, FACES, volume_info=geometry)
    np.testing.assert_allclose(
        values(tmp_path / "lh.white", tmp_path / "orig.mgz"), VERTICES[:, 0], atol=1e-4
    )


def two_tiles(folder, names, line):
    body = (
        SQUARE
        + "v 2 0 0\nv 2 1 0\n"
        + "".join(f"vt {uv}\n" for uv in ("0 0", "1 0", "1 1", "0 1", "2 0", "2 1"))
    )
    for number, name in enumerate(names):
        save(folder / name, np.full((8, 8, 3), 50 * (number + 1), np.uint8))
    return textured_obj(folder, noise(2, 2, 3), body + QUAD + "f 2/2 5/5 6/6 3/3\n", line)


@pytest.mark.parametrize(
    ("line", "names"),
    [
        *(
            (f"maps\\t.{token}.png", ["maps/t.1001.png", "maps/t.1002.png", "maps/t.1011.png"])
            for token in ("<udim>", "%(UDIM)d", "1001")
        ),
        ("t_<UVTILE>.png", ["t_u1_v1.png", "t_u2_v1.png", "t_u1_v2.png"]),
        ("t_u<u>_v<v>.png", ["t_u0_v0.png", "t_u1_v0.png", "t_u0_v1.png"]),
    ],
)
def test_udim_tiles_however_they_are_named(tmp_path, line, names):
    document = load(two_tiles(tmp_path, names, f"{line}\nnorm {line}"))
    written = document.write(tmp_path / "out" / "a.obj", inverting(document))
    np.testing.assert_allclose(shown(load(written[0]), (0.5, 0.5, 0), (1.5, 0.5, 0))[:, 0] * 255, [205, 155])
    greys = sorted(pixels_of(path)[0, 0, 0] for path in written if path.suffix == ".png")
    assert greys == [50, 100, 150, 150, 155, 205]  # The unused tile and the normal map are copied.
    assert len(load(document.write(tmp_path / "a.glb", inverting(document))[0]).surface.faces) == 4


def test_tiles_as_an_option_and_a_missing_tile(tmp_path):
    path = two_tiles(tmp_path, ["t.1001.png", "t.1002.png"], "skin.png")
    document = load(path, texture=tmp_path / "t.<UDIM>.png")
    result = load(document.write(tmp_path / "out" / "a.obj", inverting(document))[0])
    np.testing.assert_allclose(shown(result, (0.5, 0.5, 0), (1.5, 0.5, 0))[:, 0] * 255, [205, 155])
    (tmp_path / "t.1002.png").unlink()
    assert said(load(path, texture=tmp_path / "t.<UDIM>.png"), "1 faces", "missing tile")


def test_a_numbered_texture_with_its_own_material_is_no_set(tmp_path):
    for number in (1001, 1002):
        save(tmp_path / f"t_{number}.png", np.full((4, 4), number % 100, np.uint8))
    document = load(textured_obj(tmp_path, noise(2, 2), map_line="t_1002.png"))
    assert shown(document, (0.5, 0.5, 0)) * 255 == pytest.approx(2)


def test_uvs_in_texels(tmp_path):
    document = load(
        textured_obj(tmp_path, noise(32, 40), SQUARE + "vt 0 0\nvt 40 0\nvt 40 32\nvt 0 32\n" + QUAD)
    )
    np.testing.assert_array_equal(
        pixels_of(document.write(tmp_path / "a.png", inverting(document))[0]), 255 - noise(32, 40)
    )
    assert said(document, "taken as texels")


def test_gpano_as_elements_of_an_image_that_was_resized(tmp_path):
    tags = {"FullPanoWidth": 4000, "FullPanoHeight": 2000, "CroppedAreaLeft": 0, "CroppedAreaTop": 0}
    tags |= {"CroppedAreaImageWidth": 4000, "CroppedAreaImageHeight": 1000}
    xmp = "".join(f"<GPano:{name}Pixels>{value}</GPano:{name}Pixels>" for name, value in tags.items())
    Image.fromarray(noise(8, 32, 3)).save(tmp_path / "a.jpg", xmp=xmp.encode())
    np.testing.assert_allclose(
        load(tmp_path / "a.jpg", surface="sphere").surface.bounds[:, 2], [0, 1], atol=1e-9
    )


@pytest.mark.parametrize("order", ["<", ">"])
def test_a_geotiff_lies_at_its_own_degrees_and_keeps_them(tmp_path, order):
    def write(model_type):
        keys = (34735, "H", 8, (1, 1, 0, 1, 1024, 0, 1, model_type), True)
        tags = [(33550, "d", 3, (2, 3, 0), True), (33922, "d", 6, (0, 0, 0, 10, 60, 0), True), keys]
        tifffile.imwrite(tmp_path / "a.tif", noise(10, 20), extratags=tags, byteorder=order)
        return tmp_path / "a.tif"

    assert "gdalwarp" in refusal(load, write(1), surface="sphere")
    document = load(write(2), surface="sphere")
    np.testing.assert_allclose(document.surface.bounds[:, 2], np.sin(np.radians([30, 60])))
    with tifffile.TiffFile(document.write(tmp_path / "b.tif", inverting(document))[0]) as file:
        assert file.geotiff_metadata["ModelTiepoint"] == [0, 0, 0, 10, 60, 0]
